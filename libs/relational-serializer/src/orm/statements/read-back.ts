import type { AnyObject } from '../../values/objects.js';
import type { Row } from '../entities/row.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { ownColumns } from './keyed-query.js';
import { selectByKeys } from './select.js';

/** Puts a record's values on a row. */
export function assignRecord(row: Row, columns: readonly Column[], record: AnyObject): void {
  for (const column of columns) {
    const stored = record[column.alias];
    row.set(column, column.fromDatabase ? column.fromDatabase(stored) : stored);
  }
}

/** Fetches values that the database chose for rows just written. */
export async function readBack(
  session: Session,
  table: Table,
  rows: readonly Row[],
  columns: readonly Column[],
): Promise<void> {
  if (columns.length === 0) return;
  const query = { table, keyColumns: ownColumns(table.primary), columns };
  const keys = rows.map((row) => row.key());
  const { records, of } = await selectByKeys(session, query, keys);
  of.forEach(([found], index) => {
    if (found !== undefined) assignRecord(rows[index], columns, records[found]);
  });
}
