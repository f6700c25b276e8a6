import { type Cells, listOfCells, type Part } from '../dialects/combiner.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import { cellOf, cellsOf, countCell } from '../sql/cells.js';
import { joinSql, raw, sql, type Sql, whereClause } from '../sql/fragment.js';
import { orderClause, type OrderTerm } from '../sql/order-by.js';
import { aggregateCells, type Aggregation } from '../statements/aggregate.js';
import { layOut } from '../statements/keyed-query.js';
import {
  canStopAtLimit,
  existsForKey,
  firstRowsOfKeys,
  isIndexed,
  type LimitedSource,
} from '../statements/per-key.js';

/** The rows that a relation leads to from the rows above it, or a figure over them. */
export interface Branch {
  /** The columns of the rows above that hold the key of `query`. */
  readonly fromColumns: readonly Column[];
  readonly query: LimitedSource;
  readonly columns: readonly Column[];
  readonly aggregation?: Aggregation;
  readonly branches: readonly Branch[];
  /** Whether rows above that hold one key have to get the very same records. */
  readonly sharesRecords: boolean;
}

/** With more columns, a row that many others point at is better sent once. */
const MAX_JOINED_COLUMNS = 4;

/** The part that a branch takes its keys from. */
export interface Parent {
  readonly name: string;
  /** Whether it has one row at most. */
  readonly isSingle: boolean;

  /** Columns in which no two of its rows are alike, if any are known. */
  readonly uniqueKey?: readonly Column[];
}

/** A branch as a part, with what is needed to read its records. */
export interface BranchPart extends Part {
  /** The cells that say which key a record belongs to, and the columns that convert them. */
  readonly key: readonly (readonly [name: string, column: Column])[];
  /** The cell whose numbers give the order. */
  readonly rank?: string;
}

/** The keys that some branches start from, as they are stored. */
export function linksOf(branches: readonly Branch[], alias: string): Record<string, Sql> {
  const links: Record<string, Sql> = {};
  for (const { fromColumns } of branches)
    for (const column of fromColumns) links[linkName(column)] = column.of(alias);
  return links;
}

/** Adds a cell that numbers the rows in their order, and gives its name. A whole-number key is its own rank. */
export function addRank(
  cells: Record<string, Sql>,
  table: Table,
  order: readonly OrderTerm[],
  alias: string,
  sorted: Sql,
): string {
  const [key, ...rest] = table.primary;
  if (
    order.length === 0 &&
    rest.length === 0 &&
    (key?.type.kind === 'integer' || (key?.type.kind === 'bigint' && key.codec.selectsText))
  ) {
    Object.assign(cells, cellsOf([key], alias));
    return key.alias;
  }
  cells.place = countCell(sql`ROW_NUMBER() OVER (${sorted})`);
  return 'place';
}

/** A branch as the parent of those below it. */
export function asParent(query: LimitedSource, name: string, above: Parent): Parent {
  const { table, keyColumns, joins = [] } = query;
  const columns = keyColumns.map(({ column }) => column);
  const key = joins.length === 0 ? uniqueKeyOf(table) : undefined;
  return {
    name,
    isSingle: above.isSingle && key !== undefined && key.every((one) => columns.includes(one)),
    // Under a collation, two keys may find the same row.
    uniqueKey: columns.every(({ exact }) => exact) ? key : undefined,
  };
}

/** Any number of a table's rows as a parent. */
export function listAt(table: Table, name = ''): Parent {
  return { name, isSingle: false, uniqueKey: uniqueKeyOf(table) };
}

/** Whether two rows of a parent may hold the same key. */
export function hasRepeatedKeys({ isSingle, uniqueKey }: Parent, key: readonly Column[]): boolean {
  return !isSingle && !uniqueKey?.every((column) => key.includes(column));
}

/** A table's primary key. What a view declares as one may repeat. */
export function uniqueKeyOf({ metadata, primary }: Table): readonly Column[] | undefined {
  return metadata.tableType === 'view' || primary.length === 0 ? undefined : primary;
}

/** Whether a branch is a figure or a few columns for each row of a list, and travels best in that row. */
export function isJoined(branch: Branch, parent: Parent): boolean {
  const { query, columns, aggregation, branches, sharesRecords } = branch;
  if (!query.table.schema.dialect.combiner!.joinsParts || parent.isSingle) return false;
  if (!isFoundByList(branch)) return false;
  return (
    aggregation !== undefined ||
    (!sharesRecords &&
      branches.length === 0 &&
      columns.length <= MAX_JOINED_COLUMNS &&
      query.order === undefined &&
      query.limit === undefined &&
      asParent(query, '', { ...parent, isSingle: true }).isSingle)
  );
}

/** Writes a branch's select. `holder` names the part with the cells of its parent. */
export function branchPart(
  branch: Branch,
  name: string,
  parent: Parent,
  holder = parent.name,
): BranchPart {
  const from = sourceOf(branch, parent);
  if (!isJoined(branch, parent)) return partOf(branch, name, from);
  const joinedTo = { name: holder, link: linkName(branch.fromColumns[0]), key: from.groups };
  return { ...partOf(branch, name, { ...from, keyCells: {}, key: [] }), joinedTo };
}

function partOf(
  { query, columns, aggregation, branches }: Branch,
  name: string,
  { source, alias, linkAlias, keyCells, key, groups, isPerKey }: BranchSource,
): BranchPart {
  if (aggregation) {
    const figures = isPerKey
      ? { tally: existsForKey(query, aggregation.column) }
      : aggregateCells(aggregation, alias);
    const grouped = isPerKey ? source : sql`${source} GROUP BY ${groups}`;
    return { name, cells: { ...keyCells, ...figures }, links: {}, source: grouped, key };
  }
  const table = query.joins?.at(-1)?.to ?? query.table;
  const cells = { ...keyCells, ...cellsOf(columns, alias) };
  const links = linksOf(branches, alias);
  const sorted = orderClause(table, query.order ?? [], alias, linkAlias);
  if (query.limit === undefined || isPerKey) {
    const rank = query.order && addRank(cells, table, query.order, alias, sorted);
    return { name, cells, links, source, key, rank };
  }
  cells.place = sql`ROW_NUMBER() OVER (PARTITION BY ${groups}${sorted})`;
  const numbered = sql`SELECT ${listOfCells({ ...cells, ...links })}${source}`;
  const outside = (inner: Cells): Cells =>
    Object.fromEntries(
      Object.entries(inner).map(([name, cell]) => [name, { ...cell, ...raw(`w.${name}`) }]),
    );
  const first = sql` FROM (${numbered}) w WHERE w.place <= ${raw(`${query.limit}`)}`;
  return { name, cells: outside(cells), links: outside(links), source: first, key, rank: 'place' };
}

interface BranchSource extends Pick<BranchPart, 'source' | 'key'> {
  readonly alias: string;
  readonly linkAlias: string;
  readonly keyCells: Cells;
  /** The expressions that the rows of one key share. */
  readonly groups: Sql;
  /** Whether a subquery for each key finds its first rows. */
  readonly isPerKey?: boolean;
}

function takesSubqueryPerKey({ query, aggregation }: Branch): boolean {
  return aggregation
    ? aggregation.fn === 'exists' && isIndexed(query)
    : query.table.schema.dialect.inSubquery !== undefined && canStopAtLimit(query);
}

/** Whether a branch's key is one exact column, which is looked for in a list of its parents' keys. */
function isFoundByList(branch: Branch): boolean {
  const { table, keyColumns } = branch.query;
  return (
    table.schema.dialect.inSubquery !== undefined &&
    keyColumns.length === 1 &&
    keyColumns[0].column.exact &&
    !takesSubqueryPerKey(branch)
  );
}

function sourceOf(branch: Branch, parent: Parent): BranchSource {
  const { query, fromColumns, aggregation } = branch;
  const { dialect } = query.table.schema;
  const isPerKey = takesSubqueryPerKey(branch);
  const [{ column }] = query.keyColumns;
  const linkOf = (from: Column): string => `${parent.name}.${linkName(from)}`;
  const fromParent = ` FROM ${parent.name}`;
  if (isFoundByList(branch)) {
    const { from, tests, keyTargets, aliases } = layOut(query);
    const [target] = keyTargets;
    const keys = raw(`SELECT ${linkOf(fromColumns[0])}${fromParent}`);
    let hasKey = sql`${target} IN (${keys})`;
    if (parent.isSingle) hasKey = sql`${target} = (${keys})`;
    else if (isIndexed(query)) hasKey = dialect.inSubquery!(target, keys);
    const cell = query.joins?.length ? 'k0' : column.alias;
    return {
      ...aliases,
      source: sql`${from}${whereClause([hasKey, ...tests])}`,
      keyCells: { [cell]: cellOf(column, target.text) },
      key: [[cell, column]],
      groups: target,
    };
  }
  // Keys that only a collation takes for equal stay apart, so that each parent finds its own.
  const items = fromColumns.flatMap((from, index) => [
    [linkOf(from), `v${index}`],
    ...(from.exact ? [] : [[dialect.combiner!.spelling(linkOf(from)), `s${index}`]]),
  ]);
  const list = items.map((item) => item.join(' AS ')).join(', ');
  const distinct = hasRepeatedKeys(parent, fromColumns) ? 'DISTINCT ' : '';
  const keyTable = raw(`(SELECT ${distinct}${list}${fromParent}) v`);
  const { from, tests, aliases } = layOut(query, keyTable);
  let source = sql`${from}${whereClause(tests)}`;
  if (isPerKey)
    source = aggregation ? sql` FROM ${keyTable}` : firstRowsOfKeys(query, keyTable, aliases.alias);
  return {
    ...aliases,
    source,
    keyCells: Object.fromEntries(
      fromColumns.map((one, index) => [`k${index}`, cellOf(one, `v.v${index}`)]),
    ),
    key: fromColumns.map((one, index) => [`k${index}`, one]),
    groups: joinSql(items.map(([, item]) => raw(`v.${item}`))),
    isPerKey,
  };
}

/** The name that a part gives a column for the parts below it. */
function linkName({ index }: Column): string {
  return `l${index}`;
}
