import type { Cells, Part } from '../dialects/combiner.js';
import { bindValues, type Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import { cellsOf, countCell } from '../sql/cells.js';
import type { Condition } from '../sql/conditions.js';
import { firstRows, fromKeys, type Stretch, walksIndex } from '../sql/first-rows.js';
import { and, joinSql, raw, ROOT_ALIAS, sql, type Sql } from '../sql/fragment.js';
import { orderClause } from '../sql/order-by.js';
import { gap } from '../sql/template.js';
import { fromWhere } from '../statements/select.js';
import { addRank, type Branch, isJoined, linksOf, type Parent, uniqueKeyOf } from './branch.js';

/** The rows at the top of a combined statement, by their primary keys or as a page. */
export interface TopRows {
  readonly table: Table;
  readonly condition: Condition;
  readonly rows: { keys: readonly (readonly unknown[])[] } | Page;
  readonly columns: readonly Column[];
  /** Expressions on `ROOT_ALIAS` that are selected besides. */
  readonly cells?: Cells;
  /** Also counts every row that meets this. */
  readonly counted?: Condition;
  /** Whether finding the page takes a look at all of those rows, so that one scan can count them too. */
  readonly scansAll?: boolean;
}

type Page = Omit<Stretch, 'table' | 'condition'>;

/** What fills the gaps in the parts at the top. */
export interface TopInput {
  readonly top: TopRows;
  /** The condition, written out for `ROOT_ALIAS`. */
  readonly test: Sql;
}

const PAGE = `${ROOT_ALIAS}page`;

/** Text that is the same for the top rows of one table if `topParts` gives the same for them. */
export function shapeOf(top: TopRows): string {
  const { rows, columns, cells = {}, counted } = top;
  const kind = 'keys' in rows ? 'keys' : rows.order.length > 0 ? 'sorted' : 'page';
  const names = [...columns.map(({ index }) => index), ...Object.keys(cells)];
  return `${kind} ${isOneRow(top)} ${Boolean(counted)} ${countsWithPage(top)} ${isReadInOnePass(top)} ${names.join()}`;
}

/** The parts for the rows at the top, the last of which has their cells. */
export function topParts(
  top: TopRows,
  columns: readonly Column[],
  branches: readonly Branch[],
): { parts: Part[]; parent: Parent; rank?: string } {
  const { table, rows } = top;
  const name = `${ROOT_ALIAS}p0`;
  const cells = cellsOf(columns, ROOT_ALIAS);
  for (const cell in top.cells) cells[cell] ??= gap((input: TopInput) => input.top.cells![cell]);
  const links = linksOf(branches, ROOT_ALIAS);
  const isSingle = isOneRow(top);
  const source = gap(sourceOf);
  const { runsPartsOnce } = table.schema.dialect.combiner!;
  const isShared = branches.length > 1;
  const part = { name, cells, links, source, isShared, isLarge: !isSingle };
  const parent = { name, isSingle, uniqueKey: uniqueKeyOf(table) };
  if ('keys' in rows) return { parts: [part], parent };

  const sorted = gap((input: TopInput) =>
    orderClause(table, (input.top.rows as Page).order, ROOT_ALIAS),
  );
  const rank = isSingle ? undefined : addRank(cells, table, rows.order, ROOT_ALIAS, sorted);
  const hasTotal = countsWithPage(top);
  if (runsPartsOnce && !cells.place && !hasTotal)
    return { parts: [{ ...part, isPage: true }], parent, rank };
  if (!hasTotal && isReadInOnePass(top)) {
    const page = gap((input: TopInput) => {
      const sortedBy = (input.top.rows as Page).order.map(({ column }) => column!);
      const list = [...new Set([...columns, ...sortedBy])].map((column) => column.of(ROOT_ALIAS));
      return sql` FROM (SELECT ${joinSql(list)}${sourceOf(input)}) ${raw(ROOT_ALIAS)}`;
    });
    return { parts: [{ ...part, source: page, isPage: true }], parent, rank };
  }
  // The keys of the page are found first, so that only its own rows are numbered.
  for (const key of table.primary) links[key.alias] = key.of(ROOT_ALIAS);
  if (hasTotal) links.total = raw('COUNT(*) OVER ()');
  const joined = branches.filter((branch) => isJoined(branch, parent));
  const parts = [
    { name: PAGE, cells: {}, links, source, isPage: true },
    { ...part, links: linksOf(joined, ROOT_ALIAS), source: fromKeys(table, raw(PAGE), ROOT_ALIAS) },
  ];
  return { parts, parent: { ...parent, name: PAGE }, rank };
}

/** The part that counts the rows of all pages. */
export function countPart(top: TopRows): Part {
  const name = `${ROOT_ALIAS}count`;
  const source = gap(({ top: { table, counted } }: TopInput) =>
    fromWhere(table, counted!(ROOT_ALIAS)),
  );
  if (!countsWithPage(top)) return { name, cells: { n: countCell('COUNT(*)') }, links: {}, source };
  // A page past the last has no row to carry the total.
  const n = countCell(sql`COALESCE(MAX(total), (SELECT COUNT(*)${source}))`);
  return { name, cells: { n }, links: {}, source: raw(` FROM ${PAGE}`) };
}

function countsWithPage({ table, rows, counted, scansAll }: TopRows): boolean {
  if (!counted || !scansAll || 'keys' in rows || !table.schema.dialect.combiner!.runsPartsOnce)
    return false;
  return !walksIndex({ table, condition: counted, ...rows });
}

/** Whether an index gives a page's rows with none to sort or skip, so that finding their keys first saves nothing. */
function isReadInOnePass({ table, rows, columns }: TopRows): boolean {
  if ('keys' in rows || rows.offset > 0 || !table.schema.dialect.combiner!.runsPartsOnce)
    return false;
  const { order } = rows;
  const isStored = (column: Column | undefined): boolean => !!column && !column.metadata.query;
  return (
    columns.every(isStored) &&
    order.every(({ joins, column }) => joins.length === 0 && isStored(column)) &&
    (order.length === 0 || table.hasIndexWith(order[0].column!))
  );
}

function isOneRow({ table, rows }: TopRows): boolean {
  if (!('keys' in rows)) return rows.limit === 1;
  return rows.keys.length === 1 && uniqueKeyOf(table) !== undefined;
}

function sourceOf({ top: { table, rows }, test }: TopInput): Sql {
  return 'keys' in rows
    ? fromWhere(table, and([hasKey(table, rows.keys), test]))
    : firstRows({ table, condition: () => test, ...rows }, ROOT_ALIAS);
}

function hasKey(
  { primary, schema: { dialect } }: Table,
  keys: readonly (readonly unknown[])[],
): Sql {
  const [first] = primary;
  if (primary.length > 1)
    return dialect.tupleIn(
      primary,
      keys.map((key) => bindValues(primary, key)),
    );
  return keys.length === 1
    ? sql`${first.of(ROOT_ALIAS)} = ${bindValues(primary, keys[0])}`
    : dialect.inList(
        first.of(ROOT_ALIAS),
        keys.map(([value]) => first.toDatabase(value)),
      );
}
