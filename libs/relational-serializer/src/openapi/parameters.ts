import { mayBeShown } from '../plan/access/field-access.js';
import { listedPathOf } from '../plan/model/client-path.js';
import type { BoundDto } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import { namedFiltersOf, planNamedFilter } from '../read/list/filters/named-filters.js';
import { isComparison, type Operator, operatorsOf } from '../read/list/filters/operators.js';
import { listedPaths, type ListOptions } from '../read/list/list-options.js';
import { filtersByTimeZone, TIME_ZONE } from '../read/list/list-request.js';
import type { Paging } from '../read/list/paging/paging.js';
import { planQueryPath, type QueryPath } from '../read/list/paths/field-path.js';
import { sameValue } from '../values/objects.js';
import type { JsonSchema, ValueType } from '../values/value-type.js';

/** An OpenAPI parameter. */
export interface Parameter {
  name: string;
  in: 'query' | 'path' | 'header';
  required: boolean;
  description?: string;
  schema: JsonSchema;
}

function query(name: string, schema: JsonSchema, description: string): Parameter {
  // Swagger UI would send an example as if the user had typed it.
  const { example: _example, ...rest } = schema;
  return { name, in: 'query', required: false, description, schema: rest };
}

const STRING = { type: 'string' };
const INSTANT_OR_DAY = {
  anyOf: [
    { type: 'string', format: 'date-time' },
    { type: 'string', format: 'date' },
  ],
};

function schemaOfValue({ kind, schema }: ValueType): JsonSchema {
  return kind === 'instant' ? INSTANT_OR_DAY : schema;
}

/** The parameters of a list. */
export function listParameters(
  operation: Operation,
  options: ListOptions,
  paging: Paging,
  hasPeriods = false,
): Parameter[] {
  const {
    boundDto,
    context: { action },
  } = operation;
  const { ordering = [], search = [] } = options;
  const parameters = pagingParameters(paging);
  const spelt = (path: string): string => listedPathOf(boundDto, action, path);
  if (ordering.length > 0) {
    const description = `Any of ${ordering.map(spelt).join(', ')}, separated by commas. A leading "-" reverses one.`;
    parameters.push(query(paging.params.ordering, STRING, description));
  }
  if (search.length > 0)
    parameters.push(
      query(paging.params.search, STRING, `Words to find in ${search.map(spelt).join(', ')}.`),
    );
  for (const name of listedPaths(options, 'filters'))
    parameters.push(...fieldFilters(spelt(name), planQueryPath(boundDto, action, name, 'filters')));
  for (const [name, given] of namedFiltersOf(options)) {
    const filter = planNamedFilter(boundDto, action, name, given);
    if (filter.kind === 'where') {
      const schema = schemaOfValue(filter.type);
      parameters.push(
        query(name, filter.many ? { type: 'array', items: schema } : schema, 'Filters the rows.'),
      );
      continue;
    }
    const { path, op } = filter;
    const isField = !path.isOfEntity && !path.fields.some(({ writeOnly }) => writeOnly);
    parameters.push(
      ...(isField && !op ? fieldFilters(name, path) : [filterParameter(name, path, op)]),
    );
  }
  const takesInstants = parameters.some(({ schema }) =>
    sameValue(schema.items ?? schema, INSTANT_OR_DAY),
  );
  if ((takesInstants || hasPeriods) && !filtersByTimeZone(operation, options))
    parameters.push(
      query(
        TIME_ZONE,
        STRING,
        'Where days start and end, as in Europe/Berlin. The default is UTC.',
      ),
    );
  // A named filter such as `due__lt` takes the place of the operator that it is named like.
  return [...new Map(parameters.map((parameter) => [parameter.name, parameter])).values()];
}

function pagingParameters({ style, params, size, maxSize }: Paging): Parameter[] {
  if (style === 'none') return [];
  const places = {
    offset: query(params.offset, { type: 'integer', minimum: 0, default: 0 }, 'Rows to skip.'),
    page: query(
      params.page,
      { type: 'integer', minimum: 1, default: 1 },
      'The number of the page.',
    ),
    cursor: query(params.cursor, STRING, 'The place in the list, from the link of another page.'),
  };
  const limit = { type: 'integer', minimum: 1, maximum: maxSize, default: size };
  return [query(params.limit, limit, 'Rows on a page.'), places[style]];
}

/** A field's filter and its operators, less those that are of no use to a client. */
function fieldFilters(name: string, path: QueryPath): Parameter[] {
  const { end, relationQueries } = path;
  const metadata = end.kind === 'value' ? end.column!.metadata : undefined;
  const isUseful = (op: Operator): boolean => {
    if (isComparison(op)) return !metadata?.isPrimary;
    if (op === 'has') return true;
    if (op === 'isnull') return relationQueries.length > 0 || metadata!.isNullable;
    return end.type.kind !== 'boolean';
  };
  const operators = operatorsOf(path).filter(isUseful);
  return [
    filterParameter(name, path),
    ...operators.map((op) => filterParameter(`${name}__${op}`, path, op)),
  ];
}

const BOUNDS = { gt: 'above', gte: 'at or above', lt: 'below', lte: 'at or below' };

function filterParameter(name: string, { end }: QueryPath, op?: Operator): Parameter {
  const isJson = end.type.kind === 'json' || end.type.kind === 'list';
  const schema = isJson
    ? { type: 'string', description: 'The value as JSON.' }
    : schemaOfValue(end.type);
  if (isComparison(op)) return query(name, schema, `Keeps rows whose value is ${BOUNDS[op]} this.`);
  if (op === 'has') {
    const item = end.type.kind === 'list' && end.type.item.kind !== 'json' && end.type.item.schema;
    const items = { type: 'array', items: item || STRING };
    return query(name, items, 'Keeps rows whose list has each of these items.');
  }
  if (op === 'isnull')
    return query(
      name,
      { type: 'boolean' },
      'Keeps rows that have no value, or with false those that have one.',
    );
  if (op === 'contains' || op === 'startswith') {
    const verb = op === 'contains' ? 'contains' : 'starts with';
    return query(name, STRING, `Keeps rows whose text ${verb} this, in any case.`);
  }
  const verb = op === 'ne' ? 'Drops' : 'Keeps';
  return end.kind === 'aggregate'
    ? query(name, schema, `${verb} rows that have this value.`)
    : query(name, { type: 'array', items: schema }, `${verb} rows that have any of these values.`);
}

/** `fields`, and `expand` where the DTO has something to expand. */
export function selectionParameters(boundDto: BoundDto, action: string): Parameter[] {
  const expandable = boundDto
    .plan([action])
    .fields.filter(
      (field) => field.content.kind === 'relation' && field.content.expanded && mayBeShown(field),
    )
    .map(({ name }) => name);
  const fields = query(
    'fields',
    { type: 'string' },
    'The only fields to show, separated by commas. The rest are then absent.',
  );
  const expand = query(
    'expand',
    { type: 'string' },
    `Keys to show as objects: ${expandable.join(', ')}.`,
  );
  return expandable.length > 0 ? [fields, expand] : [fields];
}
