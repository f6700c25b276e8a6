import { bindValues, type Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Condition } from './conditions.js';
import { and, joinSql, raw, ROOT_ALIAS, sql, TRUE } from './fragment.js';

/** Tests a row as it would be with other values in some columns. */
export function afterSetting(
  table: Table,
  values: ReadonlyMap<Column, unknown>,
  test: Condition,
): Condition {
  if (values.size === 0 || test(ROOT_ALIAS) === TRUE) return test;
  return (alias) => {
    const [stored, after] = [`${alias}s`, `${alias}n`];
    // The branch that is never taken gives the value its column's type and collation.
    const cells = table.columns
      .filter(({ metadata }) => !metadata.isVirtualProperty)
      .map((column) =>
        values.has(column)
          ? sql`CASE WHEN 1 = 0 THEN ${column.of(stored)} ELSE ${bindValues([column], [values.get(column)])} END AS ${raw(column.name)}`
          : column.of(stored),
      );
    const same = table.primary.map((column) => sql`${column.of(after)} = ${column.of(alias)}`);
    const rows = sql`SELECT ${joinSql(cells)} FROM ${raw(`${table.name} ${stored}`)}`;
    return sql`EXISTS (SELECT 1 FROM (${rows}) ${raw(after)} WHERE ${and([...same, test(after)])})`;
  };
}
