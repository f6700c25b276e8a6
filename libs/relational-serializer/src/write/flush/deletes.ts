import { foreignKeysTo, type Join } from '../../db/schema/table.js';
import { type Condition, isFindable } from '../../db/sql/conditions.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { checkStoredRowPermissions } from '../check/permissions.js';
import { planBatches, planCascade, type RemovalContext } from '../links/cascade.js';
import { chooseDeleteStamp } from '../links/delete-stamp.js';
import type { DroppedRow, Removal } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import { apply, settle, settleAndRead } from './apply.js';
import { withRemoveEvents } from './change-events.js';
import { saveDrafts } from './inserts-and-updates.js';
import { keysBetweenRemovals, writeTemporaryValues } from './temporary-values.js';

/** Deletes omitted and destroyed rows, softly where the table has a delete date. */
export async function deleteRemovals(
  context: RemovalContext,
  removals: readonly Removal[],
): Promise<void> {
  const { write } = context;
  const keys = keysBetweenRemovals(removals);
  if (keys.length > 0) await writeTemporaryValues(write, keys);
  for (const removal of removals) {
    if (removal.inBatches) {
      await settle(write);
      for await (const [batch, changes] of planBatches(context, removal.inBatches))
        await context.storeBatch!(batch, changes);
      continue;
    }
    if (removal.shared) {
      await deleteIfUnreferenced(context, removal);
      continue;
    }
    const { table, rows, forGood } = removal;
    await withRemoveEvents(write, removal, () =>
      apply(write, [{ kind: 'delete', table, rows, forGood }]),
    );
    write.deleted.push(removal);
  }
}

/** Refuses to leave a live row that points at a soft-deleted one, where its foreign key says `RESTRICT`. */
export async function checkRestrictions(write: WriteContext): Promise<void> {
  const checks = write.deleted.flatMap(({ restrictedBy = [], rows }) =>
    restrictedBy.map((join) => ({ join, rows })),
  );

  await settleAndRead(write, [], () =>
    write.session.each(checks, async ({ join, rows }) => {
      const isNeeded = await isReferredTo(write, join, rows, isFindable(join.from));
      const message = `other rows still need a ${join.to.label} that would be deleted`;
      for (const { bodyPath } of rows.filter((_, at) => isNeeded[at]))
        write.issues.add(bodyPath, 'protected', message);
    }),
  );
  write.issues.throwIfAny();
}

/** Whether anything still refers to a shared row is known only now that the links are written. */
async function deleteIfUnreferenced(context: RemovalContext, removal: Removal): Promise<void> {
  await settle(context.write);
  const rows = await unreferencedRows(context, removal);
  const { removals, detached } = await planCascade(context, { ...removal, rows, shared: false });
  await checkStoredRowPermissions(context.write, { drafts: detached, removals });
  context.write.issues.throwIfAny();
  await context.beforeSharedGo?.(removals.filter(({ shared }) => !shared));
  await chooseDeleteStamp(context.write, removals);
  await saveDrafts(context.write, detached);

  await deleteRemovals(context, removals);
}

/** The rows of a shared removal that nothing else refers to any more. */
async function unreferencedRows(
  { write, linked }: RemovalContext,
  removal: Removal,
): Promise<DroppedRow[]> {
  let rows = removal.rows.filter(({ row }) => !linked.get(row));
  for (const join of foreignKeysTo(removal.table)) {
    const isNeeded = await isReferredTo(write, join, rows);
    rows = rows.filter((_, at) => !isNeeded[at]);
  }
  return rows;
}

async function isReferredTo(
  { session, needsLockForFreshRows: lock }: WriteContext,
  join: Join,
  rows: readonly DroppedRow[],
  referrers?: Condition,
): Promise<boolean[]> {
  const query = {
    table: join.from,
    keyColumns: ownColumns(join.fromColumns),
    columns: [],
    conditions: [referrers],
    // A subquery's rows are not locked, so a locking read takes them all.
    limit: lock ? undefined : 1,
    lock,
  };
  const keys = rows.map(({ row }) => row.key(join.toColumns));
  return (await selectByKeys(session, query, keys)).of.map(({ length }) => length > 0);
}
