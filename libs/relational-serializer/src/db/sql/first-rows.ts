import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Condition } from './conditions.js';
import { and, joinSql, raw, ROOT_ALIAS, sql, type Sql, whereClause } from './fragment.js';
import { orderClause, type OrderTerm, sortedValueOf } from './order-by.js';

/** A stretch of the rows that meet a condition. */
export interface Stretch {
  readonly table: Table;
  readonly condition: Condition;
  readonly order: readonly OrderTerm[];
  readonly limit: number;
  readonly offset: number;
}

/** Columns as they are stored, each under its alias. */
export function storedList(columns: readonly Column[], alias: string): Sql {
  return joinSql(columns.map((column) => sql`${column.of(alias)} AS ${raw(column.alias)}`));
}

/** The FROM clause for the rows whose primary keys another select gives, as a `storedList`. */
export function fromKeys(table: Table, keys: Sql, alias: string): Sql {
  const { lookUp } = table.schema.dialect;
  const on = table.primary.map((key) => {
    const value = raw(`${alias}f.${key.alias}`);
    return lookUp && key.exact && table.primary.length === 1
      ? lookUp(key.of(alias), value)
      : sql`${key.of(alias)} = ${value}`;
  });
  const join = table.schema.dialect.joinInOrder;
  return sql` FROM ${keys} ${raw(`${alias}f ${join} ${table.name} ${alias}`)} ON ${and(on)}`;
}

/**
 * A statement from FROM to LIMIT. Where an index has the first sort column but cannot give the
 * whole order, a few short walks of that index find the candidates, and only those are sorted.
 */
export function firstRows(stretch: Stretch, alias: string): Sql {
  const { table, condition, order, limit, offset } = stretch;
  const walks = indexWalks(stretch, alias);
  const source = walks
    ? fromKeys(table, sql`(${joinSql(walks, ' UNION ')})`, alias)
    : sql` FROM ${raw(`${table.name} ${alias}`)}${whereClause([condition(alias)])}`;
  return sql`${source}${orderClause(table, order, alias)}${table.schema.dialect.page(limit, offset)}`;
}

/** Whether `firstRows` looks at only some of the rows that meet the condition. */
export function walksIndex(stretch: Stretch): boolean {
  return indexWalks(stretch, ROOT_ALIAS) !== undefined;
}

/** Selects of primary keys that together hold the stretch, unless a plain ORDER BY does as well. */
function indexWalks(
  { table, condition, order, limit, offset }: Stretch,
  alias: string,
): Sql[] | undefined {
  const { dialect } = table.schema;
  const [first, ...rest] = order;
  const column = first?.joins.length === 0 ? first.column : undefined;
  const count = offset + limit;
  if (!dialect.sorting || !column || !table.hasIndexWith(column)) return undefined;
  if (table.primary.length === 0 || table.primary.includes(column)) return undefined;
  if (limit === 0 || !Number.isSafeInteger(count)) return undefined;
  const { nullsAreSmallest, indexPlacesNulls, sortsTiesAlone } = dialect.sorting;
  const isNullable = column.mayBeNull;
  const misplacesNulls =
    isNullable &&
    !indexPlacesNulls &&
    nullsAreSmallest !== (first.descending !== Boolean(first.nullsFirst));
  const tiesByKey = rest.every(
    (term) => term.joins.length === 0 && table.primary.includes(term.column!),
  );
  const isAscending = order.every(({ descending }) => !descending);
  const misplacesTies =
    sortsTiesAlone !== 'always' && !(tiesByKey && (sortsTiesAlone === 'by-key' || isAscending));
  if (!misplacesNulls && !misplacesTies) return undefined;

  const value = sortedValueOf(first, alias);
  const own = raw(`${table.name} ${alias}`);
  const from = (test: Sql, tables = own): Sql =>
    sql` FROM ${tables}${whereClause([condition(alias), test])}`;
  const walk = (test: Sql, sorted: Sql, tables = own): Sql =>
    // SQLite takes no LIMIT in a part of a UNION.
    sql`SELECT * FROM (SELECT ${storedList(table.primary, alias)}${from(test, tables)}${sorted}${dialect.page(count, 0)}) w`;
  const hasValue = sql`${value} IS NOT NULL`;
  const byRest = orderClause(table, rest, alias);
  const walks = isNullable ? [walk(sql`${value} IS NULL`, byRest)] : [];
  if (!misplacesTies)
    return [
      ...walks,
      walk(hasValue, orderClause(table, [{ ...first, hasNoNulls: true }, ...rest], alias)),
    ];
  // The walk by the first column alone may end among equal values, so those are walked as well.
  const byFirst = sql` ORDER BY ${value}${raw(first.descending ? ' DESC' : '')}`;
  const edge = raw(`${alias}edge`);
  const last = sql`(SELECT ${value} AS ${edge}${from(hasValue)}${byFirst}${dialect.page(1, count - 1)})`;
  // A join, since beside a range on the same column a subquery's value is not looked up.
  const fromLast = sql`${last} ${raw(`${alias}e ${dialect.joinInOrder}`)} ${own}`;
  return [...walks, walk(hasValue, byFirst), walk(sql`${value} = ${edge}`, byRest, fromLast)];
}
