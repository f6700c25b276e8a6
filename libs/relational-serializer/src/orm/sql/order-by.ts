import type { Column } from '../schema/column.js';
import type { Hop, Table } from '../schema/table.js';
import type { AggregateFunction } from '../statements/aggregate.js';
import { joinedOn, live, type Condition } from './conditions.js';
import { and, join, NOTHING, raw, sql, type Sql } from './fragment.js';

/** A column of a table, or of a row that its to-one relations lead to. */
export interface ReachedColumn {
  readonly hops: readonly Hop[];
  readonly column: Column;
}

/** One key of a sort: a column, or a figure over related rows. */
export interface OrderTerm {
  readonly hops: readonly Hop[];
  readonly column?: Column;
  readonly fn?: AggregateFunction;
  /** For each hop, the rows that count. */
  readonly conditions?: readonly Condition[];
  readonly descending: boolean;
  /** Sorts by the join row that leads to each row. */
  readonly onLink?: boolean;
}

/** An ORDER BY that gives one order on every database: nulls last, ties by primary key. */
export function orderClause(
  table: Table,
  terms: readonly OrderTerm[],
  alias: string,
  linkAlias = alias,
): Sql {
  const keys = terms.flatMap((term) => {
    const { hops, column, fn, descending, onLink } = term;
    const value = expressionOf(term, onLink ? linkAlias : alias);
    const key = descending ? sql`${value} DESC` : value;
    const nullable = fn
      ? ['avg', 'min', 'max'].includes(fn)
      : hops.length > 0 || column!.metadata.isNullable;
    return nullable ? [sql`CASE WHEN ${value} IS NULL THEN 1 ELSE 0 END`, key] : [key];
  });
  for (const column of table.primary) {
    const sorted = terms.some((term) => term.column === column && term.hops.length === 0);
    if (!sorted) keys.push(column.of(alias));
  }
  return keys.length > 0 ? sql` ORDER BY ${join(keys)}` : NOTHING;
}

/** A term's value for the row that has an alias. */
export function expressionOf(
  { hops, column, fn, conditions = [] }: Omit<OrderTerm, 'descending'>,
  alias: string,
): Sql {
  if (hops.length === 0) return column!.of(alias);
  const aliases = [alias, ...hops.map((_, index) => `${alias}o${index}`)];
  const tables = hops.map(({ to }, index) => `${to.name} ${aliases[index + 1]}`);
  const tests = hops.flatMap((hop, index) => {
    const inner = aliases[index + 1];
    return [
      joinedOn(hop, aliases[index], inner),
      live(hop.to)(inner),
      ...(conditions[index] ? [conditions[index](inner)] : []),
    ];
  });
  const operand = column?.of(aliases[hops.length]).text ?? '*';
  const figures: Partial<Record<AggregateFunction, string>> = {
    exists: `CASE WHEN COUNT(${operand}) > 0 THEN 1 ELSE 0 END`,
    sum: `COALESCE(SUM(${operand}), 0)`,
  };
  const value = fn ? (figures[fn] ?? `${fn.toUpperCase()}(${operand})`) : operand;
  return sql`(SELECT ${raw(value)} FROM ${raw(tables.join(', '))} WHERE ${and(tests)})`;
}
