import { memoField } from '../../values/memo.js';
import { type AnyObject, flatMap } from '../../values/objects.js';
import type { Cells } from '../dialects/combiner.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import type { Condition } from '../sql/conditions.js';
import { firstRows } from '../sql/first-rows.js';
import {
  bind,
  FALSE,
  joinSql,
  NOTHING,
  raw,
  ROOT_ALIAS,
  sql,
  type Sql,
  TRUE,
  whereClause,
} from '../sql/fragment.js';
import { orderClause, type OrderTerm } from '../sql/order-by.js';
import { withSharedParameters } from '../sql/raw-operator.js';
import {
  type Key,
  type KeyedParts,
  type KeyedSource,
  type Matches,
  queryByKeys,
  type SourceOfTuples,
} from './keyed-query.js';
import { canStopAtLimit, firstRowsOfTuples } from './per-key.js';
import { selectAndLock } from './row-security.js';

/** What to read of the rows that a statement finds. */
export interface SelectOptions {
  readonly columns: readonly Column[];
  readonly order?: readonly OrderTerm[];
  /** Locks the rows, where the session is a write. Only `or-skip` leaves out those that it may not lock. */
  readonly lock?: boolean | 'or-skip';
}

/** A `SelectOptions` of rows found by key. */
export interface KeyedSelectOptions extends SelectOptions, KeyedSource {
  /** The most rows for each key. */
  readonly limit?: number;
  /** The most rows of each statement. */
  readonly first?: number;
}

/** The select list that a table was last asked for under each alias. It is mostly asked for again. */
const lastLists = memoField<Map<string | undefined, { columns: Column[]; list: Sql }>>();

/** Whether a record passed one of a selection's `flags`. */
export function passes(record: AnyObject, flag: string): boolean {
  const value = record[flag];
  return value === undefined || Number(value) === 1;
}

/** The `flags` that not every row passes, as expressions. */
export function flagCells({ flags = {} }: KeyedSource, alias: string): Cells {
  const cells: Record<string, Sql> = {};
  for (const [name, condition] of Object.entries(flags)) {
    const test = condition(alias);
    if (test !== TRUE) cells[name] = sql`CASE WHEN ${test} THEN 1 ELSE 0 END`;
  }
  return cells;
}

/** A select list, each column under its alias. */
export function selectList(table: Table, columns: readonly Column[], alias?: string): Sql {
  // A `@VirtualColumn` is the app's function, and is asked each time.
  if (columns.some(({ metadata }) => metadata.query)) return listOfColumns(table, columns, alias);
  const last = lastLists(table, () => new Map());
  const known = last.get(alias);
  if (known && hasSameItems(known.columns, columns)) return known.list;
  const list = listOfColumns(table, columns, alias);
  last.set(alias, { columns: [...columns], list });
  return list;
}

function hasSameItems(some: readonly Column[], others: readonly Column[]): boolean {
  return some.length === others.length && some.every((column, at) => column === others[at]);
}

function listOfColumns(table: Table, columns: readonly Column[], alias?: string): Sql {
  const { driver } = table.schema.dataSource;
  const items = columns.map((column) => {
    const expression = column.selectable(alias ? column.of(alias).text : column.name);
    return `${expression} AS ${driver.escape(column.alias)}`;
  });
  return raw(items.join(', '));
}

function send(
  session: Session,
  table: Table,
  lock: SelectOptions['lock'],
  select: Sql,
  alias: string,
  /** What it selects of any number of rows. */
  columns: readonly Column[],
): Promise<AnyObject[]> {
  const { dialect } = session.schema;
  const shape = {
    wide: dialect.sizeGuard && flatMap(columns, (one) => (one.isWide ? one.alias : [])),
  };
  if (!lock || !session.writing) return session.select(select, shape);
  return lock === 'or-skip' || !dialect.lockMayHideRows
    ? session.select(sql`${select}${raw(dialect.lock(alias))}`, shape)
    : selectAndLock(session, table, select, alias);
}

/** Selects the rows of a whole batch of keys. */
export function selectByKeys(
  session: Session,
  query: KeyedSelectOptions,
  keys: readonly Key[],
): Promise<Matches> {
  const { columns, order, limit } = query;
  const target = query.joins?.at(-1)?.to ?? query.table;
  const { driver } = session.schema.dataSource;
  const stopsAtLimit = canStopAtLimit(query, keys.length);
  const budget = query.first === undefined && mayFindMany(query) ? session.bounds.rows : undefined;
  const ofMany = keys.length > 1 || mayFindMany(query) ? columns : [];
  const most = query.first ?? (budget && Number.isFinite(budget.max) ? budget.max + 1 : undefined);
  const page = most === undefined ? NOTHING : session.schema.dialect.page(most, 0);
  const statement = ({ key, selectedKey, source, alias, linkAlias }: KeyedParts): Sql => {
    const items = [...selectedKey];
    if (columns.length > 0) items.push(selectList(target, columns, alias));
    for (const [name, cell] of Object.entries(flagCells(query, alias)))
      items.push(sql`${cell} AS ${raw(driver.escape(name))}`);
    const sorted = order ? orderClause(target, order, alias, linkAlias) : NOTHING;
    if (limit === undefined || stopsAtLimit) {
      return sql`SELECT ${joinSql(items)}${source}${sorted}${page}`;
    }
    const place = sql`ROW_NUMBER() OVER (PARTITION BY ${key}${sorted}) AS place`;
    const numbered = sql`SELECT ${joinSql(items)}, ${place}${source}`;
    return sql`SELECT * FROM (${numbered}) w WHERE place <= ${bind(limit)} ORDER BY place${page}`;
  };
  const limited: SourceOfTuples = (tuples, alias) => firstRowsOfTuples(query, tuples, alias);
  const lock = (limit === undefined || stopsAtLimit) && query.lock;
  return queryByKeys(
    session,
    query,
    keys,
    statement,
    stopsAtLimit ? limited : undefined,
    async (select, alias) => {
      const records = await send(session, target, lock, select, alias, ofMany);
      budget?.take(records.length);
      return records;
    },
  );
}

/** Whether a key may lead to more than one row. */
function mayFindMany({ table, keyColumns, joins = [] }: KeyedSource): boolean {
  const isGiven = (column: Column): boolean =>
    keyColumns.some((key) => key.column === column && key.joins.length === 0);
  return (
    joins.some(({ many }) => many) ||
    !table.uniqueKeys.some(({ columns }) => columns.every(isGiven))
  );
}

/** FROM and WHERE for the rows of one table that pass a test on `ROOT_ALIAS`. */
export function fromWhere(table: Table, test: Sql): Sql {
  return sql` FROM ${raw(`${table.name} ${ROOT_ALIAS}`)}${whereClause([test])}`;
}

/** Selects the rows of one table that meet a condition, or a page of them. */
export function selectWhere(
  session: Session,
  table: Table,
  condition: Condition,
  selection: SelectOptions & {
    readonly page?: { limit: number; offset: number };
    readonly cells?: Cells;
  },
): Promise<AnyObject[]> {
  const { columns, order = [], page, cells } = selection;
  const test = condition(ROOT_ALIAS);
  if (test === FALSE) return Promise.resolve([]);
  const source = page
    ? firstRows({ table, condition: () => test, order, ...page }, ROOT_ALIAS)
    : sql`${fromWhere(table, test)}${orderClause(table, order, ROOT_ALIAS)}`;
  let list = selectList(table, columns, ROOT_ALIAS);
  for (const name in cells)
    list = sql`${list}, ${cells[name]} AS ${raw(session.schema.dataSource.driver.escape(name))}`;
  const select = withSharedParameters(sql`SELECT ${list}${source}`);
  return send(session, table, selection.lock, select, ROOT_ALIAS, page?.limit === 1 ? [] : columns);
}

/** Counts the rows of one table that meet a condition. */
export async function countWhere(
  session: Session,
  table: Table,
  condition: Condition,
): Promise<number> {
  const test = condition(ROOT_ALIAS);
  if (test === FALSE) return 0;
  const [record] = await session.select(
    withSharedParameters(sql`SELECT COUNT(*) AS n${fromWhere(table, test)}`),
  );
  return Number(Object.values(record)[0]);
}
