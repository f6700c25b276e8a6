import { failureOf } from '../../db/database-error.js';
import type { Database } from '../../db/database.js';
import type { RowSet } from '../../db/entities/row-set.js';
import { Row } from '../../db/entities/row.js';
import { isFindable } from '../../db/sql/conditions.js';
import { raw, ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import { firstRowOrder } from '../../db/sql/order-by.js';
import { hasRowSecurity } from '../../db/statements/row-security.js';
import { Snapshot } from '../../db/transactions/snapshot.js';
import { atPlace, forbidden, notFound, TurnMissed } from '../../errors.js';
import { rowActions } from '../../plan/model/actions.js';
import type { Field, Plan } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { findRows, type Search } from '../../read/find.js';
import { attachNeeds } from '../../read/needs.js';
import { extend, isObject } from '../../values/objects.js';
import { askOwnedAhead } from '../links/owned-ahead.js';
import { columnsToCompare } from '../links/stored-rows.js';
import type { WriteContext } from '../model/write-context.js';
import type { WriteRequest } from '../model/write-request.js';
import { parentJoinOf } from '../trees/tree-nodes.js';

/** Reads the target afresh under a lock, so that concurrent writes end as if run in turn. */
export async function lockTarget(write: WriteContext): Promise<Row[] | undefined> {
  const { boundDto, request } = write;
  const { target } = request;
  if (!target) return undefined;
  const { where, mustExist, takesFirst, guard } = target;
  const plan = boundDto.plan(rowActions(write.context.action, false));
  const table = plan.table!;
  const order = takesFirst ? firstRowOrder(table, target.inTrash) : undefined;
  const search = { where, order, columns: columnsToCompare(plan), inTrash: target.inTrash };
  let found = await inTurn(write, () =>
    lockRows(write, plan, search, readsRowAlone(request, plan)),
  );
  if (takesFirst && found.length > 1) found = found.subset([0]);
  const expected = target.rows?.length ?? 1;
  if (mustExist && found.length < expected)
    throw await refusalOfMissing(write, plan, search, expected);
  const rows = inOrderOf(target.rows, Row.all(table, found));
  if (guard) {
    if (plan.guardNeeds.length > 0) await attachNeeds(write, table, found, plan.guardNeeds);
    const ask = async (): Promise<void> => {
      for (const [at, { entity }] of rows.entries())
        await atPlace(request.places?.[at], () => guard(entity, write.context));
    };
    // An ETag has to be compared with the newest rows, and not with the caller's snapshot.
    const { schema, manager } = write.session;
    await (write.needsLockForFreshRows
      ? (schema as Database).withLockingReads(manager, ask)
      : ask());
  }
  return rows;
}

function inOrderOf(named: readonly Row[] | undefined, rows: Row[]): Row[] {
  if (!named) return rows;
  const byKey = new Map(rows.map((row) => [row.identity(), row]));
  return named.map((row) => byKey.get(row.identity())!);
}

/** Whether a write depends on no rows under its target, so that a change to those is no rival. */
function readsRowAlone({ body, set, target }: WriteRequest, { fields, hookNeeds }: Plan): boolean {
  if (target!.guard || hookNeeds.length > 0) return false;
  const isOwn = (field: Field | undefined): boolean => {
    if (field?.content.kind !== 'relation') return field?.content.kind === 'value';
    const { link } = field.content;
    return link?.kind === 'reference' && link.style === 'pointer';
  };
  return (
    isObject(body) &&
    Object.keys(body).every((key) => isOwn(fields.find(({ name }) => name === key))) &&
    set.every(([field]) => isOwn(field)) &&
    fields.every((field) => !field.fromContext || isOwn(field))
  );
}

async function lockRows(
  write: WriteContext,
  plan: Plan,
  search: Search,
  isAlone: boolean,
): Promise<RowSet> {
  const { session } = write;
  // The database itself fails a lock on a row that has changed since the snapshot.
  const snapshot = isAlone ? undefined : await Snapshot.of(session);
  const locker = snapshot && (await snapshot.lastLocker(plan.table!, ROOT_ALIAS));
  const cells = locker ? { locker: raw(locker) } : undefined;
  const asksAhead =
    !isAlone && !snapshot && session.transaction?.hasFlights && write.request.kind === 'save';
  const behindLock: Search['behindLock'] = asksAhead
    ? (isTarget) => askOwnedAhead(write, plan, isTarget)
    : undefined;
  const found = await findRows(write, plan, extend(search, { lock: true, cells, behindLock }));
  if (!snapshot) return found;
  write.lockedInSnapshot = Row.all(plan.table!, found);
  const lockers = cells ? found.records!.map((record) => record.locker) : [];
  if (lockers.length > 0 && (await snapshot.hasRival(lockers))) throw new TurnMissed();
  return found;
}

/** Takes a write's first lock. A conflict there costs nothing, since nothing has been done yet. */
export async function inTurn<T>({ session }: WriteContext, lock: () => Promise<T>): Promise<T> {
  try {
    return await lock();
  } catch (error) {
    const isConflict = failureOf(session.schema, error)?.kind === 'deadlock';
    throw isConflict && !(error instanceof TurnMissed) ? new TurnMissed(error) : error;
  }
}

/** A policy that forbids updating a row hides it from a locking read, although the user can read it. */
async function refusalOfMissing(
  write: WriteContext,
  plan: Plan,
  search: Search,
  expected: number,
): Promise<Error> {
  const { label } = plan.table!;
  const isDenied =
    (await hasRowSecurity(write.session, plan.table!)) &&
    (await findRows(write, plan, search)).length >= expected;
  return isDenied ? forbidden([], `this user may not change this ${label}`, label) : notFound();
}

/**
 * Whether a write can find its target with the read that locks it. It cannot where a user who may
 * not see that row would then hold other rows, or wait for it. `isNarrowed` says that the target has
 * a condition besides its key and its DTO's scope.
 */
export function canFindUnderLock({ boundDto, context }: Operation, isNarrowed: boolean): boolean {
  const table = boundDto.table!;
  if (parentJoinOf(table)) return false;
  if (!table.schema.dialect.locksBeforeTesting) return true;
  const { scope } = boundDto.plan([context.action]).hooks;
  return !isNarrowed && !scope && isFindable(table)(ROOT_ALIAS) === TRUE;
}
