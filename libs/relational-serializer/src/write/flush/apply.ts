import type { BodyPath } from '../../values/issues.js';
import { deleteRows } from '../../db/statements/delete.js';
import { RowsNotWritten, UpdateUndone } from '../../db/statements/effect.js';
import { insertRows } from '../../db/statements/insert.js';
import { hasRowSecurity } from '../../db/statements/row-security.js';
import {
  softDeleteRows,
  updateRows,
  updateWithoutAutoColumns,
} from '../../db/statements/update.js';
import { assertJson } from '../../values/format.js';
import { ANY_JSON } from '../../values/types/structured.js';
import {
  refusedByDatabase,
  withDeleteErrors,
  withSaveErrors,
  withTreeErrors,
} from '../database-error-to-issue.js';
import type { Change } from '../model/changes.js';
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
    await checkValues(write, change);
    try {
      await send(write, change);
      write.applied.push(change);
      write.changeLog?.record(change);
    } catch (error) {
      if (!(error instanceof RowsNotWritten)) throw error;
      // A policy hides rows from an update or a delete, whereas it fails an insert with an error.
      const isPolicy =
        change.kind !== 'create' &&
        !(error instanceof UpdateUndone) &&
        (await hasRowSecurity(write.session, error.table));
      const kind = isPolicy ? 'policy' : 'trigger';
      throw refusedByDatabase(kind, bodyPathsOf(change, error), error, error.table);
    }
  }
}

/** Hooks and listeners may have changed values since the checks ran. */
async function checkValues(write: WriteContext, change: Change): Promise<void> {
  if (change.kind !== 'create' && change.kind !== 'update') return;
  const drafts = change.kind === 'create' ? change.rows : change.rows.map(({ row }) => row);
  checkUrlKeys(write, drafts, true);
  write.issues.throwIfAny();
  await checkForeignKeys(write, change.table, drafts);
  for (const column of change.table.columns) {
    if (column.type !== ANY_JSON || column.codec.isUnknown) continue;
    const culprit = `${change.table.label}.${column.property}`;
    for (const draft of drafts)
      if (draft.setsAny([column])) assertJson(column.transformTo(draft.get(column)), culprit);
  }
}

function send(write: WriteContext, change: Change): Promise<void> {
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
        table.deleteDate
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
