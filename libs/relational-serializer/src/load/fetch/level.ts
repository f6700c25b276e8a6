import type { TopRows } from '../../orm/combined/top-rows.js';
import { RowSet } from '../../orm/entities/row-set.js';
import { allOf } from '../../orm/sql/conditions.js';
import { aggregateOf } from '../../orm/statements/aggregate.js';
import type { Call } from '../../plan/model/call.js';
import type { Member } from '../../plan/view/view.js';
import { extend } from '../../values/objects.js';
import type { ObjectCount } from '../object-count.js';
import { fromForeignKeys, selectAggregate, selectRelated, type Related } from './apart.js';
import type { Batch } from './batch.js';
import type { FetchBranch, FetchNode } from './fetch-tree.js';
import { canCombineByKey, isForeignKeyOnly, MAX_TOP_ROWS, split } from './split.js';
import { fetchTogether } from './together.js';

/** The rows that a branch leads to from those of a level. */
export interface Below {
  readonly level: Level;
  /** For each row above, the indexes of its rows. */
  readonly of: Related['of'];
}

/** Whether branches may share statements. All levels of a read have the same one. */
export interface Strategy {
  combines: boolean;
}

/** The rows at one node of a fetch tree, with what has been fetched below them. */
export class Level {
  private readonly fetched = new Map<FetchBranch, Below>();

  constructor(
    readonly node: FetchNode,
    readonly rows: RowSet,
    private readonly strategy: Strategy,
    /** The combined statements that may hold branches of these rows. */
    private batches: readonly Batch[] = [],
  ) {}

  /** Some of the rows. */
  subset(indexes: readonly number[]): Level {
    return new Level(this.node, this.rows.subset(indexes), this.strategy, this.batches);
  }

  /** Rows of a branch that came from elsewhere. */
  levelOf({ node }: FetchBranch, rows: RowSet): Level {
    return new Level(node, rows, this.strategy, this.batches);
  }

  /** Fetches the branches behind a gate, or behind none, in shared statements where that saves any. */
  async fetchAhead(call: Call, gate?: Member): Promise<void> {
    const { node, rows, strategy } = this;
    const missing = node.branches.filter(
      (branch) => branch.gate === gate && !this.batches.some((batch) => batch.has(branch)),
    );
    if (!strategy.combines || missing.length === 0 || !canCombineByKey(node.table)) return;
    for (const share of split(node, missing)) {
      const top = strategy.combines && share.all.size > 1 && topOf(node, rows);
      if (!top) continue;
      const batch = await fetchTogether(call, top, share);
      if (batch) this.batches = [...this.batches, batch];
      // The levels below would only meet the same rows again.
      else strategy.combines = false;
    }
  }

  /** The rows of a branch, fetched once. `count` bounds how many a statement of their own may find. */
  async below(call: Call, branch: FetchBranch, count?: ObjectCount): Promise<Below> {
    let below = this.fetched.get(branch);
    if (!below) {
      const { rows, of } = await this.related(call, branch, count);
      this.fetched.set(branch, (below = { level: this.levelOf(branch, rows), of }));
    }
    return below;
  }

  /** The value of an aggregate's branch for each row. */
  async figures(call: Call, branch: FetchBranch): Promise<unknown[]> {
    const aggregation = branch.aggregation!;
    const ready = this.matches(branch);
    if (!ready) return selectAggregate(call, this.rows, aggregation);
    return ready.of.map(([index]) => aggregateOf(aggregation, ready.records[index]));
  }

  private async related(call: Call, branch: FetchBranch, count?: ObjectCount): Promise<Related> {
    const { relationQuery, node } = branch;
    const { table, columns, hasEntities } = node;
    if (isForeignKeyOnly(branch)) return fromForeignKeys(call, this.rows, relationQuery);
    const session = call.session!;
    const { records, of } =
      this.matches(branch) ??
      (await selectRelated(
        count ? extend(call, { session: count.bounding(session) }) : call,
        this.rows,
        relationQuery,
        columns,
      ));
    const rows = hasEntities
      ? await RowSet.hydrated(session, table!, columns, records)
      : new RowSet(columns, records, undefined);
    return { rows, of };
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
