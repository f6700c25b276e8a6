import type { Branch } from '../../db/combined/branch.js';
import { shapeOf, type TopRows } from '../../db/combined/top-rows.js';
import {
  type BranchRecords,
  conditionAt,
  TreeStatement,
} from '../../db/combined/tree-statement.js';
import type { Column } from '../../db/schema/column.js';
import { allOf, type Condition, isReachable } from '../../db/sql/conditions.js';
import { FALSE, ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import { withoutIdleJoin } from '../../db/statements/aggregate.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import type { Operation } from '../../plan/operation.js';
import { andThen, type Awaitable, mapInTurn } from '../../values/awaitable.js';
import { BoundedCache } from '../../values/bounded-cache.js';
import { memoField } from '../../values/memo.js';
import { type AnyObject, cached, isThenable } from '../../values/objects.js';
import { hasScopeOrFilter, visibilityConditions } from '../scope-to-sql.js';
import { Batch, type BranchResult } from './batch.js';
import type { FetchBranch } from './fetch-tree.js';
import type { CombinedQuery } from './split.js';

/** Past this many rows in all, separate statements take less memory. */
export const MAX_ROWS = 50_000;
/** The most statements that are kept for one share. */
const MAX_SHAPES = 16;
const NO_BRANCHES: CombinedQuery = { first: [], all: new Set(), memos: [] };
const NO_RECORDS: BranchRecords = { key: [], records: [] };

/** A statement, with the select in it that fetches each branch. */
interface Compiled {
  readonly statement: TreeStatement;
  readonly selects: ReadonlyMap<FetchBranch, Branch>;
}

/** What the scopes and filters of a share's branches say to one request. */
export interface Visibility {
  /** The conditions that some rows meet and others do not. */
  readonly conditions: Condition[];
  /** For each join of a branch, its index in `conditions`, or -1 where every row passes. */
  readonly places: Map<FetchBranch, number[]>;
  /** The branches of which the user sees no row. */
  readonly hidden: FetchBranch[];
  /** All of this that decides how the statement is written. */
  shape: string;
}

const compiled = memoField<BoundedCache<string, Compiled>>();

/** Asks the scopes and filters of some branches. */
export function visibilityOf(operation: Operation, share: CombinedQuery): Awaitable<Visibility> {
  const visibility: Visibility = { conditions: [], places: new Map(), hidden: [], shape: '' };
  return andThen(askScopes(operation, share, share.first, visibility), () => visibility);
}

/**
 * Fetches rows and a share of the branches below them in one statement, unless that holds too much.
 * Given their `visibility`, it asks for the statement at once.
 */
export async function fetchTogether(
  operation: Operation,
  top: TopRows,
  share = NO_BRANCHES,
  asked?: Visibility,
): Promise<Batch | undefined> {
  const asking = asked ?? visibilityOf(operation, share);
  const visibility = isThenable(asking) ? await asking : asking;
  // The statement selects one row more, which tells whether there are too many.
  const maxRows = Math.min(MAX_ROWS, (operation.settings.limits.responseObjects ?? Infinity) - 1);
  const { statement, selects } = cached(
    compiled(share === NO_BRANCHES ? top.table : share, () => new BoundedCache(MAX_SHAPES)),
    `${shapeOf(top)} ${maxRows} ${visibility.shape}`,
    () => compile(top, share, visibility, maxRows),
  );
  const found = await statement.run(operation.session!, top, visibility.conditions);
  if (!found) return undefined;

  const results = new Map<FetchBranch, BranchResult>();
  const collect = (level: readonly FetchBranch[], parents: readonly AnyObject[]): void => {
    for (const branch of level) {
      const { key, rank, records, isJoined } =
        found.branches.get(selects.get(branch)!) ?? NO_RECORDS;
      results.set(branch, { key, rank, records, isJoined, parents });
      if (records.length > 0) collect(below(share, branch), records);
    }
  };
  collect(share.first, found.records);
  return new Batch(top.table, found.records, results, found.count);
}

function below({ all }: CombinedQuery, branch: FetchBranch): FetchBranch[] {
  return branch.aggregation ? [] : branch.node.branches.filter((one) => all.has(one));
}

function askScopes(
  operation: Operation,
  share: CombinedQuery,
  level: readonly FetchBranch[],
  into: Visibility,
): Awaitable<unknown> {
  return mapInTurn(level, (branch) => {
    const askBelow = (): Awaitable<unknown> =>
      askScopes(operation, share, below(share, branch), into);
    if (!hasScopeOrFilter(branch.relationQuery)) return askBelow();
    return andThen(visibilityConditions(branch.relationQuery, operation.context), (conditions) => {
      const tests = conditions.map((condition) => condition(ROOT_ALIAS));
      if (tests.includes(FALSE)) {
        into.hidden.push(branch);
        return (into.shape += 'hidden;');
      }
      const places = tests.map((test, index) =>
        test === TRUE ? -1 : into.conditions.push(conditions[index]) - 1,
      );
      into.places.set(branch, places);
      into.shape += `${places.join()};`;
      return askBelow();
    });
  });
}

function compile(
  top: TopRows,
  share: CombinedQuery,
  { places, hidden }: Visibility,
  maxRows: number,
): Compiled {
  const selects = new Map<FetchBranch, Branch>();
  const selectsOf = (level: readonly FetchBranch[]): Branch[] =>
    level.flatMap((branch) => {
      if (hidden.includes(branch)) return [];
      const { relationQuery, aggregation } = branch;
      const [first, ...joins] = relationQuery.joins;
      const [onFirst, ...onRest] = relationQuery.joins.map((_, index) => {
        const place = places.get(branch)?.[index] ?? -1;
        return place < 0 ? allOf([]) : conditionAt(place);
      });
      const whole = {
        table: first.to,
        keyColumns: ownColumns(first.toColumns),
        joins,
        conditions: [allOf([isReachable(first), onFirst]), ...onRest],
        order: relationQuery.joins.some(({ many }) => many) ? relationQuery.order : undefined,
        limit: relationQuery.limit,
      };
      const select = {
        fromColumns: first.fromColumns,
        query: aggregation ? withoutIdleJoin(whole, aggregation) : whole,
        columns: aggregation ? [] : branch.node.columns,
        aggregation,
        branches: selectsOf(below(share, branch)),
        // The rows below a record, and the entity that is made of it, are worked out once for each record.
        sharesRecords: !aggregation && (branch.node.hasEntities || branch.node.branches.length > 0),
      };
      selects.set(branch, select);
      return select;
    });
  const keys = share.first.flatMap(({ relationQuery }) => relationQuery.joins[0].fromColumns);
  const columns: Column[] = [...new Set([...top.columns, ...top.table.primary, ...keys])];
  return { statement: new TreeStatement(top, columns, selectsOf(share.first), maxRows), selects };
}
