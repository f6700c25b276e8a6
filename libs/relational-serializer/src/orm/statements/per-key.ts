import type { Column } from '../schema/column.js';
import { allOf, type Condition } from '../sql/conditions.js';
import { firstRows, fromKeys, storedList } from '../sql/first-rows.js';
import {
  and,
  joinSql,
  NOTHING,
  raw,
  ROOT_ALIAS,
  sql,
  TRUE,
  whereClause,
  type Sql,
} from '../sql/fragment.js';
import type { OrderTerm } from '../sql/order-by.js';
import { equalsKey, layOut, type KeyedSource } from './keyed-query.js';

/** Rows found by key, of which each key gets only the first few. */
export interface LimitedSource extends KeyedSource {
  readonly order?: readonly OrderTerm[];
  readonly limit?: number;
}

/** Above this many keys, one select for each costs more than numbering all of their rows. */
const MAX_SELECTS = 200;
/** A planner checks this once for each key, and then reads nothing for a null. */
const KEY_IS_SET = raw('v.v0 IS NOT NULL');
const INNER_ALIAS = `${ROOT_ALIAS}l`;

/** Whether an index leads from a key to its rows, so that a subquery for each key is cheap. */
export function isIndexed({ table, keyColumns }: KeyedSource): boolean {
  return (
    table.schema.dialect.sorting !== undefined &&
    keyColumns.some(({ joins, column }) => joins.length === 0 && table.hasIndexOn(column))
  );
}

/** Whether the first rows of each key can be found without a look at the others. */
export function canStopAtLimit(query: LimitedSource, keys = 0): boolean {
  const { table, joins = [], limit } = query;
  return (
    limit !== undefined &&
    joins.length === 0 &&
    table.primary.length === 1 &&
    isIndexed(query) &&
    (table.schema.dialect.inSubquery !== undefined || keys <= MAX_SELECTS)
  );
}

/** 1 if the key in table `v` has a row, with a value in `column` if one is given, and else 0. */
export function existsForKey(query: KeyedSource, column: Column | undefined): Sql {
  const { from, tests, keyTargets, aliases } = layOut(query);
  const hasValue = column ? sql`${column.of(aliases.alias)} IS NOT NULL` : TRUE;
  const { lookUp } = query.table.schema.dialect;
  // Asking for the index's order keeps a planner from scanning the table in hope of an early match.
  const walksIndex = lookUp && keyTargets.length === 1 && query.keyColumns[0].column.exact;
  const hasKey = walksIndex ? lookUp(keyTargets[0], raw('v.v0')) : equalsKey(keyTargets);
  const sorted = walksIndex ? sql` ORDER BY ${keyTargets[0]}` : NOTHING;
  const where = whereClause([KEY_IS_SET, hasKey, ...tests, hasValue]);
  // A planner may answer EXISTS by hashing the whole table. It cannot do that with a LIMIT.
  return sql`COALESCE((SELECT 1${from}${where}${sorted} LIMIT 1), 0)`;
}

/** FROM and WHERE for the first rows of each key in a table `v`. It needs `dialect.inSubquery`. */
export function firstRowsOfKeys(query: LimitedSource, keyTable: Sql, alias: string): Sql {
  const { table, keyColumns } = query;
  const first = firstKeys(query, (inner) =>
    and([KEY_IS_SET, equalsKey(keyColumns.map(({ column }) => column.of(inner)))]),
  );
  const isAmongFirst = table.schema.dialect.inSubquery!(table.primary[0].of(alias), first);
  return sql` FROM ${keyTable} CROSS JOIN ${raw(`${table.name} ${alias}`)} WHERE ${isAmongFirst}`;
}

/** The same for bound keys on any database, with the expression that numbers them. */
export function firstRowsOfTuples(
  query: LimitedSource,
  tuples: readonly Sql[],
  alias: string,
): { source: Sql; key: Sql } {
  const { table } = query;
  const { dialect } = table.schema;
  const columns = query.keyColumns.map(({ column }) => column);
  if (dialect.inSubquery) {
    const source = firstRowsOfKeys(query, dialect.valuesTable(columns, tuples), alias);
    return { source, key: raw('v.n') };
  }
  const selects = tuples.map((tuple, n) => {
    const hasKey: Condition = (inner) =>
      sql`(${joinSql(columns.map((column) => column.of(inner)))}) = (${tuple})`;
    return sql`(${firstKeys(query, hasKey, raw(`, ${n} AS n`))})`;
  });
  const source = fromKeys(table, sql`(${joinSql(selects, ' UNION ALL ')})`, alias);
  return { source, key: raw(`${alias}f.n`) };
}

function firstKeys(
  { table, conditions = [], order = [], limit }: LimitedSource,
  hasKey: Condition,
  moreItems = NOTHING,
): Sql {
  const condition = allOf([hasKey, conditions[0] ?? (() => TRUE)]);
  const rows = firstRows({ table, condition, order, limit: limit!, offset: 0 }, INNER_ALIAS);
  return sql`SELECT ${storedList(table.primary, INNER_ALIAS)}${moreItems}${rows}`;
}
