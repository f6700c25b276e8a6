import type { Branch } from '../../orm/combined/branch.js';
import { selectTree, type Tree } from '../../orm/combined/select-tree.js';
import type { RowSet } from '../../orm/entities/row-set.js';
import type { Column } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import { allOf, isFindable } from '../../orm/sql/conditions.js';
import { FALSE, ROOT_ALIAS } from '../../orm/sql/fragment.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import type { Call } from '../../plan/model/call.js';
import type { AnyObject } from '../../values/objects.js';
import { visibilityConditions } from '../scope-to-sql.js';
import { Prefetched, type Fetched } from './prefetched.js';
import { canCombine, isPlainKey, type Wanted } from './wanted.js';

/** Past these sizes a round trip is a small share of the time, and separate statements take less memory. */
export const MAX_TOP_ROWS = 1000;
const MAX_ROWS = 50_000;
/** MariaDB takes 64 common table expressions. */
const MAX_BRANCHES = 60;

/** Fetches rows and all that is wanted below them in one statement, unless they are too many. */
export async function prefetch(
  call: Call,
  top: Omit<Tree, 'branches'>,
  wanted: readonly Wanted[],
): Promise<{ prefetched: Prefetched; count?: number } | undefined> {
  const branchOf = new Map<Wanted, Branch>();
  const hidden = new Set<Wanted>();
  const branchesOf = async (level: readonly Wanted[]): Promise<Branch[]> => {
    const branches: Branch[] = [];
    for (const one of level) {
      if (branchOf.size >= MAX_BRANCHES) break;
      const { relationQuery, aggregation } = one;
      const [first, ...joins] = relationQuery.joins;
      const [onFirst, ...onRest] = await visibilityConditions(relationQuery, call.context);
      const conditions = [allOf([isFindable(first.to), onFirst]), ...onRest];
      if (conditions.some((condition) => condition(ROOT_ALIAS) === FALSE)) {
        hidden.add(one);
        continue;
      }
      const order = relationQuery.joins.some(({ many }) => many) ? relationQuery.order : undefined;
      const keyColumns = ownColumns(first.toColumns);
      const query = {
        table: first.to,
        keyColumns,
        joins,
        conditions,
        order,
        limit: relationQuery.limit,
      };
      const columns = withKeysOf(one.below, one.columns);
      const branch = {
        fromColumns: first.fromColumns,
        query,
        columns,
        aggregation,
        branches: [] as Branch[],
      };
      branchOf.set(one, branch);
      branch.branches = await branchesOf(one.below);
      branches.push(branch);
    }
    return branches;
  };
  const branches = await branchesOf(wanted);
  const columns = withKeysOf(wanted, [...top.columns, ...top.table.primary]);
  // The statement selects one row more, which tells whether there are too many.
  const maxRows = Math.min(MAX_ROWS, (call.settings.limits.responseObjects ?? Infinity) - 1);
  const found = await selectTree(call.session!, { ...top, columns, branches }, maxRows);
  if (!found) return undefined;

  const fetched: Fetched[] = [];
  const collect = (level: readonly Wanted[], parents: readonly AnyObject[]): void => {
    for (const one of level) {
      const own = hidden.has(one)
        ? { key: [], records: [] }
        : found.branches.get(branchOf.get(one)!);
      if (!own) continue;
      fetched.push({ ...own, wanted: one, parents });
      collect(one.below, own.records);
    }
  };
  collect(wanted, found.records);
  return { prefetched: new Prefetched(top.table, found.records, fetched), count: found.count };
}

/** The same for rows that are at hand. It sends nothing where one plain statement does as well. */
export async function prefetchFor(
  call: Call,
  table: Table,
  rows: RowSet,
  wanted: readonly Wanted[],
  top?: Pick<Tree, 'condition' | 'columns'>,
): Promise<Prefetched | undefined> {
  const pays = wanted.length > (top ? 0 : 1) || wanted[0]?.below.length > 0;
  if (!pays || !canCombine(table) || rows.length > MAX_TOP_ROWS) return undefined;
  if (!table.primary.every(isPlainKey) || !rows.has(table.primary)) return undefined;
  const keys = rows.keys(table.primary).filter((key) => key !== undefined);
  if (keys.length === 0) return undefined;
  const tree = { table, rows: { keys }, condition: allOf([]), columns: [], ...top };
  return (await prefetch(call, tree, wanted))?.prefetched;
}

function withKeysOf(below: readonly Wanted[], columns: Iterable<Column>): Column[] {
  const keys = below.flatMap(({ relationQuery }) => relationQuery.joins[0].fromColumns);
  return [...new Set([...columns, ...keys])];
}
