import type { QueryResult } from 'typeorm';
import type { Awaitable } from '../../values/awaitable.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, flatMap, partition, union } from '../../values/objects.js';
import { RowSet } from '../entities/row-set.js';
import type { Row } from '../entities/row.js';
import { bindValues, type Column, identityOf } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { and, isSqlExpression, joinSql, NOTHING, raw, sql, type Sql } from '../sql/fragment.js';
import { boundBytes, statementBatches } from './batches.js';
import { byPrimaryKey } from './delete.js';
import {
  confirmEffect,
  confirmNotUndone,
  holdsValue,
  isStructural,
  UpdateUndone,
} from './effect.js';
import { assignRecord, recordsOf } from './read-back.js';
import { type Cell, executeWithCells } from './refused-value.js';
import { selectList } from './select.js';

/** A stored row and the columns of it that are to be written. */
export interface RowUpdate {
  readonly row: Row;
  readonly columns: readonly Column[];
}

/** A column and the SQL that the database computes its new value from. */
type AutoColumn = readonly [column: Column, value: (current: string) => string];

const setByUpdate = memoField<readonly AutoColumn[]>();
const setByDelete = memoField<readonly AutoColumn[]>();

/** Writes the changed columns of many rows at once, with their update dates and versions. */
export function updateRows(
  session: Session,
  table: Table,
  updates: readonly RowUpdate[],
): Promise<unknown> {
  const autoColumns = autoColumnsOf(table, false);
  if (updates.length === 1) return write(session, table, updates, autoColumns);
  // A table of values holds no SQL expression, and an auto column that a listener set is left alone.
  const [ownStatement, bulk] = partition(updates, ({ row, columns }) =>
    columns.some(
      (column) => isSqlExpression(row.get(column)) || autoColumns.some(([auto]) => auto === column),
    ),
  );
  const groups = [...(bulk.length > 0 ? [bulk] : []), ...ownStatement.map((update) => [update])];
  return Promise.resolve(
    session.each(groups, (group) => write(session, table, group, autoColumns)),
  );
}

/** Sets the delete date of rows, to the database's time unless a stamp is given. */
export function softDeleteRows(
  session: Session,
  table: Table,
  rows: readonly Row[],
  stamp?: Date,
): Promise<void> {
  const column = table.deleteDate!;
  const columns = stamp && column.type.kind === 'instant' ? [column] : [];
  for (const row of columns.length > 0 ? rows : []) row.set(column, column.transformFrom(stamp));
  const updates = rows.map((row) => ({ row, columns }));
  return write(session, table, updates, autoColumnsOf(table, true));
}

/** Writes passing values, which are no change worth a date or a version. */
export function updateWithoutAutoColumns(
  session: Session,
  table: Table,
  updates: readonly RowUpdate[],
): Promise<void> {
  return write(session, table, updates, []);
}

function autoColumnsOf(table: Table, deleting: boolean): readonly AutoColumn[] {
  return (deleting ? setByDelete : setByUpdate)(table, () => findAutoColumns(table, deleting));
}

function findAutoColumns({ columns, schema }: Table, deleting: boolean): AutoColumn[] {
  return columns.flatMap((column): AutoColumn[] => {
    const { isUpdateDate, isDeleteDate, isVersion } = column.metadata;
    if (isUpdateDate || (isDeleteDate && deleting)) return [[column, () => schema.dialect.now]];
    return isVersion ? [[column, (current) => `${current} + 1`]] : [];
  });
}

async function write(
  session: Session,
  table: Table,
  updates: readonly RowUpdate[],
  allAutoColumns: readonly AutoColumn[],
): Promise<void> {
  const { dialect } = session.schema;
  const changed = changedIn(table, updates);
  const autoColumns = allAutoColumns.filter(([column]) => !changed.includes(column));
  const rows = updates.map(({ row }) => row);
  const isSeen = !rows.every((row) => row.isReadAgain && row.isUnseen);
  const isMoved = (column: Column): unknown =>
    autoColumns.some(([stamped]) => stamped === column) ||
    (allAutoColumns.length > 0 && column.metadata.onUpdate) ||
    column.metadata.asExpression ||
    column.metadata.query;
  const computed = table.selected.filter(
    (column) =>
      (changed.includes(column) &&
        (column.codec.normalizes || isSqlExpression(rows[0].get(column)))) ||
      ((isSeen || column.isKey) && isMoved(column)),
  );
  const alike =
    updates.length === 1 ||
    updates.every(
      ({ row, columns }) =>
        columns.length === changed.length &&
        columns.every((column) => column.same(row.get(column), rows[0].get(column))),
    );
  const stamped = flatMap(autoColumns, ([column]) => (column === table.deleteDate ? column : []));
  for (const { row, columns } of updates) row.unconfirmed = columns.filter(isStructural);
  const isCheckedLater = rows.every((row) => row.isReadAgain);
  const checked = changed.filter(
    (column) => isStructural(column) && !(isCheckedLater && table.selected.includes(column)),
  );
  const read = union(computed, stamped, checked);
  const returns = dialect.updateReturns && read.length > 0 && !read.some((c) => c.metadata.query);
  const returning = (alias?: string): Sql =>
    returns ? sql` RETURNING ${selectList(table, union(table.primary, read), alias)}` : NOTHING;
  let results: QueryResult[] = [];
  if (alike) {
    results = await writeAlike(session, table, rows, changed, autoColumns, returning());
  } else if (dialect.updateFrom) {
    results = await writeFromValues(session, table, updates, changed, autoColumns, returning('t'));
  } else {
    for (const { row, columns } of updates)
      results.push(...(await writeAlike(session, table, [row], columns, autoColumns)));
  }
  let affected = 0;
  for (const result of results)
    affected += dialect.matchedRows?.(result.raw) ?? result.affected ?? 0;
  if (affected < rows.length)
    await confirmEffect(
      session,
      table,
      rows,
      (record, index) =>
        record !== undefined &&
        stamped.every(({ alias }) => record[alias] !== null) &&
        updates[index].columns.every((column) => holdsValue(record, rows[index], column)),
      [...changed, ...stamped],
    );
  if (read.length === 0) return;
  const returned = returns ? returnedRecords(table, rows, results) : undefined;
  const lock = dialect.needsLockingReadForFreshRows && stamped.length + checked.length > 0;
  const records = returned ?? (await recordsOf(session, table, rows, read, lock));
  // A trigger that keeps the old values leaves the count as it should be.
  const alive = rows.filter((_, at) => stamped.some(({ alias }) => records[at]?.[alias] === null));
  if (alive.length > 0) throw new UpdateUndone(table, alive);
  confirmNotUndone(table, rows, records);
  records.forEach((found, index) => found && assignRecord(rows[index], computed, found));
}

/** The columns that any of some updates writes, in the order of their table. */
function changedIn(table: Table, updates: readonly RowUpdate[]): Column[] {
  const written = new Set<Column>();
  for (const { columns } of updates) for (const column of columns) written.add(column);
  return table.columns.filter((column) => written.has(column));
}

/** The record that was returned for each row, unless a trigger that writes rows itself left one out. */
function returnedRecords(
  { primary }: Table,
  rows: readonly Row[],
  results: readonly QueryResult[],
): AnyObject[] | undefined {
  const records = flatMap(results, (result) => result.records as AnyObject[]);
  const keys = new RowSet(primary, records, undefined).keys(primary);
  const byKey = new Map(keys.map((key, at) => [key && identityOf(primary, key), records[at]]));
  const found = rows.map((row) => byKey.get(row.identity()));
  return found.every((record) => record !== undefined) ? found : undefined;
}

function writeAlike(
  session: Session,
  table: Table,
  rows: readonly Row[],
  columns: readonly Column[],
  autoColumns: readonly AutoColumn[],
  tail = NOTHING,
): Awaitable<QueryResult[]> {
  const set = joinSql([
    ...columns.map((column) => {
      const value = rows[0].get(column);
      const assigned = isSqlExpression(value) ? raw(value()) : bindValues([column], [value]);
      return sql`${raw(column.name)} = ${assigned}`;
    }),
    ...autoColumns.map(([{ name }, value]) => raw(`${name} = ${value(name)}`)),
  ]);
  const cells = (): Cell[] =>
    columns.flatMap((column) =>
      isSqlExpression(rows[0].get(column)) ? [] : { row: rows[0], column },
    );
  return session.each(byPrimaryKey(table, rows), (condition) =>
    executeWithCells(
      session,
      sql`UPDATE ${raw(table.name)} SET ${set} WHERE ${condition}${tail}`,
      cells,
    ),
  );
}

function writeFromValues(
  session: Session,
  table: Table,
  updates: readonly RowUpdate[],
  changed: readonly Column[],
  autoColumns: readonly AutoColumn[],
  tail: Sql,
): Awaitable<QueryResult[]> {
  const { dialect } = session.schema;
  const { primary } = table;
  const carried = [...primary, ...changed];
  const on = and(primary.map(({ name }, index) => raw(`t.${name} = v.v${index}`)));
  const size = Math.min(dialect.maxRows, Math.floor(dialect.maxParameters / carried.length));
  const bound = updates.map(({ row, columns }) => {
    const values = changed.map((column) => (columns.includes(column) ? row.get(column) : null));
    return { row, columns, tuple: bindValues(carried, [...row.key()!, ...values]) };
  });
  const batches = statementBatches(session.schema, bound, size, ({ tuple }) =>
    boundBytes(tuple.values),
  );
  return session.each(batches, (batch) => {
    const rows = batch.map(({ tuple }) => tuple);
    const assignments = flatMap(changed, (column, index): [string, Sql][] => {
      const value = `v.v${primary.length + index}`;
      const takers = flatMap(batch, ({ columns }, n) => (columns.includes(column) ? n : []));
      if (takers.length === 0) return [];
      const some = `CASE WHEN v.n IN (${takers.join(',')}) THEN ${value} ELSE t.${column.name} END`;
      return [[column.name, raw(takers.length === batch.length ? value : some)]];
    });
    for (const [{ name }, value] of autoColumns) assignments.push([name, raw(value(`t.${name}`))]);
    const values = dialect.valuesTable(carried, rows);
    const statement = sql`${dialect.updateFrom!(raw(table.name), values, on, assignments)}${tail}`;
    const cells = (): Cell[] =>
      batch.flatMap(({ row }) => carried.map((column) => ({ row, column })));
    return executeWithCells(session, statement, cells);
  });
}
