import type { FieldCodec, FieldType } from '../../../decorators/field-options.js';
import { isHttpException, oneOf } from '../../../errors.js';
import type { Column } from '../../../db/schema/column.js';
import { blaming } from '../../../telemetry/blame.js';
import { toJson } from '../../../values/format.js';
import { invalid } from '../../../values/problem.js';
import { SCALAR_TYPES } from '../../../values/types/scalars.js';
import { ANY_JSON, listType } from '../../../values/types/structured.js';
import { BOOLEAN } from '../../../values/types/text.js';
import type { ValueType } from '../../../values/value-type.js';
import { configError, type FieldBeingPlanned } from '../field-being-planned.js';
import { checkedBeneath, transformedType } from './transformed-type.js';

const NAMED_TYPES = new Map<unknown, ValueType>([...SCALAR_TYPES, ['json', ANY_JSON]]);

function namedType(planning: FieldBeingPlanned, type: FieldType): ValueType {
  if (Array.isArray(type)) return listType(namedType(planning, type[0] as FieldType));
  const named = NAMED_TYPES.get(type);
  if (named) return named;
  const names = [...NAMED_TYPES.keys()].map((key) => (key as { name?: string }).name ?? `'${key}'`);
  throw configError(planning, 'its `type` is not a type', `${oneOf(names)}, or a list of one`);
}

/** The type that a field's `codec` stands for. */
export function codecType(planning: FieldBeingPlanned, codec: FieldCodec): ValueType {
  if (typeof codec?.parse !== 'function' || typeof codec.show !== 'function') {
    throw configError(planning, 'its `codec` lacks `parse` or `show`', 'Give both');
  }
  const { schema = {} } = codec;
  const refusal = invalid('is not of the expected form');
  return {
    // A form or a query string holds anything but text as JSON.
    kind: (schema.type ?? 'string') === 'string' ? 'literal' : 'json',
    label: 'Custom',
    isCustom: true,
    parse(input) {
      try {
        return codec.parse(input) ?? refusal;
      } catch (error) {
        if (isHttpException(error)) throw error;
        // A TypeError is code that tripped over the input, and its message is not for a client.
        const { name, message } = Object(error) as Partial<Error>;
        return message && name !== 'TypeError' ? invalid(message) : refusal;
      }
    },
    show: blaming(
      (value: unknown, culprit: string) => toJson(codec.show(value), culprit),
      `the \`codec\` of ${planning.declaration.culprit}`,
    ),
    schema,
  };
}

/** The type that the DTO gives a field, by option, `@Type` or reflection. */
export function declaredType(planning: FieldBeingPlanned): ValueType | undefined {
  const { reflected, hinted } = planning.declaration;
  const { codec, type } = planning.options;
  if (codec !== undefined) return codecType(planning, codec);
  if (type !== undefined) return namedType(planning, type);
  const hint = NAMED_TYPES.get(hinted);
  if (reflected === Array) return listType(hint ?? ANY_JSON);
  return hint ?? NAMED_TYPES.get(reflected);
}

/** The JSON form of a column's values: its own, unless a transformer or a declaration alters it. */
export function shownType(column: Column, declared: ValueType | undefined): ValueType {
  const { type, reflectedType } = column;
  const item = declared?.kind === 'list' && type.kind !== 'list' ? declared.item : declared;
  if (declared?.isCustom) return checkedBeneath(column, declared);
  if (column.hasTransformer) {
    const ofEntity = reflectedType === Array ? listType(ANY_JSON) : NAMED_TYPES.get(reflectedType);
    return transformedType(column, declared, ofEntity);
  }
  if (type === ANY_JSON) return declared ?? type;
  return declaredVariant(type, item ?? (reflectedType === Boolean ? BOOLEAN : undefined));
}

/** A type as a `number` or a `boolean`, where it has such a form and is declared so. */
export function declaredVariant(type: ValueType, declared: ValueType | undefined): ValueType {
  const wanted = declared?.kind === 'list' ? declared.item : declared;
  if (wanted?.kind === 'boolean') return type.declaredAs?.boolean ?? type;
  const isNumber = wanted?.schema.type === 'number' || wanted?.schema.type === 'integer';
  return (isNumber && type.declaredAs?.number) || type;
}
