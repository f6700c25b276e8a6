import type { Table } from '../../db/schema/table.js';
import { allOf, type Condition, foundThrough } from '../../db/sql/conditions.js';
import { listedPathOf } from '../../plan/model/client-path.js';
import { targetTableOf } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { TimeZone } from '../../values/calendar.js';
import { BodyPath, Issues } from '../../values/issues.js';
import { invalid, Problem } from '../../values/problem.js';
import { visibilityConditions } from '../scope-to-sql.js';
import { namedFiltersOf } from './filters/named-filters.js';
import { listedPaths, type ListOptions } from './list-options.js';
import type { Paging } from './paging/paging.js';
import type { QueryPath, QueryUse } from './paths/field-path.js';
import { visiblePath } from './paths/visible-path.js';

/** The problem with a parameter that the list does not take. */
export const UNKNOWN_PARAMETER = new Problem('unknown_field', 'is not a parameter of this list');

/** The parameter that says where days start and end. */
export const TIME_ZONE = 'timeZone';

/** The parameters of one request for a list, and the issues found in them. */
export class ListRequest {
  readonly issues = new Issues();
  /** The parameter that each bound value came from. */
  readonly parameterNames = new Map<unknown, string>();

  constructor(
    readonly operation: Operation,
    readonly options: ListOptions & { readonly takesAnyParam?: boolean },
    readonly paging: Paging,
    readonly query: URLSearchParams,
    /** The names that the client gave parameters, where `query` has them under others. */
    private readonly clientNames?: ReadonlyMap<string, string>,
  ) {}

  /** Reports a problem under a parameter's name. */
  refuse(name: string, problem: Problem): undefined {
    this.issues.report(new BodyPath().at(this.clientNames?.get(name) ?? name), problem);
  }

  /** The value of a parameter that may be given once. */
  single(name: string, parse: (text: string) => unknown): unknown {
    const [text, ...more] = this.query.getAll(name);
    if (text === undefined || (text === '' && more.length === 0)) return undefined;
    const value = more.length > 0 ? invalid('expected one value') : parse(text);
    return value instanceof Problem ? this.refuse(name, value) : value;
  }

  /** The zone of bare dates and of periods. A filter that is named like its parameter keeps that name. */
  get timeZone(): TimeZone {
    const asked = this.query.has(TIME_ZONE) && !filtersByTimeZone(this.operation, this.options);
    const zone = asked && this.single(TIME_ZONE, (name) => TimeZone.named(name));
    return (zone || TimeZone.named('UTC')) as TimeZone;
  }

  /** A path that the route lists, as clients spell it. */
  clientPath(path: string): string {
    return listedPathOf(this.operation.boundDto, this.operation.context.action, path);
  }

  /** The listed path that a client means by a name. */
  listedAs(name: string, use: Exclude<QueryUse, 'by'>): string | undefined {
    return listedPaths(this.options, use).find((path) => this.clientPath(path) === name);
  }

  /** A listed field, if this user sees it on every row. Otherwise the results would reveal it. */
  visibleField(name: string | undefined, use: Exclude<QueryUse, 'by'>): QueryPath | undefined {
    return name !== undefined && listedPaths(this.options, use).includes(name)
      ? visiblePath(this.operation, name, use)
      : undefined;
  }

  /** The table that a path ends in. */
  tableOf({ relationQueries }: QueryPath): Table {
    const last = relationQueries.at(-1);
    return last ? targetTableOf(last) : this.operation.boundDto.table!;
  }

  /** Turns a test on the last table of a path into one on the listed rows, within each scope. */
  async throughPath({ relationQueries }: QueryPath, test: Condition): Promise<Condition> {
    let condition = test;
    for (const relationQuery of relationQueries.toReversed()) {
      const shown = await visibilityConditions(relationQuery, this.operation.context);
      condition = relationQuery.joins.reduceRight(
        (inner, join, at) => foundThrough(join, allOf([shown[at], inner])),
        condition,
      );
    }
    return condition;
  }
}

/** Whether a list has a filter of its own with the name of the time zone's parameter. */
export function filtersByTimeZone({ boundDto, context }: Operation, options: ListOptions): boolean {
  return (
    namedFiltersOf(options).some(([name]) => name === TIME_ZONE) ||
    listedPaths(options, 'filters').some(
      (path) => listedPathOf(boundDto, context.action, path) === TIME_ZONE,
    )
  );
}
