import { visibilityConditions } from '../load/scope-to-sql.js';
import { allOf, anyOf, valueIsAnyOf, type Condition } from '../orm/sql/conditions.js';
import { raw, sql } from '../orm/sql/fragment.js';
import { expressionOf } from '../orm/sql/order-by.js';
import { isBeyond } from '../orm/sql/stored-values.js';
import type { AggregateContent } from '../plan/model/plan.js';
import { parseParameter } from '../values/parse-parameter.js';
import { invalid, Problem } from '../values/problem.js';
import { decimalText, digitsOf } from '../values/types/parse-numbers.js';
import { unicodeSpellings } from '../values/types/text.js';
import type { QueryPath } from './field-path.js';
import { LIST_PARAMETERS, UNKNOWN_PARAMETER, type ListRequest } from './list-request.js';
import { PAGE_SIZE } from './page.js';

/** The suffixes that turn a filter into a comparison. */
export const COMPARISONS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };

const ORDERED_KINDS = ['integer', 'bigint', 'decimal', 'float', 'date', 'time', 'instant'];

/** Whether a field's values have an order that is the same on every database. */
export function isComparable({ kind, type, column }: QueryPath['end']): boolean {
  // A value class is in the order of what it is stored as.
  const isValueClass = kind === 'value' && (type.kind === 'literal' || type.kind === 'json');
  return ORDERED_KINDS.includes((isValueClass ? column!.type : type).kind);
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
  const { type } = path.end;
  const column = path.end.column!;
  const parse = (text: string): unknown => parseParameter(type, text);
  if (suffix) {
    const bound = request.single(parameter, parse);
    if (bound === undefined) return allOf([]);
    return request.throughPath(path, (alias) =>
      isBeyond(column, column.of(alias), COMPARISONS[suffix], bound),
    );
  }
  const texts = request.query.getAll(parameter);
  if (texts.length > PAGE_SIZE.max)
    request.refuse(parameter, invalid(`expected at most ${PAGE_SIZE.max} values`));
  const isNull = (text: string): boolean => text === 'null' && type.kind !== 'text';
  const values = texts.flatMap((text) => {
    if (isNull(text)) return [];
    const value = parse(text);
    if (!(value instanceof Problem)) return type.kind === 'text' ? unicodeSpellings(text) : [value];
    request.refuse(parameter, value);
    return [];
  });
  for (const bound of values.map((value) => column.toDatabase(value)).flat(2)) {
    request.parameterNames.set(bound, parameter);
  }
  const options = [
    await request.throughPath(path, valueIsAnyOf(request.tableOf(path), column, values)),
  ];
  if (texts.some(isNull)) {
    const hasValue = await request.throughPath(
      path,
      (alias) => sql`${column.of(alias)} IS NOT NULL`,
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
  const value = request.single(parameter, type.parse);
  if (value === undefined) return allOf([]);
  const figure = {
    joins: relationQuery.joins,
    conditions: await visibilityConditions(relationQuery, request.call.context),
    fn,
    column,
  };
  const sign = raw(suffix ? COMPARISONS[suffix] : '=');
  const digits = digitsOf(typeof value === 'boolean' ? Number(value) : value)!;
  const bound = request.tableOf(path).schema.dialect.exactNumber(decimalText(digits));
  // SQLite adds decimals as floats, so their sum has noise past the column's scale.
  const scale = type.kind === 'decimal' ? type.scale : undefined;
  return request.throughPath(path, (alias) => {
    const exact = expressionOf(figure, alias);
    const rounded = scale === undefined ? exact : sql`ROUND(${exact}, ${raw(String(scale))})`;
    return sql`${rounded} ${sign} ${bound}`;
  });
}
