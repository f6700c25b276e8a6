import { type AnyObject, isObject } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';

// Schemas are built as OpenAPI 3.0 has them. From 3.1 on, a schema is plain JSON Schema.

const BY_NAME = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];
const INNER = [
  ...[
    'items',
    'prefixItems',
    'additionalItems',
    'contains',
    'additionalProperties',
    'propertyNames',
  ],
  ...['allOf', 'anyOf', 'oneOf', 'not', 'if', 'then', 'else'],
];
const EXCLUSIVE = [
  ['minimum', 'exclusiveMinimum'],
  ['maximum', 'exclusiveMaximum'],
];

/** All that a schema may have in OpenAPI 3.0. */
const KEYWORDS_OF_30 = new Set([
  ...['$ref', 'type', 'format', 'enum', 'nullable', 'title', 'description', 'default', 'example'],
  ...['multipleOf', ...EXCLUSIVE.flat(), 'minLength', 'maxLength', 'pattern'],
  ...['items', 'minItems', 'maxItems', 'uniqueItems', 'allOf', 'anyOf', 'oneOf', 'not'],
  ...['properties', 'required', 'additionalProperties', 'minProperties', 'maxProperties'],
  ...['readOnly', 'writeOnly', 'deprecated'],
]);

/** How OpenAPI 3.0 says "null and nothing else". */
export const ONLY_NULL: JsonSchema = { type: 'object', nullable: true, enum: [null] };

/** Whether a document's version has JSON Schema for its schemas. */
export function usesJsonSchema(version: string | undefined): boolean {
  return !/^3\.0\b/.test(version ?? '3.0');
}

/** A copy of a schema in which each schema, the innermost first, has been changed. */
export function mapSchemas(
  schema: JsonSchema,
  change: (one: JsonSchema) => JsonSchema,
): JsonSchema {
  const inner = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(inner) : isObject(value) ? mapSchemas(value, change) : value;
  return change(
    mapValues(schema, (value, key) => {
      if (BY_NAME.includes(key) && isObject(value)) return mapValues(value, inner);
      return INNER.includes(key) ? inner(value) : value;
    }),
  );
}

function mapValues(object: AnyObject, map: (value: unknown, key: string) => unknown): AnyObject {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value, key)]));
}

/** A document with every schema as JSON Schema, those that Nest has made too. */
export function withJsonSchemas<Document extends object>(document: Document): Document {
  const convert = (schema: unknown): unknown =>
    isObject(schema) ? mapSchemas(schema, asJsonSchema) : schema;
  const visit = (value: unknown, key = ''): unknown => {
    if (Array.isArray(value)) return value.map((item) => visit(item));
    if (!isObject(value) || key === 'example' || key === 'examples') return value;
    if (key === 'schema') return convert(value);
    return mapValues(value, key === 'schemas' ? convert : visit);
  };
  return visit(document) as Document;
}

function asJsonSchema({ nullable, ...schema }: JsonSchema): JsonSchema {
  for (const [bound, exclusive] of EXCLUSIVE) {
    if (typeof schema[exclusive] !== 'boolean') continue;
    const excludes = schema[exclusive] && schema[bound] !== undefined;
    if (excludes) schema[exclusive] = schema[bound];
    delete schema[excludes ? bound : exclusive];
  }
  if (nullable !== true) return schema;
  const { type, enum: choices, $ref, allOf, anyOf, oneOf, const: only } = schema;
  if (Array.isArray(choices) && choices.length === 1 && choices[0] === null)
    return { type: 'null' };
  if ($ref ?? allOf ?? anyOf ?? oneOf ?? only) return { anyOf: [schema, { type: 'null' }] };
  if (type !== undefined) schema.type = [...new Set([type, 'null'].flat())];
  if (Array.isArray(choices)) schema.enum = [...new Set([...(choices as unknown[]), null])];
  return schema;
}

/** One level of a JSON Schema as OpenAPI 3.0 has it. What that cannot say is left out, so it takes no less. */
export function asSchemaOf30(given: JsonSchema): JsonSchema {
  const schema = { ...given };
  for (const [bound, exclusive] of EXCLUSIVE) {
    const limit = schema[exclusive];
    if (typeof limit !== 'number') continue;
    const sign = bound === 'minimum' ? 1 : -1;
    if (sign * (Number(schema[bound]) - limit) > 0) delete schema[exclusive];
    else Object.assign(schema, { [bound]: limit, [exclusive]: true });
  }
  if ('const' in schema) schema.enum = [schema.const];
  if (Array.isArray(schema.examples)) schema.example ??= schema.examples[0];
  if (schema.prefixItems ?? Array.isArray(schema.items)) {
    const items = [schema.prefixItems, schema.items, schema.additionalItems]
      .flat()
      .filter(isObject);
    schema.items = items.length > 0 ? { anyOf: items } : {};
  }
  if (schema.patternProperties) delete schema.additionalProperties;
  if (Array.isArray(schema.required) && schema.required.length === 0) delete schema.required;
  const types = [schema.type ?? []].flat() as string[];
  const [type, ...others] = types.filter((one) => one !== 'null');
  if (types.includes('array') && !isObject(schema.items)) schema.items = {};
  if (types.length > 0 && !type) return ONLY_NULL;
  if (others.length > 0) {
    delete schema.type;
    schema.anyOf ??= types.map((one) => asSchemaOf30({ type: one }));
  } else if (type) {
    Object.assign(schema, { type }, types.includes('null') && { nullable: true });
  }
  // `nullable` counts only beside `type`, and an enum has to list null itself.
  if (schema.nullable === true && schema.type === undefined) {
    const { nullable: _nullable, ...others } = schema;
    const inner = asSchemaOf30(others);
    return Object.keys(inner).length > 0 ? { anyOf: [inner, ONLY_NULL] } : {};
  }
  if (schema.nullable === true && Array.isArray(schema.enum))
    schema.enum = [...new Set([...(schema.enum as unknown[]), null])];
  const { $ref, ...rest } = Object.fromEntries(
    Object.entries(schema).filter(([key]) => KEYWORDS_OF_30.has(key)),
  );
  if ($ref === undefined) return rest;
  return Object.keys(rest).length > 0 ? { ...rest, allOf: [{ $ref }] } : { $ref };
}
