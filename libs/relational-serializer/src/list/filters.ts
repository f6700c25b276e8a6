import { In, LessThan, LessThanOrEqual, MoreThan, MoreThanOrEqual } from 'typeorm';
import { visibilityConditions } from '../load/scope-to-sql.js';
import { allOf, anyOf, valueIs, type Condition } from '../orm/sql/conditions.js';
import { bind, raw, sql } from '../orm/sql/fragment.js';
import { expressionOf } from '../orm/sql/order-by.js';
import { targetTableOf, type AggregateContent } from '../plan/model/plan.js';
import { parserFor } from '../values/parse.js';
import { invalid, Problem } from '../values/problem.js';
import type { QueryPath } from './field-path.js';
import { LIST_PARAMETERS, UNKNOWN_PARAMETER, type ListRequest } from './list-request.js';
import { PAGE_SIZE } from './page.js';

/** The suffixes that turn a filter into a comparison. */
export const COMPARISONS = {
  gt: MoreThan,
  gte: MoreThanOrEqual,
  lt: LessThan,
  lte: LessThanOrEqual,
};

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };

/** Whether a column's values have an order that is the same on every database. */
export function isComparable({ type }: QueryPath['end']): boolean {
  return ['integer', 'bigint', 'decimal', 'float', 'date', 'time', 'instant'].includes(type.kind);
}

/** Reads parameters such as `?author=1` and `?price__gte=5` into conditions. */
export async function parseFilters(request: ListRequest): Promise<Condition[]> {
  const conditions: Condition[] = [];
  for (const parameter of new Set(request.query.keys())) {
    if (LIST_PARAMETERS.includes(parameter) || request.options.otherParams?.includes(parameter))
      continue;
    const [, name, suffix] = /^(.*?)(?:__(gte?|lte?))?$/s.exec(parameter)!;
    const path = request.visibleField(name, 'filters');
    if (path && (!suffix || isComparable(path.end))) {
      conditions.push(
        await filterByField(
          request,
          parameter,
          path,
          suffix as keyof typeof COMPARISONS | undefined,
        ),
      );
    } else if (
      request.call.settings.unknownFields === 'reject' ||
      request.options.filters?.includes(name)
    ) {
      request.refuse(parameter, UNKNOWN_PARAMETER);
    }
  }
  return conditions;
}

async function filterByField(
  request: ListRequest,
  parameter: string,
  path: QueryPath,
  suffix?: keyof typeof COMPARISONS,
): Promise<Condition> {
  if (path.end.kind === 'aggregate')
    return filterByAggregate(request, parameter, path, path.end, suffix);
  const { column, parse, type } = path.end;
  const last = path.relationQueries.at(-1);
  const is = (value: unknown): Promise<Condition> =>
    request.throughPath(
      path,
      valueIs(last ? targetTableOf(last) : request.call.boundDto.table!, column!, value),
    );
  if (suffix) {
    const bound = request.single(parameter, parse);
    return bound === undefined ? allOf([]) : is(COMPARISONS[suffix](bound));
  }
  const texts = request.query.getAll(parameter);
  if (texts.length > PAGE_SIZE.max)
    request.refuse(parameter, invalid(`expected at most ${PAGE_SIZE.max} values`));
  const isNull = (text: string): boolean => text === 'null' && type.kind !== 'text';
  const values = texts.filter((text) => !isNull(text)).map(parse);
  for (const value of values) if (value instanceof Problem) request.refuse(parameter, value);
  const options = [await is(In(values))];
  if (texts.some(isNull)) {
    const hasValue = await request.throughPath(
      path,
      (alias) => sql`${column!.of(alias)} IS NOT NULL`,
    );
    options.push((alias) => sql`NOT (${hasValue(alias)})`);
  }
  return anyOf(options);
}

async function filterByAggregate(
  request: ListRequest,
  parameter: string,
  path: QueryPath,
  { relationQuery, fn, column, type }: AggregateContent,
  suffix?: keyof typeof COMPARISONS,
): Promise<Condition> {
  const value = request.single(parameter, parserFor(type));
  if (value === undefined) return allOf([]);
  const figure = {
    joins: relationQuery.joins,
    conditions: await visibilityConditions(relationQuery, request.call.context),
    fn,
    column,
  };
  const sign = raw(suffix ? SIGNS[suffix] : '=');
  return request.throughPath(
    path,
    (alias) => sql`${expressionOf(figure, alias)} ${sign} ${bind(Number(value))}`,
  );
}
