import { SWAGGER_KEYS } from '../internals/nest.js';
import type { Field, Plan } from '../plan/model/plan.js';
import type { JsonSchema } from '../values/value-type.js';

/** Shape, presence and nullability are the serializer's to state. */
const ADDED = [
  ...[
    'title',
    'description',
    'example',
    'deprecated',
    'default',
    'format',
    'pattern',
    'externalDocs',
  ],
  ...['minimum', 'maximum', 'minLength', 'maxLength', 'minItems', 'maxItems', 'multipleOf'],
];

/** Adds what `@ApiProperty` says of a field. */
export function annotated(schema: JsonSchema, { dto }: Plan, { property }: Field): JsonSchema {
  const given = (Reflect.getMetadata(SWAGGER_KEYS.property, dto.prototype as object, property) ??
    {}) as JsonSchema;
  const keys =
    schema.type || schema.$ref || schema.anyOf
      ? ADDED
      : [...ADDED, 'enum', 'properties', 'additionalProperties'];
  const added = Object.entries(given).filter(
    ([key, value]) => keys.includes(key) && value !== undefined,
  );
  if (added.length === 0) return schema;
  const merged: JsonSchema = {
    ...(schema.$ref ? { allOf: [schema] } : schema),
    ...Object.fromEntries(added),
  };
  // That a rule's bound is exclusive says nothing of another bound.
  if (merged.minimum !== schema.minimum) delete merged.exclusiveMinimum;
  if (merged.maximum !== schema.maximum) delete merged.exclusiveMaximum;
  for (const key of ['exclusiveMinimum', 'exclusiveMaximum'])
    if (given[key] === true) merged[key] = true;
  return merged;
}
