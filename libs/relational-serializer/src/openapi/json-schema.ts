import type { Check } from '../plan/model/validation-rules.js';
import type { JsonSchema } from '../values/value-type.js';
import { ONLY_NULL } from './versions.js';

export type { JsonSchema };

/** The same schema, with null allowed. */
export function nullable(schema: JsonSchema): JsonSchema {
  if (Object.keys(schema).length === 0) return schema;
  // `nullable` counts only beside `type`, and an enum has to list null itself.
  if (schema.type) {
    return {
      ...schema,
      nullable: true,
      ...(Array.isArray(schema.enum) && {
        enum: [...new Set([...(schema.enum as unknown[]), null])],
      }),
    };
  }
  const options = (schema.anyOf as JsonSchema[] | undefined) ?? [schema];
  return { anyOf: [...options, ONLY_NULL] };
}

/** An object schema. An empty `required` is not valid in OpenAPI 3.0. */
export function objectOf(
  properties: Record<string, JsonSchema>,
  required: readonly string[],
): JsonSchema {
  return { type: 'object', properties, ...(required.length > 0 && { required }) };
}

const KEYWORDS: Record<string, (constraints: unknown[]) => JsonSchema> = {
  min: ([minimum]) => ({ minimum }),
  max: ([maximum]) => ({ maximum }),
  isPositive: () => ({ minimum: 0, exclusiveMinimum: true }),
  isNegative: () => ({ maximum: 0, exclusiveMaximum: true }),
  minLength: ([minLength]) => ({ minLength }),
  maxLength: ([maxLength]) => ({ maxLength }),
  isLength: ([minLength, maxLength]) => ({
    minLength,
    ...(maxLength !== undefined && { maxLength }),
  }),
  arrayMinSize: ([minItems]) => ({ minItems }),
  arrayMaxSize: ([maxItems]) => ({ maxItems }),
  isEmail: () => ({ format: 'email' }),
  isUuid: () => ({ format: 'uuid' }),
  isInt: () => ({ type: 'integer' }),
  isString: () => ({ type: 'string' }),
  isIn: ([choices]) => ({ enum: choices }),
  isEnum: ([, choices]) => ({ enum: choices }),
  matches: ([pattern]) =>
    pattern instanceof RegExp && !pattern.flags.includes('i') ? { pattern: pattern.source } : {},
};

/** Each bound, with the sign of a step that tightens it and the keyword that excludes its own value. */
const BOUNDS: readonly (readonly [string, 1 | -1, string?])[] = [
  ['minimum', 1, 'exclusiveMinimum'],
  ['maximum', -1, 'exclusiveMaximum'],
  ['minLength', 1],
  ['maxLength', -1],
  ['minItems', 1],
  ['maxItems', -1],
];

/** A schema with more keywords. Where both have a bound, the tighter one holds, as both are checked. */
export function narrowed(schema: JsonSchema, more: JsonSchema): JsonSchema {
  const merged = { ...schema, ...more };
  for (const [bound, sign, exclusive] of BOUNDS) {
    if (schema[bound] === undefined || more[bound] === undefined) continue;
    const gain = sign * (Number(more[bound]) - Number(schema[bound]));
    const tightest = gain === 0 ? [schema, more] : [gain > 0 ? more : schema];
    merged[bound] = tightest[0][bound];
    if (!exclusive) continue;
    if (tightest.some((one) => one[exclusive] === true)) merged[exclusive] = true;
    else delete merged[exclusive];
  }
  return merged;
}

/** Adds what class-validator's rules say, as far as a schema can say it. */
export function withRules(schema: JsonSchema, rules: readonly Check[]): JsonSchema {
  if (schema.$ref || schema.anyOf) return schema;
  return rules.reduce((current, { code, metadata }) => {
    const isFilled = code === 'isNotEmpty' && current.type === 'string';
    const keywords = isFilled
      ? { minLength: 1 }
      : Object.hasOwn(KEYWORDS, code) && KEYWORDS[code](metadata.constraints ?? []);
    if (!metadata.each || !current.items) return narrowed(current, keywords || {});
    return { ...current, items: narrowed(current.items as JsonSchema, keywords || {}) };
  }, schema);
}
