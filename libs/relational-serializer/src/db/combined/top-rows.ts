import type { Cells, Part } from '../dialects/combiner.js';
import { bindValues, type Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import { cellsOf } from '../sql/cells.js';
import type { Condition } from '../sql/conditions.js';
import { firstRows, fromKeys, type Stretch } from '../sql/first-rows.js';
import { and, raw, ROOT_ALIAS, sql, type Sql } from '../sql/fragment.js';
import { orderClause } from '../sql/order-by.js';
import { gap } from '../sql/template.js';
import { fromWhere } from '../statements/select.js';
import { addRank, linksOf, uniqueKeyOf, type Branch, type Parent } from './branch.js';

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
  return `${kind} ${isOneRow(top)} ${Boolean(counted)} ${names.join()}`;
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
  for (const cell in top.cells) cells[cell] = gap((input: TopInput) => input.top.cells![cell]);
  const links = linksOf(branches, ROOT_ALIAS);
  const isSingle = isOneRow(top);
  const source = gap(sourceOf);
  const { correlates, runsPartsOnce } = table.schema.dialect.combiner!;
  // A count has to come back even where the row is missing.
  const isOuterRow = correlates && isSingle && !top.counted;
  const isShared = branches.length > 1;
  const part = { name, cells, links, source, isOuterRow, isShared, isLarge: !isSingle };
  const parent = { name, isSingle, isOuterRow, uniqueKey: uniqueKeyOf(table) };
  if ('keys' in rows) return { parts: [part], parent };

  const sorted = gap((input: TopInput) =>
    orderClause(table, (input.top.rows as Page).order, ROOT_ALIAS),
  );
  const rank = isSingle ? undefined : addRank(cells, table, rows.order, ROOT_ALIAS, sorted);
  if (runsPartsOnce && !cells.place) return { parts: [{ ...part, isPage: true }], parent, rank };
  // The keys of the page are found first, so that only its own rows are numbered.
  for (const key of table.primary) links[key.alias] = key.of(ROOT_ALIAS);
  const parts = [
    { name: PAGE, cells: {}, links, source, isPage: true },
    { ...part, links: {}, source: fromKeys(table, raw(PAGE), ROOT_ALIAS) },
  ];
  return { parts, parent: { ...parent, name: PAGE }, rank };
}

/** The part that counts the rows of all pages. */
export function countPart(): Part {
  const source = gap(({ top }: TopInput) => fromWhere(top.table, top.counted!(ROOT_ALIAS)));
  return { name: `${ROOT_ALIAS}count`, cells: { n: raw('COUNT(*)') }, links: {}, source };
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
