import type { AnyObject } from '../../values/objects.js';
import { bindValues, type Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import type { Condition } from '../sql/conditions.js';
import { firstRows, fromKeys, type Stretch } from '../sql/first-rows.js';
import { and, FALSE, raw, ROOT_ALIAS, sql, type Sql } from '../sql/fragment.js';
import { withSharedParameters } from '../sql/raw-operator.js';
import { boundBytes } from '../statements/batches.js';
import { fromWhere } from '../statements/select.js';
import {
  addRank,
  branchPart,
  cellsOf,
  linksOf,
  type Branch,
  type BranchPart,
  type Parent,
} from './branch.js';
import type { Part } from '../dialects/combiner.js';

/** Rows of one table, by their primary keys or as a page, with the relations below them. */
export interface Tree {
  readonly table: Table;
  readonly condition: Condition;
  readonly rows: { keys: readonly (readonly unknown[])[] } | Omit<Stretch, 'table' | 'condition'>;
  readonly columns: readonly Column[];
  readonly branches: readonly Branch[];
  /** Also counts every row that meets the condition. */
  readonly counts?: boolean;
}

/** The records of a branch, in its order. */
export interface BranchRecords extends Pick<BranchPart, 'key'> {
  readonly records: readonly AnyObject[];
}

/** All that one statement has found of a tree. */
export interface TreeRecords {
  readonly records: readonly AnyObject[];
  readonly count?: number;
  readonly branches: ReadonlyMap<Branch, BranchRecords>;
}

/** SQLite takes 2,000 columns and PostgreSQL 1,664. */
const MAX_CELLS = 1500;
const PAGE = `${ROOT_ALIAS}page`;

/**
 * Selects a whole tree in one statement. It gives nothing where the tree has more than `maxRows`
 * rows, or does not fit a statement.
 */
export async function selectTree(
  session: Session,
  tree: Tree,
  maxRows: number,
): Promise<TreeRecords | undefined> {
  const { dialect, dataSource, maxStatementBytes } = session.schema;
  const combiner = dialect.combiner!;
  const test = tree.condition(ROOT_ALIAS);
  if (test === FALSE) return { records: [], count: 0, branches: new Map() };
  const { parts, parent, rank } = rootParts(tree, test);
  const rootAt = parts.length - 1;
  if (tree.counts) {
    const source = fromWhere(tree.table, test);
    parts.push({ name: `${ROOT_ALIAS}count`, cells: { n: raw('COUNT(*)') }, links: {}, source });
  }
  const placed: [Branch, BranchPart, number][] = [];
  const add = (branches: readonly Branch[], above: Parent): void => {
    for (const branch of branches) {
      const part = branchPart(branch, `${ROOT_ALIAS}p${parts.length}`, above);
      placed.push([branch, part, parts.push(part) - 1]);
      add(branch.branches, { name: part.name, isSingle: above.isSingle && findsOneRow(branch) });
    }
  };
  add(tree.branches, parent);

  const statement = withSharedParameters(combiner.combine(parts, maxRows));
  const fits =
    parts.reduce((sum, { cells }) => sum + Object.keys(cells).length, 0) <= MAX_CELLS &&
    statement.values.length <= dialect.maxParameters &&
    3 * statement.text.length + boundBytes(statement.values) <= maxStatementBytes;
  if (!fits) return undefined;
  const found = combiner.split(await session.select(statement), parts, dataSource.driver);
  if (found.reduce((sum, { length }) => sum + length, 0) > maxRows) return undefined;
  return {
    records: sorted(found[rootAt], rank),
    count: tree.counts ? Number(found[rootAt + 1][0].n) : undefined,
    branches: new Map(
      placed.map(([branch, part, at]) => [
        branch,
        { key: part.key, records: sorted(found[at], part.rank) },
      ]),
    ),
  };
}

/** The parts for the rows at the top, the last of which has their cells. */
function rootParts(tree: Tree, test: Sql): { parts: Part[]; parent: Parent; rank?: string } {
  const { table, rows, columns, branches } = tree;
  const name = `${ROOT_ALIAS}p0`;
  const cells = cellsOf(columns, ROOT_ALIAS);
  const links = linksOf(branches, ROOT_ALIAS);
  if ('keys' in rows) {
    const source = fromWhere(table, and([hasKey(table, rows.keys), test]));
    const isSingle = rows.keys.length === 1 && table.metadata.tableType !== 'view';
    return { parts: [{ name, cells, links, source }], parent: { name, isSingle } };
  }
  const isSingle = rows.limit === 1;
  const rank = isSingle ? undefined : addRank(cells, table, rows.order, ROOT_ALIAS);
  const source = firstRows({ ...rows, table, condition: () => test }, ROOT_ALIAS);
  if (table.schema.dialect.combiner!.runsPartsOnce && !cells.place)
    return {
      parts: [{ name, cells, links, source, isPage: true }],
      parent: { name, isSingle },
      rank,
    };
  // The keys of the page are found first, so that only its own rows are numbered.
  for (const key of table.primary) links[key.alias] = key.of(ROOT_ALIAS);
  const parts = [
    { name: PAGE, cells: {}, links, source, isPage: true },
    { name, cells, links: {}, source: fromKeys(table, raw(PAGE), ROOT_ALIAS) },
  ];
  return { parts, parent: { name: PAGE, isSingle }, rank };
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

/** Whether a branch goes to the primary key of a table, and no further. */
function findsOneRow({ query: { table, keyColumns, joins } }: Branch): boolean {
  return (
    !joins?.length &&
    table.metadata.tableType !== 'view' &&
    table.primary.every((key) => keyColumns.some(({ column }) => column === key))
  );
}

function sorted(records: AnyObject[], rank: string | undefined): AnyObject[] {
  return rank ? records.sort((a, b) => Number(a[rank]) - Number(b[rank])) : records;
}
