import type { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { allOfFlight } from '../../db/session.js';
import { isSqlExpression } from '../../db/sql/fragment.js';
import { deleteRows } from '../../db/statements/delete.js';
import { RowsNotWritten, UpdateUndone } from '../../db/statements/effect.js';
import { insertRows } from '../../db/statements/insert.js';
import { hasRowSecurity } from '../../db/statements/row-security.js';
import {
  softDeleteRows,
  updateRows,
  updateWithoutAutoColumns,
} from '../../db/statements/update.js';
import { andThen, type Awaitable } from '../../values/awaitable.js';
import { assertJson } from '../../values/format.js';
import type { BodyPath } from '../../values/issues.js';
import { isNil } from '../../values/objects.js';
import { ANY_JSON } from '../../values/types/structured.js';
import {
  refusedByDatabase,
  withDeleteErrors,
  withSaveErrors,
  withTreeErrors,
} from '../database-error-to-issue.js';
import { assertReversible } from '../dry-run.js';
import { type Change, isSoft } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import { checkUrlKeys } from '../model/url-keys.js';
import type { WriteContext } from '../model/write-context.js';
import { checkForeignKeys } from './foreign-keys.js';

/**
 * The one place where a write changes rows. It sends changes in order, and refuses the write if the
 * database objects to one, or passes over any of its rows.
 */
export async function apply(write: WriteContext, changes: readonly Change[]): Promise<void> {
  for (const change of changes) {
    if (change.rows.length === 0) continue;
    if (write.context.dryRun || write.onlyValidates)
      await assertReversible(write.session, change.table);
    const checking = checkValues(write, change);
    if (checking) await checking;
    const { unsettled } = write;
    const mayShare = unsettled !== undefined && sharesFlight(change);
    if (unsettled?.length && !(mayShare && canFollow(change, write))) await settle(write);

    const done = send(write, change).catch((error: unknown) => refuse(write, change, error));
    if (mayShare) {
      // `settle` reports the failure.
      done.catch(() => undefined);
      unsettled.push({ change, done });
    } else {
      await done;
      write.changeLog?.record(change);
    }
    write.applied.push(change);
  }
}

/** Waits for the results of the changes that have been sent, and throws the first refusal. */
export async function settle({ unsettled, changeLog }: WriteContext): Promise<void> {
  if (!unsettled?.length) return;
  const sent = unsettled.splice(0);
  await (sent.length === 1 ? sent[0].done : allOfFlight(sent.map(({ done }) => done)));
  for (const { change } of sent) changeLog?.record(change);
}

/** Settles the changes, and reads some rows by key: in the same round trip, if the keys are known. */
export async function settleAndRead<T>(
  write: WriteContext,
  rows: readonly Row[],
  read: () => Awaitable<T>,
): Promise<T> {
  if (write.unsettled?.length && !rows.every((row) => isKnownBeforeInsert(row)))
    await settle(write);
  if (!write.unsettled?.length) return read();
  return (await allOfFlight<unknown>([settle(write), read()]))[1] as T;
}

/** Whether a row's values in some columns are those that the database will hold, whatever its insert returns. */
export function isKnownBeforeInsert(
  row: Row,
  columns: readonly Column[] = row.table.primary,
): boolean {
  return columns.every((column) => {
    const value = row.get(column);
    return (
      !isNil(value) &&
      !isSqlExpression(value) &&
      (!column.codec.normalizes || (column.metadata.isPrimary && !!row.record))
    );
  });
}

/** Whether a change asks for all of its writing statements at once, and no later change counts on their effect. */
function sharesFlight({ kind, table }: Change): boolean {
  return kind === 'create' ? !table.hidesInsertedKeys : kind === 'update' || kind === 'delete';
}

/** A key that an insert does not report is found from its sequence, which a second insert would move. */
function canFollow({ kind, table }: Change, { unsettled }: WriteContext): boolean {
  return (
    kind !== 'create' ||
    !unsettled!.some(({ change }) => change.kind === kind && change.table.name === table.name)
  );
}

async function refuse(write: WriteContext, change: Change, error: unknown): Promise<never> {
  if (!(error instanceof RowsNotWritten)) throw error;
  // A policy hides rows from an update or a delete, whereas it fails an insert with an error.
  const isPolicy =
    change.kind !== 'create' &&
    !(error instanceof UpdateUndone) &&
    (await hasRowSecurity(write.session, error.table));
  throw refusedByDatabase(
    isPolicy ? 'policy' : 'trigger',
    bodyPathsOf(change, error),
    error,
    error.table,
  );
}

/** Hooks and listeners may have changed values since the checks ran. */
function checkValues(write: WriteContext, change: Change): Awaitable<void> {
  if (change.kind !== 'create' && change.kind !== 'update') return;
  const drafts = change.kind === 'create' ? change.rows : change.rows.map(({ row }) => row);
  checkUrlKeys(write, drafts, true);
  write.issues.throwIfAny();
  return andThen(checkForeignKeys(write, change.table, drafts), () => {
    for (const column of change.table.columns) {
      if (column.type !== ANY_JSON || column.codec.isUnknown) continue;
      for (const draft of drafts)
        if (draft.setsAny([column]))
          assertJson(
            column.transformTo(draft.get(column)),
            `${change.table.label}.${column.property}`,
          );
    }
  });
}

function send(write: WriteContext, change: Change): Promise<unknown> {
  const { session } = write;
  const { table } = change;
  switch (change.kind) {
    case 'create':
      return withSaveErrors(write, change.rows, () => insertRows(session, table, change.rows));
    case 'update':
    case 'restore':
    case 'interim': {
      const update = change.kind === 'interim' ? updateWithoutAutoColumns : updateRows;
      const drafts = change.rows.map(({ row }) => row);
      return withSaveErrors(write, drafts, () => update(session, table, change.rows));
    }
    case 'delete': {
      const rows = change.rows.map(({ row }) => row);
      const bodyPaths = change.rows.map(({ bodyPath }) => bodyPath);
      return withDeleteErrors(write, table, bodyPaths, () =>
        isSoft(change)
          ? softDeleteRows(session, table, rows, write.deleteStamp)
          : deleteRows(session, table, rows),
      );
    }
    case 'place':
      return withTreeErrors(write, table, () =>
        updateWithoutAutoColumns(session, table, change.rows),
      );
    case 'pair':
      return withTreeErrors(write, table, () => insertRows(session, table, change.rows));
    case 'unpair':
      return withTreeErrors(write, table, () => deleteRows(session, table, change.rows));
  }
}

function bodyPathsOf(change: Change, { rows }: RowsNotWritten): BodyPath[] {
  if (change.kind !== 'delete')
    return rows.flatMap((row) => (row instanceof Draft ? row.bodyPath : []));
  const missed = new Set(rows);
  return change.rows.flatMap(({ row, bodyPath }) => (missed.has(row) ? bodyPath : []));
}
