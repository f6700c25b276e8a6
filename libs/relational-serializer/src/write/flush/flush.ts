import { partition } from '../../values/objects.js';
import type { RemovalContext } from '../links/cascade.js';
import type { Changes, Handover } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { rebuildTree, treeNodesToRebuild } from '../trees/rebuild-tree.js';
import { apply } from './apply.js';
import { chooseDeleteStamp } from './delete-stamp.js';
import { deleteRemovals } from './deletes.js';
import { saveDrafts } from './inserts-and-updates.js';
import { mergeDrafts } from './merge-drafts.js';
import { marksForRivals } from './rival-marks.js';
import { keysToClear, writeTemporaryValues } from './temporary-values.js';
import { freeUniqueValues } from './unique-handovers.js';

/** Runs a planned write as bulk statements, in an order that foreign and unique keys allow. */
export async function flush(
  write: WriteContext,
  changes: Changes,
  handovers: readonly Handover[] = [],
  beforeSharedGo?: RemovalContext['beforeSharedGo'],
): Promise<void> {
  const drafts = mergeDrafts(write, changes.drafts);
  for (const draft of drafts) write.reached.push(draft);
  const [lateRemovals, earlyRemovals] = partition(changes.removals, ({ late }) => late);
  const [detached, others] = partition(drafts, isOnlyDetached);
  // Deleting a row's old target could hide that a trigger has kept the row pointing at it.
  if (lateRemovals.length > 0) for (const draft of drafts) draft.isReadAgain = false;
  const context = { write, linked: changes.linked, beforeSharedGo };
  await chooseDeleteStamp(write, changes.removals);

  const trees = await treeNodesToRebuild(write, drafts, changes.removals);
  await writeTemporaryValues(write, keysToClear(others, earlyRemovals));
  await saveDrafts(write, detached);
  await deleteRemovals(context, earlyRemovals);
  await freeUniqueValues(write, handovers, others);
  await saveDrafts(write, others);
  await deleteRemovals(context, lateRemovals);
  for (const nodes of trees) await apply(write, await rebuildTree(write, nodes));
  await apply(write, marksForRivals(write, drafts, changes.removals));
}

/** Whether a row does nothing but give up a link, which may be about to be taken by another. */
function isOnlyDetached(draft: Draft): boolean {
  if (!draft.stored || draft.input || draft.owner || draft.pendingForeignKeys.length > 0)
    return false;
  return draft.changedColumns().every((column) => draft.get(column) === null);
}
