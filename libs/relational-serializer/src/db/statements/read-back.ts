import { type AnyObject, sameValue } from '../../values/objects.js';
import { metadataOf } from '../entities/hydration.js';
import type { Row } from '../entities/row.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { raw } from '../sql/fragment.js';
import { confirmNotUndone } from './effect.js';
import { ownColumns } from './keyed-query.js';
import { selectByKeys } from './select.js';

/** Puts a record's values on a row. */
export function assignRecord(row: Row, columns: readonly Column[], record: AnyObject): void {
  for (const column of columns) assignStored(row, column, record[column.alias]);
}

function assignStored(row: Row, column: Column, stored: unknown): void {
  row.set(column, column.fromDatabase ? column.fromDatabase(stored) : stored);
  column.keepDigits(row.entity, stored);
}

/** Selects the record that each of some rows has now. */
export async function recordsOf(
  session: Session,
  table: Table,
  rows: readonly Row[],
  columns: readonly Column[],
  lock = false,
): Promise<(AnyObject | undefined)[]> {
  if (columns.length === 0) return [];
  const query = { table, keyColumns: ownColumns(table.primary), columns, lock };
  const keys = rows.map((row) => row.key());
  const { records, of } = await selectByKeys(session, query, keys);
  return of.map(([index]) => records[index]);
}

/** Fetches values that the database chose for rows just written. */
export async function readBack(
  session: Session,
  table: Table,
  rows: readonly Row[],
  columns: readonly Column[],
): Promise<void> {
  const records = await recordsOf(session, table, rows, columns);
  records.forEach((record, index) => record && assignRecord(rows[index], columns, record));
}

/** Above this many rows, asking whether there are triggers is cheaper than reading the rows. */
const MANY_ROWS = 50;

/**
 * The columns to read again once a whole write is flushed. A trigger may have changed any of them,
 * and a `@VirtualColumn` may depend on rows that were written later.
 */
export async function staleColumns(
  session: Session,
  table: Table,
  rowCount: number,
): Promise<Column[]> {
  const { triggerCountQuery } = session.schema.dialect;
  const columns = table.selected.filter(({ metadata }) => !metadata.isPrimary);
  if (rowCount <= MANY_ROWS || !triggerCountQuery) return columns;
  const [{ n }] = await session.select(raw(triggerCountQuery));
  return Number(n) === 0 ? columns.filter(({ metadata }) => metadata.query) : columns;
}

/** Gives each row what its newly read record holds, and throws if that shows its update undone. */
export function assignRefreshed(
  table: Table,
  rows: readonly Row[],
  columns: readonly Column[],
  records: readonly (AnyObject | undefined)[],
): void {
  confirmNotUndone(table, rows, records);
  rows.forEach((row, index) => {
    const record = records[index];
    if (!record) return;
    const owner = metadataOf(table, row.entity);
    for (const column of columns) {
      const { alias, metadata } = column;
      // A value that nobody has changed keeps what `@AfterLoad` made of it.
      const isAsRead = row.record && sameValue(row.record[alias], record[alias]);
      if (isAsRead && !row.changes?.(column)) continue;
      if (owner !== table.metadata && !owner.findColumnWithDatabaseName(metadata.databaseName))
        continue;
      assignStored(row, column, record[alias]);
    }
  });
}
