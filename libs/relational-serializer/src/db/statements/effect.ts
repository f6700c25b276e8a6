import { type AnyObject, isNil, sameValue } from '../../values/objects.js';
import type { Row } from '../entities/row.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { isSqlExpression } from '../sql/fragment.js';
import { ownColumns } from './keyed-query.js';
import { selectByKeys } from './select.js';

/** A statement succeeded, but a trigger or a policy kept it from some of its rows. */
export class RowsNotWritten extends Error {
  constructor(
    readonly table: Table,
    /** The rows at fault, or all that may be. */
    readonly rows: readonly Row[],
  ) {
    super(`The database passed over a row of ${table.name} without an error`);
  }
}

/** A statement counted its rows, but a trigger kept a value that ties them to others. */
export class UpdateUndone extends RowsNotWritten {}

/**
 * Throws unless the rows of a statement whose count fell short are as planned. A cascade, or a
 * trigger that moves a row, shortens the count too, so the rows are read.
 */
export async function confirmEffect(
  session: Session,
  table: Table,
  rows: readonly Row[],
  /** `record` is a row's `columns` as they are now, and is missing if the row is. */
  isAsPlanned: (record: AnyObject | undefined, index: number) => boolean,
  columns: readonly Column[] = [],
): Promise<void> {
  // A write commits with its changes only behind a check that rules out what this looks for.
  if (session.transaction?.isCommitted) return;
  const query = {
    table,
    keyColumns: ownColumns(table.primary),
    columns,
    lock: session.schema.dialect.needsLockingReadForFreshRows,
  };
  const keys = rows.map((row) => row.key());
  const { records, of } = await selectByKeys(session, query, keys);
  const missed = rows.filter((_, index) => !isAsPlanned(records[of[index][0]], index));
  if (missed.length > 0) throw new RowsNotWritten(table, missed);
}

/** Whether a record holds the value that a row was to be given in a column. */
export function holdsValue(record: AnyObject, row: Row, column: Column): boolean {
  const [stored, planned] = [record[column.alias], row.exact(column)];
  const value = column.fromDatabase && !column.showsDigits ? column.fromDatabase(stored) : stored;
  if (column.same(value, planned)) return true;
  // Where the database has the last word on a value, any change will do.
  const mayDiffer = isSqlExpression(planned) || (column.codec.normalizes && !isNil(planned));
  return Boolean(mayDiffer) && !sameValue(stored, row.record?.[column.alias]);
}

/**
 * Whether the rest of a write counts on a column's new value: a foreign key, a delete date or a
 * place in a tree. A trigger has the last word on any other.
 */
export function isStructural({ metadata }: Column): boolean {
  const { referencedColumn, isDeleteDate, isMaterializedPath, isNestedSetLeft, isNestedSetRight } =
    metadata;
  return Boolean(
    referencedColumn || isDeleteDate || isMaterializedPath || isNestedSetLeft || isNestedSetRight,
  );
}

/** Throws if a row's record, as read after its update, has the old value in an `unconfirmed` column. */
export function confirmNotUndone(
  table: Table,
  rows: readonly Row[],
  records: readonly (AnyObject | undefined)[],
): void {
  const undone = rows.filter((row, index) => {
    const record = records[index];
    return record && row.unconfirmed?.some((column) => keepsOldValue(record, row, column));
  });
  if (undone.length > 0) throw new UpdateUndone(table, undone);
}

function keepsOldValue(record: AnyObject, row: Row, column: Column): boolean {
  const [stored, before] = [record[column.alias], row.record?.[column.alias]];
  const planned = row.get(column);
  if (stored === undefined || isSqlExpression(planned)) return false;
  const read = column.fromDatabase ?? ((value: unknown): unknown => value);
  // The database may have respelled the new value as the old one.
  if (column.codec.normalizes && !isNil(planned) && !isNil(stored)) return false;
  if (column.same(read(stored), planned)) return false;
  return before === undefined || column.same(read(stored), read(before));
}
