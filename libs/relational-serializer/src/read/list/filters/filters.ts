import { FindOperator, In, Not, Or } from 'typeorm';
import { allOf, anyOf, type Condition, contains } from '../../../db/sql/conditions.js';
import { raw, sql } from '../../../db/sql/fragment.js';
import { hasAnyItem } from '../../../db/sql/inner-values.js';
import { isOperator } from '../../../db/sql/operators.js';
import { expressionOf } from '../../../db/sql/order-by.js';
import { isShownAsAny, isShownBeyond } from '../../../db/sql/shown-values.js';
import { whereToCondition } from '../../../db/sql/where-to-condition.js';
import type { AggregateContent } from '../../../plan/model/plan.js';
import { flatMap, isPlainObject, listOf } from '../../../values/objects.js';
import { parseParameter } from '../../../values/parse-parameter.js';
import { invalid, Problem } from '../../../values/problem.js';
import { decimalText, digitsOf } from '../../../values/types/parse-numbers.js';
import { BOOLEAN, textType, unicodeSpellings } from '../../../values/types/text.js';
import { visibilityConditions } from '../../scope-to-sql.js';
import {
  filtersByTimeZone,
  type ListRequest,
  TIME_ZONE,
  UNKNOWN_PARAMETER,
} from '../list-request.js';
import { reservedParameters } from '../paging/paging.js';
import { visibleChosenPath } from '../paths/chosen-path.js';
import type { QueryPath } from '../paths/field-path.js';
import { withinRetrieve } from '../paths/visible-path.js';
import { parseItem } from './list-items.js';
import { namedFiltersOf, planNamedFilter, type PlannedFilter } from './named-filters.js';
import {
  COMPARISONS,
  isComparison,
  listColumnOf,
  type Operator,
  OPERATOR_SUFFIX,
  operatorsOf,
} from './operators.js';
import { comparedWithDay, wholeDayOf } from './whole-days.js';

/** The most times that one parameter may be repeated, unless a page may hold more rows. */
const MAX_VALUES = 200;
const parseTerm = textType(200).parse;

/** Reads parameters such as `?author=1` and `?price__gte=5` into conditions. */
export async function parseFilters(request: ListRequest): Promise<Condition[]> {
  const { options, operation } = request;
  const named = new Map(namedFiltersOf(options));
  const reserved = reservedParameters(request.paging);
  const planned = (name: string): PlannedFilter | undefined =>
    named.has(name)
      ? planNamedFilter(operation.boundDto, operation.context.action, name, named.get(name)!)
      : undefined;
  const conditions: Condition[] = [];
  for (const parameter of new Set(request.query.keys())) {
    if (reserved.includes(parameter)) continue;
    const filter = planned(parameter);
    if (filter?.kind === 'where') {
      conditions.push(await filterByCallback(request, parameter, filter));
      continue;
    }
    if (filter) {
      const path = visibleChosenPath(operation, filter.name, 'filters', filter.serializer);
      if (path) conditions.push(await filterByPath(request, parameter, path, filter.op));
      else request.refuse(parameter, UNKNOWN_PARAMETER);
      continue;
    }
    if (options.otherParams?.includes(parameter)) continue;
    if (parameter === TIME_ZONE && !filtersByTimeZone(operation, options)) {
      void request.timeZone;
      continue;
    }
    const [, name, suffix] = OPERATOR_SUFFIX.exec(parameter)!;
    const op = suffix as Operator | undefined;
    const alias = planned(name);
    const listed = request.listedAs(name, 'filters');
    const path = alias ? openToOperators(request, alias) : request.visibleField(listed, 'filters');
    const isDeclared = alias ?? listed;
    if (path && (!op || operatorsOf(path).includes(op))) {
      conditions.push(await filterByPath(request, parameter, path, op));
    } else if (
      isDeclared ||
      (operation.settings.unknownFields === 'reject' && !options.takesAnyParam)
    ) {
      request.refuse(parameter, UNKNOWN_PARAMETER);
    }
  }
  return conditions;
}

/** Operators would let a client spell out a value that the DTO lacks, so only a field takes them. */
function openToOperators(request: ListRequest, filter: PlannedFilter): QueryPath | undefined {
  const isField = filter.kind === 'path' && !filter.op && !filter.path.isOfEntity;
  return isField
    ? visibleChosenPath(request.operation, filter.name, 'filters', filter.serializer)
    : undefined;
}

/** The texts of a parameter that may be repeated. */
function textsOf(request: ListRequest, parameter: string): string[] {
  const texts = request.query.getAll(parameter);
  const max = Math.max(MAX_VALUES, request.paging.maxSize);
  if (texts.length > max)
    request.refuse(parameter, invalid(`expected at most ${max} values`, { max }));
  return texts;
}

async function filterByCallback(
  request: ListRequest,
  parameter: string,
  { type, many, where }: Extract<PlannedFilter, { kind: 'where' }>,
): Promise<Condition> {
  const parse = (text: string): unknown =>
    wholeDayOf(request, type, text)?.start ?? type.parse(text);
  const parseAll = (): unknown => {
    const values = textsOf(request, parameter).map(parse);
    const problem = values.find((value) => value instanceof Problem);
    return problem ? request.refuse(parameter, problem) : values;
  };
  const value = many ? parseAll() : request.single(parameter, parse);
  if (value === undefined) return allOf([]);
  const { boundDto, context } = request.operation;
  return whereToCondition(
    boundDto.table!,
    inEverySpelling(await where(value, context), listOf(value)),
  );
}

async function filterByPath(
  request: ListRequest,
  parameter: string,
  visible: QueryPath,
  op?: Operator,
): Promise<Condition> {
  const path = await withinRetrieve(request.operation, visible);
  if (path.end.kind === 'aggregate')
    return filterByAggregate(request, parameter, path, path.end, op);
  const { type } = path.end;
  const column = path.end.column!;
  if (op === undefined) return filterByEquality(request, parameter, path);
  if (op === 'ne') return not(await filterByEquality(request, parameter, path));
  if (op === 'has') return filterByItems(request, parameter, path);
  if (op === 'isnull') {
    const isNull = request.single(parameter, BOOLEAN.parse);
    if (isNull === undefined) return allOf([]);
    return isNull ? not(await hasValue(request, path)) : hasValue(request, path);
  }
  if (isComparison(op)) {
    const bound = request.single(parameter, (text) => parseParameter(type, text));
    if (bound === undefined) return allOf([]);
    const day = wholeDayOf(request, type, request.query.get(parameter)!);
    if (day) return request.throughPath(path, comparedWithDay(column, day, COMPARISONS[op]));
    return request.throughPath(path, (alias) =>
      isShownBeyond(column, column.of(alias), COMPARISONS[op], bound),
    );
  }
  if (request.single(parameter, parseTerm) === undefined) return allOf([]);
  const tests = unicodeSpellings(request.query.get(parameter)!).map((term) =>
    contains(column, term, op === 'contains' ? 'anywhere' : 'start'),
  );
  return request.throughPath(path, anyOf(tests));
}

/** The rows that fail a test. SQL's `NOT` would leave out those for which the test is null. */
function not(test: Condition): Condition {
  return (alias) => sql`CASE WHEN ${test(alias)} THEN 1 ELSE 0 END = 0`;
}

/** Rows whose list has each of the items that a parameter names. */
function filterByItems(
  request: ListRequest,
  parameter: string,
  path: QueryPath,
): Promise<Condition> | Condition {
  const column = listColumnOf(path)!;
  const tests = textsOf(request, parameter).flatMap((text) => {
    const items = text === '' ? [] : parseItem(path.end.type, column, text);
    if (items instanceof Problem) return request.refuse(parameter, items) ?? [];
    return items.length > 0 ? hasAnyItem(column, items) : [];
  });
  return tests.length > 0 ? request.throughPath(path, allOf(tests)) : allOf([]);
}

function hasValue(request: ListRequest, path: QueryPath): Promise<Condition> {
  return request.throughPath(path, (alias) => sql`${path.end.column!.of(alias)} IS NOT NULL`);
}

async function filterByEquality(
  request: ListRequest,
  parameter: string,
  path: QueryPath,
): Promise<Condition> {
  const { type } = path.end;
  const column = path.end.column!;
  const texts = textsOf(request, parameter);
  const isNull = (text: string): boolean => text === 'null' && type.kind !== 'text';
  const days: Condition[] = [];
  const values = flatMap(texts, (text) => {
    const day = wholeDayOf(request, type, text);
    if (day) days.push(comparedWithDay(column, day));
    if (day || isNull(text)) return [];
    // Decomposed text may be longer than the column, and still match what is stored.
    const value = parseParameter(type, type.kind === 'text' ? text.normalize('NFC') : text);
    if (!(value instanceof Problem)) return type.kind === 'text' ? unicodeSpellings(text) : [value];
    request.refuse(parameter, value);
    return [];
  });
  for (const bound of values.map((value) => column.toDatabase(value)).flat(2)) {
    request.parameterNames.set(bound, parameter);
  }
  const options = [
    await request.throughPath(
      path,
      anyOf([(alias) => isShownAsAny(column, column.of(alias), values), ...days]),
    ),
  ];
  if (texts.some(isNull)) {
    const filled = await hasValue(request, path);
    options.push((alias) => sql`NOT (${filled(alias)})`);
  }
  return anyOf(options);
}

async function filterByAggregate(
  request: ListRequest,
  parameter: string,
  path: QueryPath,
  { relationQuery, fn, column, type }: AggregateContent,
  op?: Operator,
): Promise<Condition> {
  const value = request.single(parameter, type.parse);
  if (value === undefined) return allOf([]);
  const figure = {
    joins: relationQuery.joins,
    conditions: await visibilityConditions(relationQuery, request.operation.context),
    fn,
    column,
  };
  const sign = raw(isComparison(op) ? COMPARISONS[op] : '=');
  const digits = digitsOf(typeof value === 'boolean' ? Number(value) : value)!;
  const bound = request.tableOf(path).schema.dialect.exactNumber(decimalText(digits));
  // SQLite adds decimals as floats, so their sum has noise past the column's scale.
  const scale = type.kind === 'decimal' ? type.scale : undefined;
  const test = await request.throughPath(path, (alias) => {
    const exact = expressionOf(figure, alias);
    const rounded = scale === undefined ? exact : sql`ROUND(${exact}, ${raw(String(scale))})`;
    return sql`${rounded} ${sign} ${bound}`;
  });
  return op === 'ne' ? not(test) : test;
}

/** A filter's `where`, with each text that holds one of the client's values in all its Unicode forms. */
function inEverySpelling(where: unknown, sent: readonly unknown[]): unknown {
  const texts = sent.filter(
    (value): value is string => typeof value === 'string' && unicodeSpellings(value).length > 1,
  );
  if (texts.length === 0) return where;
  const formsOf = (value: unknown): unknown[] =>
    typeof value === 'string' && texts.some((text) => value.includes(text))
      ? unicodeSpellings(value)
      : [value];
  const respell = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(respell);
    if (isPlainObject(part))
      return Object.fromEntries(Object.entries(part).map(([key, inner]) => [key, respell(inner)]));
    if (!isOperator(part)) return formsOf(part).length > 1 ? In(formsOf(part)) : part;
    const { type, value, child } = part;
    if (type === 'not') return Not(respell(child ?? value));
    if (type === 'equal' || type === 'in') return In(listOf(value).flatMap(formsOf));
    if (type !== 'like' && type !== 'ilike') return part;
    return Or(...formsOf(value).map((form) => new FindOperator(type, form)));
  };
  return respell(where);
}
