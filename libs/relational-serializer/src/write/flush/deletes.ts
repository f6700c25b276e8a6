import { Row, stampOf } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { foreignKeysTo, type Join } from '../../db/schema/table.js';
import { type Condition, isFindable } from '../../db/sql/conditions.js';
import { raw } from '../../db/sql/fragment.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { checkStoredRowPermissions } from '../check/permissions.js';
import { planBatches, planCascade, type RemovalContext } from '../links/cascade.js';
import { type DroppedRow, isSoft, type Removal } from '../model/changes.js';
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
  await writeTemporaryValues(write, keysBetweenRemovals(removals));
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
  if (checks.length === 0) return;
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

/**
 * Chooses one delete date for all rows that a write soft-deletes, later than that of any row which
 * they own and which was deleted before. A restore tells by it which rows went together.
 */
export async function chooseDeleteStamp(
  write: WriteContext,
  removals: readonly Removal[],
): Promise<void> {
  const columns = removals
    .filter(isSoft)
    .flatMap(({ table: { deleteDate } }) =>
      deleteDate?.type.kind === 'instant' ? deleteDate : [],
    );
  const { latestOwnedStamp, deleteStamp, session } = write;
  const hasUnreadRows = removals.some(({ inBatches }) => inBatches);
  const isOneStatement = columns.length === 1 && latestOwnedStamp === undefined;
  if (columns.length === 0 || isOneStatement || deleteStamp) return;
  const { dialect } = session.schema;
  const nowFor = ({ metadata }: Column): string => dialect.nowFor?.(metadata) ?? dialect.now;
  // A column with a time zone has to get the true instant, whatever the others make of it.
  const column = columns.find((one) => nowFor(one) === dialect.now) ?? columns[0];
  const now = column.selectable(nowFor(column));
  const [record] = await session.select(raw(`SELECT ${now} AS ${column.alias}`));
  let stamp = stampOf(new Row(removals[0].table, {}, record), column)!;
  const isCoarse = columns.some(({ metadata }) => (metadata.precision ?? 3) < 3);
  if (isCoarse) stamp -= stamp % 1000;
  // A row of a later batch may have been deleted just now.
  const latest = hasUnreadRows ? Math.max(stamp, latestOwnedStamp ?? 0) : latestOwnedStamp;
  if (latest !== undefined) {
    // A stamp of whole seconds may come from a column that holds no more, whatever its entity says.
    const next = isCoarse || latest % 1000 === 0 ? latest - (latest % 1000) + 1000 : latest + 1;
    stamp = Math.max(stamp, next);
  }
  write.deleteStamp = new Date(stamp);
}
