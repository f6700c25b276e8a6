import { oneOf, SerializerConfigError } from '../../errors.js';
import { flatMap } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import { type Condition, isReachable, joinedOn } from './conditions.js';
import { and, joinSql, NOTHING, raw, sql, type Sql } from './fragment.js';
import { sortablePart, sortedNumber } from './sorted-values.js';

/** What an `@Aggregate` computes. */
export type AggregateFunction = 'count' | 'exists' | 'sum' | 'avg' | 'min' | 'max';

/** A column of a table, or of a row that its to-one relations lead to. */
export interface JoinedColumn {
  readonly joins: readonly Join[];
  readonly column: Column;
}

/** One key of a sort: a column, or a figure over related rows. */
export interface OrderTerm {
  readonly joins: readonly Join[];
  readonly column?: Column;
  readonly fn?: AggregateFunction;
  /** For each join, the rows that count. */
  readonly conditions?: readonly Condition[];
  readonly descending: boolean;
  readonly nullsFirst?: boolean;
  /** Whether the statement leaves out the rows where the value is null. */
  readonly hasNoNulls?: boolean;
  /** Sorts by the join row that leads to each row. */
  readonly onLink?: boolean;
  /** Whether it only tells apart the rows of a view that has no key. */
  readonly breaksTies?: boolean;
}

/** An ORDER BY that gives one order on every database: nulls last, ties by primary key, or with none by every column. */
export function orderClause(
  table: Table,
  terms: readonly OrderTerm[],
  alias: string,
  linkAlias = alias,
): Sql {
  const keys = flatMap(terms, (term) => {
    const { descending, nullsFirst, onLink } = term;
    if (term.breaksTies) return distinctOrderOf(term.column!, alias);
    const value = sortedValueOf(term, onLink ? linkAlias : alias);
    const key = descending ? sql`${value} DESC` : value;
    const nullable = isNullable(term);
    const { sorting } = table.schema.dialect;
    const wantsSmallest = descending !== Boolean(nullsFirst);
    if (!nullable || term.hasNoNulls || sorting?.nullsAreSmallest === wantsSmallest) return [key];
    if (sorting?.hasNullsClause) return [sql`${key} NULLS ${raw(nullsFirst ? 'FIRST' : 'LAST')}`];
    const rank = raw(nullsFirst ? '0 ELSE 1' : '1 ELSE 0');
    return [sql`CASE WHEN ${value} IS NULL THEN ${rank} END`, key];
  });
  for (const column of table.primary) {
    const sorted = terms.some((term) => term.column === column && term.joins.length === 0);
    if (!sorted) keys.push(column.of(alias));
  }
  if (table.primary.length === 0) {
    for (const column of table.selected) {
      const isDone = terms.some((term) => term.breaksTies && term.column === column);
      if (!isDone && !column.metadata.query) keys.push(...distinctOrderOf(column, alias));
    }
  }
  return keys.length > 0 ? sql` ORDER BY ${joinSql(keys)}` : NOTHING;
}

/** Whether a term is known to have nulls, which `orderClause` then places. */
function isNullable({ joins, column, fn }: OrderTerm): boolean {
  if (fn) return ['avg', 'min', 'max'].includes(fn);
  return joins.length > 0 || column!.mayBeNull;
}

/** Where `orderClause` has the rows whose value is null, if there can be any. */
export function placeOfNulls(term: OrderTerm): 'first' | 'last' | undefined {
  if (isNullable(term)) return term.nullsFirst ? 'first' : 'last';
  return undefined;
}

function distinctOrderOf(column: Column, alias: string): Sql[] {
  const { type, codec, dialect } = column;
  const hasNoOrder = Boolean(codec.isUnknown ?? codec.comparable);
  const mayBeText = hasNoOrder || ['text', 'json', 'list', 'binary'].includes(type.kind);
  return dialect.distinctOrder(column.of(alias).text, mayBeText, hasNoOrder).map(raw);
}

/** The order in which a key that several rows have names the first: in the trash, the last to be deleted. */
export function firstRowOrder(table: Table, inTrash: boolean | undefined): OrderTerm[] {
  const { deleteDate: column } = table;
  return inTrash && column
    ? [column, ...table.primary].map((one) => ({
        joins: [],
        column: one,
        descending: true,
        hasNoNulls: true,
      }))
    : entityOrder(table);
}

/** The order that `@Entity({ orderBy })` gives to `find`. */
export function entityOrder(table: Table): OrderTerm[] {
  return Object.entries(table.metadata.orderBy ?? {}).map(([key, direction]) => {
    const name = key.startsWith(`${table.label}.`) ? key.slice(table.label.length + 1) : key;
    const column =
      table.column(name) ??
      table.columns.find(({ metadata }) =>
        [metadata.databaseName, metadata.propertyPath].includes(name),
      );
    if (!column) {
      const cause = `its \`orderBy\` names "${key}", which is no column`;
      throw new SerializerConfigError(table.label, cause, oneOf(table.properties()));
    }
    const { order, nulls } =
      typeof direction === 'string' ? { order: direction, nulls: undefined } : direction;
    return {
      joins: [],
      column,
      descending: /^desc/i.test(order),
      nullsFirst: nulls === 'NULLS FIRST',
    };
  });
}

/**
 * What a term sorts by. MySQL rounds an exact average in some expressions and not in others, so a
 * cursor could not find it again. `0e0` makes it a double there, and changes nothing elsewhere.
 */
export function sortedValueOf(term: OrderTerm, alias: string): Sql {
  const value = expressionOf(term, alias);
  const { fn, column, joins } = term;
  if (fn === 'avg') return sql`(${value} + 0e0)`;
  if (fn) return fn === 'min' || fn === 'max' ? sortablePart(column!, value) : value;
  return sortedNumber(column!, value, joins.length === 0) ?? sortablePart(column!, value);
}

/** A term's value for the row that has an alias. */
export function expressionOf(
  { joins, column, fn, conditions = [] }: Omit<OrderTerm, 'descending'>,
  alias: string,
): Sql {
  if (joins.length === 0) return column!.of(alias);
  const aliases = [alias, ...joins.map((_, index) => `${alias}o${index}`)];
  const tables = joins.map(({ to }, index) => `${to.name} ${aliases[index + 1]}`);
  const tests = flatMap(joins, (join, index) => {
    const inner = aliases[index + 1];
    return [
      joinedOn(join, aliases[index], inner),
      isReachable(join)(inner),
      ...(conditions[index] ? [conditions[index](inner)] : []),
    ];
  });
  const operand = column?.of(aliases[joins.length]).text ?? '*';
  const figures: Partial<Record<AggregateFunction, string>> = {
    exists: `CASE WHEN COUNT(${operand}) > 0 THEN 1 ELSE 0 END`,
    sum: `COALESCE(SUM(${operand}), 0)`,
  };
  const value = fn ? (figures[fn] ?? `${fn.toUpperCase()}(${operand})`) : operand;
  return sql`(SELECT ${raw(value)} FROM ${raw(tables.join(', '))} WHERE ${and(tests)})`;
}
