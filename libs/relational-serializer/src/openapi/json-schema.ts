import type { Check } from '../plan/model/validation-rules.js';
import type { JsonSchema } from '../values/value-type.js';

export type { JsonSchema };

/** The same schema, with null allowed. */
export function nullable(schema: JsonSchema): JsonSchema {
  if (Object.keys(schema).length === 0) return schema;
  // `nullable` counts only beside `type`, and an enum has to list null itself.
  if (schema.type) {
    return {
      ...schema,
      nullable: true,
      ...(Array.isArray(schema.enum) && { enum: [...(schema.enum as unknown[]), null] }),
    };
  }
  const options = (schema.anyOf as JsonSchema[] | undefined) ?? [schema];
  return { anyOf: [...options, { type: 'object', nullable: true, enum: [null] }] };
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

/** Adds what class-validator's rules say, as far as a schema can say it. */
export function withRules(schema: JsonSchema, rules: readonly Check[]): JsonSchema {
  if (schema.$ref || schema.anyOf) return schema;
  return rules.reduce((current, { code, metadata }) => {
    const isFilled = code === 'isNotEmpty' && current.type === 'string';
    const keywords = isFilled
      ? { minLength: 1 }
      : Object.hasOwn(KEYWORDS, code) && KEYWORDS[code](metadata.constraints ?? []);
    if (!metadata.each || !current.items) return { ...current, ...keywords };
    return { ...current, items: { ...(current.items as JsonSchema), ...keywords } };
  }, schema);
}
