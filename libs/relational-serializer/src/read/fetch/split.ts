import { asParent, hasRepeatedKeys, listAt, type Parent } from '../../db/combined/branch.js';
import type { KeyedSelect } from '../../db/combined/keyed-selects.js';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { canStopAtLimit } from '../../db/statements/per-key.js';
import { type RelationQuery, targetTableOf } from '../../plan/model/plan.js';
import { BoundedCache } from '../../values/bounded-cache.js';
import { memoField, type Memoized } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import { hasScopeOrFilter } from '../scope-to-sql.js';
import type { FetchBranch, FetchNode } from './fetch-tree.js';

/** Branches that one statement fetches. Each but the `first` hangs from another of them. */
export interface CombinedQuery extends Memoized {
  readonly first: readonly FetchBranch[];
  readonly all: ReadonlySet<FetchBranch>;
}

/** A branch, with what a statement has to do to reach it. */
interface Step {
  readonly branch: FetchBranch;
  readonly from: Parent;
  /** The tables on the way, from the top to the rows that it starts at. */
  readonly tables: readonly Table[];
  /** How often keys on the way, its own too, have to be made distinct. */
  readonly distincts: number;
}

/** Past this many rows a round trip is a small share of the time, and separate statements take less memory. */
export const MAX_TOP_ROWS = 1000;
/** A branch that comes back to a table guesses that the rows go on, and is priced to match. */
const PRICE_OF_A_CYCLE = 3;
/** The most ways to split that are kept for one node. */
const MAX_SPLITS = 16;

const firstShares = memoField<CombinedQuery | null>();
const splits = memoField<BoundedCache<string, readonly CombinedQuery[]>>();

/** Whether a table's rows can be at the top of a combined statement. */
export function canCombine(table: Table): boolean {
  const { schema, primary } = table;
  return schema.dialect.combiner !== undefined && primary.length > 0 && keepsTypes(table);
}

/** Whether a select by keys is small and plain enough to share a statement with others. */
export function canJoinOthers({ query, keys }: KeyedSelect): boolean {
  return keys.length <= MAX_TOP_ROWS && canCombine(query.table);
}

/** Whether such a statement can find rows that are at hand again, by their primary keys. */
export function canCombineByKey(table: Table | undefined): table is Table {
  return table !== undefined && canCombine(table) && table.primary.every(isPlainKey);
}

/** Whether the foreign keys of the rows above are all that a branch shows. */
export function isForeignKeyOnly(branch: FetchBranch): boolean {
  if (branch.aggregation || !branch.relationQuery.joins[0].owning) return false;
  return isAnsweredByForeignKey(branch.relationQuery, branch.node.columns, branch.node.hasEntities);
}

/** Whether that is so, and nothing lies below it. */
export function needsNoSelect(branch: FetchBranch): boolean {
  return isForeignKeyOnly(branch) && branch.node.branches.length === 0;
}

/** Why a branch takes a statement of its own on a database that combines others, if it does. */
export function whyApart({ relationQuery }: FetchBranch): string | undefined {
  const { order, limit } = relationQuery;
  const [first, ...joins] = relationQuery.joins;
  if (![...first.fromColumns, ...first.toColumns].every(isPlainKey))
    return 'its key is of a type that has to be read first';
  if (!keepsTypes(targetTableOf(relationQuery))) return 'it has a column of no known type';
  const query = { table: first.to, keyColumns: ownColumns(first.toColumns), joins, order, limit };
  return !first.to.schema.dialect.inSubquery && canStopAtLimit(query)
    ? 'this database needs the keys first to stop at a `limit`'
    : undefined;
}

/**
 * Splits some branches of a node into statements, each within its dialect's budget. A statement
 * takes as many whole levels as fit. What lies deeper is split in turn, if rows reach it.
 */
export function split(node: FetchNode, branches: readonly FetchBranch[]): readonly CombinedQuery[] {
  return cached(
    splits(node, () => new BoundedCache(MAX_SPLITS)),
    branches.map((branch) => node.branches.indexOf(branch)).join(),
    () => splitAnew(node.table!, branches),
  );
}

/** The branches that the statement which finds a node's rows fetches with them, if any. */
export function firstShareOf(node: FetchNode): CombinedQuery | undefined {
  return firstShares(node, () => split(node, ungated(node))[0] ?? null) ?? undefined;
}

/** The branches of a node that wait for no predicate. */
export function ungated({ branches }: FetchNode): FetchBranch[] {
  return branches.filter(({ gate }) => !gate);
}

function splitAnew(table: Table, branches: readonly FetchBranch[]): CombinedQuery[] {
  const { budget, costOf } = table.schema.dialect.combiner!;
  const priceOf = (steps: readonly Step[]): number =>
    steps.reduce((sum, { branch, tables, distincts }) => {
      const isCycle = tables.includes(targetTableOf(branch.relationQuery));
      return sum + costOf(tables.length, distincts) * (isCycle ? PRICE_OF_A_CYCLE : 1);
    }, 0);
  const groups: Step[][] = [];
  for (const step of stepsTo(branches, listAt(table), [table], 0)) {
    const last = groups.at(-1);
    if (last && priceOf([...last, step]) <= budget) last.push(step);
    else groups.push([step]);
  }
  return groups.map((first) => {
    const steps = [...first];
    for (
      let level = first.flatMap(stepsBelow);
      level.length > 0;
      level = level.flatMap(stepsBelow)
    ) {
      if (priceOf(steps) + priceOf(level) > budget) break;
      steps.push(...level);
    }
    return {
      first: first.map(({ branch }) => branch),
      all: new Set(steps.map(({ branch }) => branch)),
      memos: [],
    };
  });
}

function stepsTo(
  branches: readonly FetchBranch[],
  from: Parent,
  tables: readonly Table[],
  distinctsAbove: number,
): Step[] {
  return branches.flatMap((branch) => {
    if (whyApart(branch) || needsNoSelect(branch)) return [];
    const [{ fromColumns }] = branch.relationQuery.joins;
    const distincts = distinctsAbove + Number(hasRepeatedKeys(from, fromColumns));
    return { branch, from, tables, distincts };
  });
}

function stepsBelow({ branch, from, tables, distincts }: Step): Step[] {
  if (branch.aggregation) return [];
  const { node, relationQuery } = branch;
  const [first, ...joins] = relationQuery.joins;
  const source = { table: first.to, keyColumns: ownColumns(first.toColumns), joins };
  return stepsTo(ungated(node), asParent(source, '', from), [...tables, node.table!], distincts);
}

/** Whether a key that the database returns for a column is sure to match the one that was asked for. */
function isPlainKey({ exact, type }: Column): boolean {
  return exact || type.kind === 'text';
}

/** Whether a table's values come out of a combined statement as they do out of their own. */
function keepsTypes({ schema, columns }: Table): boolean {
  return !schema.dialect.combiner?.altersTypes || !columns.some(({ codec }) => codec.isUnknown);
}

/** Whether the parents' foreign keys are all that is wanted, and nothing could hide the target. */
export function isAnsweredByForeignKey(
  relationQuery: RelationQuery,
  columns: readonly Column[],
  entities: boolean,
): boolean {
  const [{ owning, to, toColumns, withDeleted }, ...rest] = relationQuery.joins;
  return (
    owning &&
    rest.length === 0 &&
    !hasScopeOrFilter(relationQuery) &&
    (!to.deleteDate || withDeleted === true) &&
    !entities &&
    columns.every((column) => column.exact && toColumns.includes(column))
  );
}
