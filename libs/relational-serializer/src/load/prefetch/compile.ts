import type { Branch } from '../../orm/combined/branch.js';
import { shapeOf, type TopRows } from '../../orm/combined/top-rows.js';
import { conditionAt, TreeStatement } from '../../orm/combined/tree-statement.js';
import type { Column } from '../../orm/schema/column.js';
import { allOf, isFindable, type Condition } from '../../orm/sql/conditions.js';
import { FALSE, ROOT_ALIAS, TRUE } from '../../orm/sql/fragment.js';
import { withoutIdleJoin } from '../../orm/statements/aggregate.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import type { Call } from '../../plan/model/call.js';
import { BoundedCache } from '../../values/bounded-cache.js';
import { cached } from '../../values/objects.js';
import { hasScopeOrFilter, visibilityConditions } from '../scope-to-sql.js';
import type { Wanted } from './wanted.js';

/** Past this many rows in all, separate statements take less memory. */
const MAX_ROWS = 50_000;
/** MariaDB takes 64 common table expressions. */
const MAX_BRANCHES = 60;
/** The most statements that are kept for one view. */
const MAX_SHAPES = 16;

/** A statement, with the branch of it that fetches each wanted relation. */
interface Compiled {
  readonly statement: TreeStatement;
  readonly branchOf: ReadonlyMap<Wanted, Branch>;
}

/** What the scopes and filters of the wanted relations say to one request. */
interface Visibility {
  /** The conditions that some rows meet and others do not. */
  readonly conditions: Condition[];
  /** For each join of a relation, its index in `conditions`, or -1 where every row passes. */
  readonly places: Map<Wanted, number[]>;
  /** The relations of which the user sees no row. */
  readonly hidden: Wanted[];
  /** All of this that decides how the statement is written. */
  shape: string;
}

const compiled = new WeakMap<object, BoundedCache<string, Compiled>>();

/** The statement for some top rows and what is wanted below them. It is written once for each shape. */
export async function compile(
  call: Call,
  top: TopRows,
  wanted: readonly Wanted[],
): Promise<Compiled & Pick<Visibility, 'conditions' | 'hidden'>> {
  const visibility: Visibility = { conditions: [], places: new Map(), hidden: [], shape: '' };
  await askScopes(call, wanted, visibility);
  // The statement selects one row more, which tells whether there are too many.
  const maxRows = Math.min(MAX_ROWS, (call.settings.limits.responseObjects ?? Infinity) - 1);
  const owner = wanted.length > 0 ? wanted : top.table;
  const { statement, branchOf } = cached(
    cached(compiled, owner, () => new BoundedCache(MAX_SHAPES)),
    `${shapeOf(top)} ${maxRows} ${visibility.shape}`,
    () => compileAnew(top, wanted, visibility, maxRows),
  );
  return { statement, branchOf, conditions: visibility.conditions, hidden: visibility.hidden };
}

async function askScopes(call: Call, level: readonly Wanted[], into: Visibility): Promise<void> {
  for (const one of level) {
    if (hasScopeOrFilter(one.relationQuery)) {
      const conditions = await visibilityConditions(one.relationQuery, call.context);
      const tests = conditions.map((condition) => condition(ROOT_ALIAS));
      if (tests.includes(FALSE)) {
        into.hidden.push(one);
        into.shape += 'hidden;';
        continue;
      }
      const places = tests.map((test, index) =>
        test === TRUE ? -1 : into.conditions.push(conditions[index]) - 1,
      );
      into.places.set(one, places);
      into.shape += `${places.join()};`;
    }
    if (one.below.length > 0) await askScopes(call, one.below, into);
  }
}

function compileAnew(
  top: TopRows,
  wanted: readonly Wanted[],
  { places, hidden }: Visibility,
  maxRows: number,
): Compiled {
  const branchOf = new Map<Wanted, Branch>();
  const branchesOf = (level: readonly Wanted[]): Branch[] =>
    level.flatMap((one) => {
      if (branchOf.size >= MAX_BRANCHES || hidden.includes(one)) return [];
      const { relationQuery, aggregation } = one;
      const [first, ...joins] = relationQuery.joins;
      const [onFirst, ...onRest] = relationQuery.joins.map((_, index) => {
        const place = places.get(one)?.[index] ?? -1;
        return place < 0 ? allOf([]) : conditionAt(place);
      });
      const whole = {
        table: first.to,
        keyColumns: ownColumns(first.toColumns),
        joins,
        conditions: [allOf([isFindable(first.to), onFirst]), ...onRest],
        order: relationQuery.joins.some(({ many }) => many) ? relationQuery.order : undefined,
        limit: relationQuery.limit,
      };
      const query = aggregation ? withoutIdleJoin(whole, aggregation) : whole;
      const columns = withKeysOf(one.below, one.columns);
      const branches: Branch[] = [];
      const branch = { fromColumns: first.fromColumns, query, columns, aggregation, branches };
      branchOf.set(one, branch);
      branches.push(...branchesOf(one.below));
      return branch;
    });
  const columns = withKeysOf(wanted, [...top.columns, ...top.table.primary]);
  return { statement: new TreeStatement(top, columns, branchesOf(wanted), maxRows), branchOf };
}

function withKeysOf(below: readonly Wanted[], columns: Iterable<Column>): Column[] {
  const keys = below.flatMap(({ relationQuery }) => relationQuery.joins[0].fromColumns);
  return [...new Set([...columns, ...keys])];
}
