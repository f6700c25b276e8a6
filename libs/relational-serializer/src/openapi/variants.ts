import { variantDtosOf, type BoundDto, type Plan } from '../plan/model/plan.js';
import type { JsonSchema } from '../values/value-type.js';
import { objectOf } from './json-schema.js';

/** A row's kinds and the key that holds them, for the schema of one variant. */
export interface KindProperty {
  readonly key: string;
  readonly values: readonly string[];
}

/** One of the variants' schemas, told apart by the kind. A body that may omit its kind fits several. */
export function variantsSchema(
  plan: Plan,
  namesKind: boolean,
  schemaOf: (variant: BoundDto, kind: KindProperty) => JsonSchema,
): JsonSchema {
  const { key, byKind } = plan.variants!;
  const mapping: Record<string, unknown> = {};
  const options = variantDtosOf(plan).map((variant) => {
    const values = [...byKind].flatMap(([kind, dto]) => (dto === variant ? kind : []));
    const schema = schemaOf(variant, { key, values });
    for (const value of values) mapping[value] = schema.$ref;
    return schema;
  });
  return namesKind
    ? { oneOf: options, discriminator: { propertyName: key, mapping } }
    : { anyOf: options };
}

/** An object schema with the property that holds its kind. */
export function withKind(
  schema: JsonSchema,
  kind: KindProperty | undefined,
  isRequired: boolean,
): JsonSchema {
  if (!kind) return schema;
  const properties = {
    ...(schema.properties as Record<string, JsonSchema>),
    [kind.key]: { type: 'string', enum: kind.values },
  };
  const required = new Set([
    ...(isRequired ? [kind.key] : []),
    ...((schema.required as string[] | undefined) ?? []),
  ]);
  return objectOf(properties, [...required]);
}
