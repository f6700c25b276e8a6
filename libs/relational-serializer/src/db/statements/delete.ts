import type { Row } from '../entities/row.js';
import { bindValues } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { raw, sql, type Sql } from '../sql/fragment.js';
import { equalsAny } from '../sql/stored-values.js';
import { boundBytes, statementBatches } from './batches.js';
import { confirmEffect } from './effect.js';

/** Conditions that name rows by primary key: one, unless the rows pass the parameter limit. */
export function byPrimaryKey(table: Table, rows: readonly Row[]): Sql[] {
  const { primary, schema } = table;
  const { dialect } = schema;
  const keys = rows.map((row) => row.key()!);
  // Leaves room for the values that an update sets.
  const room = dialect.maxParameters - table.columns.length;
  if (primary.length === 1) {
    const values = keys.map(([value]) => primary[0].toDatabase(value));
    // Naming a row again costs far less than planning the statement again.
    while (values.length > 1 && values.length < (dialect.plannedListLength ?? 0))
      values.push(values[0]);
    return statementBatches(schema, values, room, boundBytes).map((batch) =>
      primary[0].exact
        ? dialect.inList(raw(primary[0].name), batch)
        : equalsAny(primary[0], raw(primary[0].name), batch, dialect),
    );
  }
  const tuples = keys.map((key) => bindValues(primary, key));
  const size = Math.min(dialect.maxRows, Math.floor(room / primary.length));
  return statementBatches(schema, tuples, size, boundBytes).map((batch) =>
    dialect.tupleIn(primary, batch),
  );
}

/** Deletes rows in bulk. */
export async function deleteRows(
  session: Session,
  table: Table,
  rows: readonly Row[],
): Promise<void> {
  const results = await session.each(byPrimaryKey(table, rows), (condition) =>
    session.execute(sql`DELETE FROM ${raw(table.name)} WHERE ${condition}`),
  );
  const affected = results.reduce((sum, result) => sum + (result.affected ?? 0), 0);
  if (affected < rows.length) await confirmEffect(session, table, rows, (record) => !record);
}
