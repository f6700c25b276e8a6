import { RowRegistry } from '../../db/entities/row.js';
import type { Table } from '../../db/schema/table.js';
import { partition } from '../../values/objects.js';
import type { RemovalContext } from '../links/cascade.js';
import { chooseDeleteStamp } from '../links/delete-stamp.js';
import { type Changes, type Handover, isSoft } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { rebuildTree, treeNodesToRebuild } from '../trees/rebuild-tree.js';
import { parentJoinOf } from '../trees/tree-nodes.js';
import { apply, settle } from './apply.js';
import { checkRestrictions, deleteRemovals } from './deletes.js';
import { saveDrafts } from './inserts-and-updates.js';
import { marksForRivals } from './snapshot-conflicts.js';
import { keysToClear, writeTemporaryValues } from './temporary-values.js';
import { freeUniqueValues } from './unique-handovers.js';

/** Runs a planned write as bulk statements, in an order that foreign and unique keys allow. */
export async function flush(
  write: WriteContext,
  changes: Changes,
  handovers: readonly Handover[] = [],
  steps: Pick<RemovalContext, 'beforeSharedGo' | 'storeBatch'> = {},
): Promise<void> {
  const drafts = mergeDrafts(write, changes.drafts);
  for (const draft of drafts) write.reached.push(draft);
  const [lateRemovals, earlyRemovals] = partition(changes.removals, ({ late }) => late);
  const [detached, others] = partition(drafts, isOnlyDetached);
  // Deleting a row's old target could hide that a trigger has kept the row pointing at it.
  if (lateRemovals.length > 0) for (const draft of drafts) draft.isReadAgain = false;
  const context = { write, linked: changes.linked, ...steps };
  const { removals } = changes;
  if (removals.some(isSoft)) await chooseDeleteStamp(write, removals);
  const isInTree = ({ table }: { table: Table }): boolean => parentJoinOf(table) !== undefined;
  const hasNodes = drafts.some(isInTree) || removals.some(isInTree);
  const trees = hasNodes ? await treeNodesToRebuild(write, drafts, removals) : [];
  if (earlyRemovals.length > 0 && others.length > 0)
    await writeTemporaryValues(write, keysToClear(others, earlyRemovals));
  if (detached.length > 0) await saveDrafts(write, detached);
  if (earlyRemovals.length > 0) await deleteRemovals(context, earlyRemovals);
  if (handovers.length > 0) await freeUniqueValues(write, handovers, others);
  if (others.length > 0) await saveDrafts(write, others);
  if (lateRemovals.length > 0) await deleteRemovals(context, lateRemovals);
  if (write.deleted.some(({ restrictedBy }) => restrictedBy?.length))
    await checkRestrictions(write);
  if (trees.length > 0) await settle(write);
  for (const nodes of trees) await apply(write, await rebuildTree(write, nodes));
  for (const mark of marksForRivals(write, drafts, removals)) await apply(write, [mark]);
}

/** Whether a row does nothing but give up a link, which may be about to be taken by another. */
function isOnlyDetached(draft: Draft): boolean {
  if (!draft.stored || draft.input || draft.owner || draft.pendingForeignKeys.length > 0)
    return false;
  return draft.changedColumns().every((column) => draft.get(column) === null);
}

/** The drafts that have something to write. A stored row that is reached twice is written once. */
function mergeDrafts(write: WriteContext, all: readonly Draft[]): Draft[] {
  const firsts = new RowRegistry<Draft>();
  const drafts = all.filter((draft) => {
    if (!draft.stored) return true;
    if (!draft.isWritten) return false;
    const first = firsts.get(draft);
    if (!first) firsts.set(draft, draft);
    if (first?.table !== draft.table) return true;
    mergeInto(write, first, draft);
    return false;
  });
  write.issues.throwIfAny();
  return drafts;
}

function mergeInto(write: WriteContext, first: Draft, second: Draft): void {
  const [taken, wanted] = [first.columnsToWrite(), second.columnsToWrite()];
  for (const column of wanted) {
    const value = second.get(column);
    const waits = first.isPendingForeignKey(column) || second.isPendingForeignKey(column);
    // A row that one parent detaches may be given to another in the same write.
    const yields = !second.input && !second.isPendingForeignKey(column) && value === null;
    if (!taken.includes(column)) {
      first.set(column, value);
    } else if (!yields && (waits || !column.same(first.get(column), value))) {
      write.issues.add(
        second.bodyPath,
        'duplicate',
        `this ${second.table.label} is given twice, differently`,
      );
    }
  }
  first.pendingForeignKeys = [...first.pendingForeignKeys, ...second.pendingForeignKeys];
}
