import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import { allOf, isReachable, joinedOn, type Condition } from '../sql/conditions.js';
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
    (joins.length === 0 ? table.primary.length === 1 : isSortedInJunction(query)) &&
    isIndexed(query) &&
    (table.schema.dialect.inSubquery !== undefined || keys <= MAX_SELECTS)
  );
}

/** Whether a many-to-many is sorted by its targets' key alone, which the junction's own index has. */
function isSortedInJunction({ table, joins = [], order = [] }: LimitedSource): boolean {
  const [{ to, toColumns }] = joins;
  const [key] = toColumns;
  return (
    table.metadata.isJunction &&
    joins.length === 1 &&
    to.primary.length === 1 &&
    to.primary[0] === key &&
    key.exact &&
    order.every((term) => term.column === key && term.joins.length === 0 && !term.onLink)
  );
}

function targetOf({ table, joins }: KeyedSource): Table {
  return joins?.at(-1)?.to ?? table;
}

/** The dialect's `walkIndex` for the key in table `v`, if it has one for such a key. */
function walkOfIndex({ table, keyColumns }: KeyedSource, targets: readonly Sql[]): Sql | undefined {
  const isPlain = targets.length === 1 && keyColumns[0].column.exact;
  return isPlain ? table.schema.dialect.walkIndex?.(targets[0], raw('v.v0')) : undefined;
}

/** 1 if the key in table `v` has a row, with a value in `column` if one is given, and else 0. */
export function existsForKey(query: KeyedSource, column: Column | undefined): Sql {
  const { from, tests, keyTargets, aliases } = layOut(query);
  const hasValue = column ? sql`${column.of(aliases.alias)} IS NOT NULL` : TRUE;
  const walk = walkOfIndex(query, keyTargets);
  const sorted = walk ? sql` ORDER BY ${keyTargets[0]}` : NOTHING;
  const where = whereClause([KEY_IS_SET, walk ?? equalsKey(keyTargets), ...tests, hasValue]);
  // A planner may answer EXISTS by hashing the whole table. It cannot do that with a LIMIT.
  return sql`COALESCE((SELECT 1${from}${where}${sorted} LIMIT 1), 0)`;
}

/** FROM and WHERE for the first rows of each key in a table `v`. It needs `dialect.inSubquery`. */
export function firstRowsOfKeys(query: LimitedSource, keyTable: Sql, alias: string): Sql {
  const { keyColumns } = query;
  const table = targetOf(query);
  const first = firstKeys(query, (inner) => {
    const targets = keyColumns.map(({ column }) => column.of(inner));
    return and([
      KEY_IS_SET,
      (query.joins?.length && walkOfIndex(query, targets)) || equalsKey(targets),
    ]);
  });
  const isAmongFirst = table.schema.dialect.inSubquery!(table.primary[0].of(alias), first);
  return sql` FROM ${keyTable} CROSS JOIN ${raw(`${table.name} ${alias}`)} WHERE ${isAmongFirst}`;
}

/** The same for bound keys on any database, with the expression that numbers them. */
export function firstRowsOfTuples(
  query: LimitedSource,
  tuples: readonly Sql[],
  alias: string,
): { source: Sql; key: Sql } {
  const table = targetOf(query);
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

/** Selects the primary keys of one key's first rows. */
function firstKeys(query: LimitedSource, hasKey: Condition, moreItems = NOTHING): Sql {
  const { table, joins = [], conditions = [], order = [], limit } = query;
  const condition = allOf([hasKey, conditions[0] ?? (() => TRUE)]);
  const [far] = joins;
  if (!far) {
    const rows = firstRows({ table, condition, order, limit: limit!, offset: 0 }, INNER_ALIAS);
    return sql`SELECT ${storedList(table.primary, INNER_ALIAS)}${moreItems}${rows}`;
  }
  const alias = `${INNER_ALIAS}x`;
  const tests = [
    joinedOn(far, INNER_ALIAS, alias),
    isReachable(far)(alias),
    conditions[1]?.(alias) ?? TRUE,
  ];
  // Unlike a join or EXISTS, this cannot make a planner start at the targets.
  const isShown = sql`(SELECT 1 FROM ${raw(`${far.to.name} ${alias}`)}${whereClause(tests)}) = 1`;
  const key = far.fromColumns[0].of(INNER_ALIAS);
  const source = sql`${raw(`${table.name} ${INNER_ALIAS}`)}${whereClause([condition(INNER_ALIAS), isShown])}`;
  const direction = raw(order[0]?.descending ? ' DESC' : '');
  const inIndex = [...query.keyColumns.map(({ column }) => column.of(INNER_ALIAS)), key];
  const sorted = sql` ORDER BY ${joinSql(inIndex.map((one) => sql`${one}${direction}`))}`;
  const item = sql`${key} AS ${raw(far.toColumns[0].alias)}`;
  return sql`SELECT ${item}${moreItems} FROM ${source}${sorted}${table.schema.dialect.page(limit!, 0)}`;
}
