import { checkStoredRowPermissions } from '../check/permissions.js';
import { planCascade, type RemovalContext } from '../links/cascade.js';
import type { Removal } from '../model/changes.js';
import { apply } from './apply.js';
import { withRemoveEvents } from './change-events.js';
import { chooseDeleteStamp } from './delete-stamp.js';
import { saveDrafts } from './inserts-and-updates.js';
import { keysBetweenRemovals, writeTemporaryValues } from './temporary-values.js';
import { unreferencedRows } from './unreferenced-rows.js';

/** Deletes omitted and destroyed rows, softly where the table has a delete date. */
export async function deleteRemovals(
  context: RemovalContext,
  removals: readonly Removal[],
): Promise<void> {
  const { write } = context;
  await writeTemporaryValues(write, keysBetweenRemovals(removals));
  for (const removal of removals) {
    if (removal.shared) {
      await deleteIfUnreferenced(context, removal);
      continue;
    }
    const { table, rows } = removal;
    await withRemoveEvents(
      write,
      table,
      rows.map(({ row }) => row),
      () => apply(write, [{ kind: 'delete', table, rows }]),
    );
    write.deleted.push(removal);
  }
}

/** Whether anything still refers to a shared row is known only now that the links are written. */
async function deleteIfUnreferenced(context: RemovalContext, removal: Removal): Promise<void> {
  const rows = await unreferencedRows(context, removal);
  const { removals, detached } = await planCascade(context, { ...removal, rows, shared: false });
  await checkStoredRowPermissions(context.write, { drafts: detached, removals });
  context.write.issues.throwIfAny();
  await context.beforeSharedGo?.(removals.filter(({ shared }) => !shared));
  await chooseDeleteStamp(context.write, removals);
  await saveDrafts(context.write, detached);

  await deleteRemovals(context, removals);
}
