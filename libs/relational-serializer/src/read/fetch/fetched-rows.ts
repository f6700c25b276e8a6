import type { TopRows } from '../../db/combined/top-rows.js';
import { RowSet } from '../../db/entities/row-set.js';
import { allOf } from '../../db/sql/conditions.js';
import { aggregateOf } from '../../db/statements/aggregate.js';
import type { Matches } from '../../db/statements/keyed-query.js';
import type { AggregateContent } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import type { Member } from '../../plan/view/view.js';
import { andThen, type Awaitable } from '../../values/awaitable.js';
import { extend } from '../../values/objects.js';
import type { ObjectCount } from '../object-count.js';
import { fromForeignKeys, type Related, selectAggregate, selectRelated, stubsOf } from './apart.js';
import type { Batch } from './batch.js';
import type { FetchBranch, FetchNode } from './fetch-tree.js';
import { Repeats } from './repeats.js';
import {
  canCombineByKey,
  isForeignKeyOnly,
  MAX_TOP_ROWS,
  needsNoSelect,
  split,
  ungated,
} from './split.js';
import { fetchTogether } from './together.js';
import { addUp } from './totals.js';

/** The rows that a branch leads to from those of a level. */
export interface Below {
  readonly level: FetchedRows;
  /** For each row above, the indexes of its rows. */
  readonly of: Related['of'];
}

/** How branches are fetched. All levels of a read have the same one. */
export interface Strategy {
  /** Whether they may share statements. */
  combines: boolean;
  repeats?: Repeats;
}

/** The rows at one node of a fetch tree, with what has been fetched below them. */
export class FetchedRows {
  private readonly fetched = new Map<FetchBranch, Below>();

  constructor(
    readonly node: FetchNode,
    readonly rows: RowSet,
    private readonly strategy: Strategy,
    /** The combined statements that may hold branches of these rows. */
    private batches: readonly Batch[] = [],
  ) {}

  /** Some of the rows. */
  subset(indexes: readonly number[]): FetchedRows {
    return new FetchedRows(this.node, this.rows.subset(indexes), this.strategy, this.batches);
  }

  /** Rows of a branch that came from elsewhere. */
  levelOf({ node }: FetchBranch, rows: RowSet): FetchedRows {
    return new FetchedRows(node, rows, this.strategy, this.batches);
  }

  /** Fetches the branches behind a gate, or behind none, in shared statements where that saves any. */
  fetchAhead(operation: Operation, gate?: Member): Awaitable<void> {
    const { node, rows, strategy } = this;
    const missing = node.branches.filter(
      (branch) => branch.gate === gate && !this.batches.some((batch) => batch.has(branch)),
    );
    if (!strategy.combines || missing.length === 0 || !canCombineByKey(node.table)) return;
    if (!missing.every((branch) => this.isAtHand(branch, rows)))
      return this.fetchShared(operation, missing);
  }

  private async fetchShared(operation: Operation, missing: readonly FetchBranch[]): Promise<void> {
    const { node, rows, strategy } = this;
    const isAtHand = (branch: FetchBranch): boolean => this.isAtHand(branch, rows);
    for (const share of split(node, missing)) {
      const isWorthIt = strategy.combines && share.all.size > 1 && !share.first.every(isAtHand);
      const top = isWorthIt && topOf(node, rows);
      if (!top) continue;
      const batch = await fetchTogether(operation, top, share);
      if (batch) this.batches = [...this.batches, batch];
      // The levels below would only meet the same rows again.
      else strategy.combines = false;
    }
  }

  /** The rows of a branch, fetched once. `count` bounds how many a statement of their own may find. */
  below(operation: Operation, branch: FetchBranch, count?: ObjectCount): Awaitable<Below> {
    return (
      this.fetched.get(branch) ??
      andThen(this.related(operation, branch, count), ({ rows, of }) => {
        const below = { level: this.levelOf(branch, rows), of };
        this.fetched.set(branch, below);
        return below;
      })
    );
  }

  /** The value of an aggregate for each row. */
  figures(
    operation: Operation,
    aggregation: AggregateContent,
    count?: ObjectCount,
  ): Awaitable<unknown[]> {
    const branch = this.node.branchOf(aggregation);
    if (!branch.aggregation)
      return andThen(this.below(operation, branch, count), ({ level: { rows }, of }) =>
        addUp(aggregation, { rows, of }),
      );
    const asMatches = (values: readonly unknown[]): Matches => ({
      records: values.map((value) => ({ value })),
      of: values.map((_, at) => [at]),
    });
    const found = this.onceInRead(branch, () => {
      const ready = this.matches(branch);
      return ready
        ? asMatches(ready.of.map((indexes) => aggregateOf(aggregation, ready.records[indexes[0]])))
        : selectAggregate(operation, this.rows, aggregation).then(asMatches);
    });
    return andThen(found, ({ records, of }) =>
      of.map((indexes) =>
        indexes.length === 0 ? aggregateOf(aggregation, undefined) : records[indexes[0]].value,
      ),
    );
  }

  private get repeats(): Repeats {
    return (this.strategy.repeats ??= new Repeats());
  }

  /** Whether a branch of some rows takes no statement, since the read has all that it would select. */
  private isAtHand(branch: FetchBranch, parents: RowSet): boolean {
    if (needsNoSelect(branch)) return true;
    if (!isForeignKeyOnly(branch)) return this.repeats.has(branch, parents);
    const [join] = branch.relationQuery.joins;
    if (!parents.has(join.fromColumns)) return false;
    const { rows } = stubsOf(parents, join);
    return rows.length > 0 && ungated(branch.node).every((below) => this.isAtHand(below, rows));
  }

  /** The records of a branch, unless the read has fetched them at another place already. */
  private onceInRead(branch: FetchBranch, fetch: () => Awaitable<Matches>): Awaitable<Matches> {
    return (
      this.repeats.matches(branch, this.rows) ??
      andThen(fetch(), (found) => {
        this.repeats.keep(branch, this.rows, found);
        return found;
      })
    );
  }

  private related(
    operation: Operation,
    branch: FetchBranch,
    count?: ObjectCount,
  ): Awaitable<Related> {
    const { relationQuery, node } = branch;
    const { table, columns, hasEntities } = node;
    if (isForeignKeyOnly(branch)) return fromForeignKeys(operation, this.rows, relationQuery);
    const session = operation.session!;
    const found = this.onceInRead(
      branch,
      () =>
        this.matches(branch) ??
        selectRelated(
          count ? extend(operation, { session: count.bounding(session) }) : operation,
          this.rows,
          relationQuery,
          columns,
        ),
    );
    return andThen(found, ({ records, of }) =>
      hasEntities
        ? andThen(RowSet.hydrated(session, table!, columns, records), (rows) => ({ rows, of }))
        : { rows: new RowSet(columns, records, undefined), of },
    );
  }

  private matches(branch: FetchBranch): ReturnType<Batch['matches']> {
    return this.batches.find((batch) => batch.has(branch))?.matches(branch, this.rows);
  }
}

/** Rows that are at hand as the top of a combined statement, if they can be. */
export function topOf(
  { table }: FetchNode,
  rows: RowSet,
  columns: TopRows['columns'] = [],
  condition = allOf([]),
): TopRows | undefined {
  if (!canCombineByKey(table) || rows.length > MAX_TOP_ROWS || !rows.has(table.primary))
    return undefined;
  const keys = rows.keys(table.primary).filter((key) => key !== undefined);
  return keys.length > 0 ? { table, rows: { keys }, condition, columns } : undefined;
}
