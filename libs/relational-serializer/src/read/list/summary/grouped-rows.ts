import type { Join } from '../../../db/schema/table.js';
import { type Condition, isReachable, joinedOn } from '../../../db/sql/conditions.js';
import {
  and,
  joinSql,
  raw,
  ROOT_ALIAS,
  sql,
  type Sql,
  whereClause,
} from '../../../db/sql/fragment.js';
import { expressionOf } from '../../../db/sql/order-by.js';
import { choicePosition } from '../../../db/sql/sorted-values.js';
import type { RelationQuery } from '../../../plan/model/plan.js';
import type { Operation } from '../../../plan/operation.js';
import { flatMap } from '../../../values/objects.js';
import { visibilityConditions } from '../../scope-to-sql.js';
import type { QueryPath } from '../paths/field-path.js';
import { relationQueriesOf } from '../paths/visible-path.js';

/** A row's value at a path, and its place among the choices if it is an enum that would sort as text. */
export interface PathCells {
  readonly value: Sql;
  readonly position?: Sql;
}

/** Whether a path passes a to-many, so that a row may have several values at it. */
export function repeatsRows({ relationQueries }: QueryPath): boolean {
  return relationQueries.some(isToMany);
}

const isToMany = ({ joins }: RelationQuery): boolean => joins.some(({ many }) => many);

/** The rows that totals are taken over: those of a list, each once for every related row that a grouping passes. */
export class GroupedRows {
  private readonly lists: { queries: readonly RelationQuery[]; alias: string; clause: Sql }[] = [];

  constructor(
    private readonly operation: Operation,
    private readonly condition: Condition,
  ) {}

  /** FROM and WHERE, with the joins of all paths that have been asked for. */
  get source(): Sql {
    const { name } = this.operation.boundDto.table!;
    const joined = joinSql(
      this.lists.map(({ clause }) => clause),
      '',
    );
    return sql` FROM ${raw(`${name} ${ROOT_ALIAS}`)}${joined}${whereClause([this.condition(ROOT_ALIAS, true)])}`;
  }

  /** The cells of a path. It is joined up to its last to-many, and the rest is a subquery. */
  async cellsOf(path: QueryPath): Promise<PathCells> {
    const { end, relationQueries } = path;
    const joined = relationQueries.findLastIndex(isToMany) + 1;
    const alias = joined > 0 ? await this.join(relationQueries.slice(0, joined)) : ROOT_ALIAS;
    const fn = end.kind === 'aggregate' ? end.fn : undefined;
    const rest = await this.stepsOf(relationQueriesOf(path).slice(joined));
    const value = expressionOf({ ...rest, column: end.column, fn }, alias);
    // MySQL would round an exact average.
    if (fn) return { value: fn === 'avg' ? sql`(${value} + 0e0)` : value };
    return { value, position: choicePosition(end.column!, value, rest.joins.length === 0) };
  }

  /** Two paths through one list share its rows. */
  private async join(queries: readonly RelationQuery[]): Promise<string> {
    const known = this.lists.find(
      (list) =>
        list.queries.length === queries.length &&
        list.queries.every((one, at) => one === queries[at]),
    );
    if (known) return known.alias;
    const { joins, conditions } = await this.stepsOf(queries);
    const aliases = joins.map((_, at) => `${ROOT_ALIAS}g${this.lists.length}_${at}`);
    const tables = joins.map((join, at) => {
      const table = raw(`${join.to.name} ${aliases[at]}`);
      return at === 0 ? table : sql`${table} ON ${joinedOn(join, aliases[at - 1], aliases[at])}`;
    });
    const tests = joins.flatMap((join, at) => [
      isReachable(join)(aliases[at]),
      conditions[at](aliases[at]),
    ]);
    const right = tables.length > 1 ? sql`(${joinSql(tables, ' JOIN ')})` : tables[0];
    const clause = sql` LEFT JOIN ${right} ON ${and([joinedOn(joins[0], ROOT_ALIAS, aliases[0]), ...tests])}`;
    this.lists.push({ queries, alias: aliases.at(-1)!, clause });
    return aliases.at(-1)!;
  }

  private async stepsOf(
    queries: readonly RelationQuery[],
  ): Promise<{ joins: Join[]; conditions: Condition[] }> {
    const conditions: Condition[] = [];
    for (const query of queries)
      conditions.push(...(await visibilityConditions(query, this.operation.context)));
    return { joins: flatMap(queries, ({ joins }) => joins), conditions };
  }
}
