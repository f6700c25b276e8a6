import { planQueryPath } from '../list/field-path.js';
import { COMPARISONS, isComparable } from '../list/filters.js';
import type { RowsOptions } from '../list/options.js';
import { PAGE_SIZE } from '../list/page.js';
import type { BoundDto } from '../plan/model/plan.js';
import type { JsonSchema } from '../values/value-type.js';

/** An OpenAPI parameter. */
export interface Parameter {
  name: string;
  in: 'query' | 'path';
  required: boolean;
  description?: string;
  schema: JsonSchema;
}

function query(name: string, schema: JsonSchema, description: string): Parameter {
  // Swagger UI would send an example as if the user had typed it.
  const { example: _example, ...rest } = schema;
  return { name, in: 'query', required: false, description, schema: rest };
}

/** The parameters of a paged list. */
export function listParameters(
  boundDto: BoundDto,
  action: string,
  options: RowsOptions,
): Parameter[] {
  const { filters = [], ordering = [], search = [] } = options;
  const parameters = [
    query(
      'limit',
      { type: 'integer', minimum: 1, maximum: PAGE_SIZE.max, default: PAGE_SIZE.default },
      'Rows on a page.',
    ),
    query('offset', { type: 'integer', minimum: 0, default: 0 }, 'Rows to skip.'),
  ];
  if (ordering.length > 0) {
    const description = `Any of ${ordering.join(', ')}, separated by commas. A leading "-" reverses one.`;
    parameters.push(query('ordering', { type: 'string' }, description));
  }
  if (search.length > 0)
    parameters.push(query('search', { type: 'string' }, `Words to find in ${search.join(', ')}.`));
  for (const name of filters) {
    const value = planQueryPath(boundDto, action, name, 'filters').end;
    const isJson = value.type.kind === 'json' || value.type.kind === 'list';
    const schema = isJson
      ? { type: 'string', description: 'The value as JSON.' }
      : value.type.schema;
    parameters.push(
      value.kind === 'aggregate'
        ? query(name, schema, 'Keeps rows that have this value.')
        : query(
            name,
            { type: 'array', items: schema },
            'Keeps rows that have any of these values.',
          ),
    );
    const isKey = value.kind === 'value' && value.column!.metadata.isPrimary;
    for (const suffix of isComparable(value) && !isKey ? Object.keys(COMPARISONS) : []) {
      parameters.push(query(`${name}__${suffix}`, schema, `Compares ${name} with a bound.`));
    }
  }
  return parameters;
}

/** `fields`, and `expand` where the DTO has something to expand. */
export function selectionParameters(boundDto: BoundDto, action: string): Parameter[] {
  const expandable = boundDto
    .plan([action])
    .fields.filter(
      ({ content, hidden, writeOnly }) =>
        content.kind === 'relation' && content.expanded && !hidden.always && !writeOnly,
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
