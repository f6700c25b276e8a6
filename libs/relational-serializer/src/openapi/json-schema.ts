import type { Check } from '../plan/model/validation-rules.js';
import type { ValueType } from '../values/value-type.js';

/** An OpenAPI 3.0 schema, or a reference to one. */
export type JsonSchema = Record<string, unknown>;

/** The schema of a single value. */
export function schemaOfType(type: ValueType): JsonSchema {
  switch (type.kind) {
    case 'text':
      return { type: 'string', ...(type.maxLength && { maxLength: type.maxLength }) };
    case 'integer': {
      if (type.max === 2 ** 31 - 1) return { type: 'integer', format: 'int32' };
      const isBounded = type.max < Number.MAX_SAFE_INTEGER;
      return { type: 'integer', ...(isBounded && { minimum: type.min, maximum: type.max }) };
    }
    case 'bigint':
      return type.asNumber
        ? { type: 'integer' }
        : { type: 'string', pattern: '^-?\\d+$', example: '1' };
    case 'decimal':
      if (type.asNumber) return { type: 'number' };
      return {
        type: 'string',
        pattern: '^-?\\d+(\\.\\d+)?$',
        example: (1).toFixed(type.scale ?? 0),
      };
    case 'float':
      return { type: 'number' };
    case 'boolean':
      return { type: 'boolean' };
    case 'enum':
      return { ...typeOfChoices(type.choices), enum: [...type.choices] };
    case 'list':
      return { type: 'array', items: schemaOfType(type.item) };
    case 'time':
      // The `time` format demands a zone, which a time of day does not have.
      return {
        type: 'string',
        pattern: '^\\d{1,2}:\\d{2}(:\\d{2}(\\.\\d+)?)?$',
        example: '09:30:00',
      };
    case 'json':
      return {};
    default: {
      const formats = {
        date: 'date',
        instant: 'date-time',
        uuid: 'uuid',
        binary: 'byte',
        file: 'binary',
      };
      return { type: 'string', format: formats[type.kind] };
    }
  }
}

function typeOfChoices(choices: readonly unknown[]): JsonSchema {
  const types = new Set(choices.map((choice) => typeof choice));
  return types.size === 1 ? { type: [...types][0] } : {};
}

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
