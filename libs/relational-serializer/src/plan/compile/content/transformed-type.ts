import { isHttpException } from '../../../errors.js';
import type { Column } from '../../../db/schema/column.js';
import { toJson } from '../../../values/format.js';
import { memoField } from '../../../values/memo.js';
import { canonicalJson, isNil, isObject, isPlainObject } from '../../../values/objects.js';
import { invalid, Problem } from '../../../values/problem.js';
import { DOUBLE } from '../../../values/types/numbers.js';
import { digitsOf } from '../../../values/types/parse-numbers.js';
import { ANY_JSON, listType } from '../../../values/types/structured.js';
import { BINARY, BOOLEAN, textType, UUID, UUID_PATTERN } from '../../../values/types/text.js';
import { instantType } from '../../../values/types/times.js';
import type { ValueType } from '../../../values/value-type.js';

const UNSTORABLE = invalid('is not of the expected form');

/** A value that a column may store, and what its transformer makes of that. */
interface Example {
  readonly stored: unknown;
  readonly held: unknown;
}

/** What each column's transformer made of its example. It is asked only once. */
const examples = memoField<Example>();

/** Runs the app's transformer, which may trip over a value that it does not expect. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * The JSON form of a column with a transformer. What the transformer makes of an example of the
 * column's type tells what the entity holds. A type that the DTO declares comes first, and the
 * entity's own declaration serves where the transformer refuses the example.
 */
export function transformedType(
  column: Column,
  declared: ValueType | undefined,
  ofEntity: ValueType | undefined,
): ValueType {
  const { type } = column;
  const { stored, held } = examples(column, () => exampleOf(column));
  if (!isNil(held) && needsRoundTrip(type, held)) return roundTripType(column, held);
  const found = isNil(held) ? undefined : typeOfHeld(type, stored, held);
  const wanted = declared ?? (found ? undefined : ofEntity);
  return checkedBeneath(column, wanted ? reconciled(found ?? type, wanted) : (found ?? type));
}

function exampleOf(column: Column): Example {
  const { type, metadata, reflectedType } = column;
  const tried = (text: unknown): Example => {
    const stored = type.parse(text);
    const held =
      stored instanceof Problem ? undefined : attempt(() => column.transformFrom(stored));
    return { stored, held };
  };
  const example = tried(type.example);
  if (type.kind !== 'text' || (!isNil(example.held) && typeof example.held !== 'string'))
    return example;
  // Text that holds JSON makes sense to its transformer only if it is JSON.
  const others = typeof metadata.default === 'string' ? [metadata.default] : [];
  if (isNil(example.held) && (reflectedType ?? Object) === Object) others.push('{}');
  return (
    others.map(tried).find(({ held }) => isPlainObject(held) || Array.isArray(held)) ?? example
  );
}

/** Whether only the transformer can make the entity's value: an instance, or a text of an instant. */
function needsRoundTrip({ kind }: ValueType, held: unknown): boolean {
  if (typeof held === 'bigint' || (typeof held === 'string' && kind === 'instant')) return true;
  if (!isObject(held) || Buffer.isBuffer(held)) return false;
  if (held instanceof Date) return held.constructor.name !== 'Date';
  return !isPlainObject(held) || typeof held.toJSON === 'function';
}

function typeOfHeld(type: ValueType, stored: unknown, held: unknown): ValueType {
  if (canonicalJson(held) === canonicalJson(stored) && typeof held === typeof stored) return type;
  if (typeof held === 'number') {
    return (Number(stored) === held && type.declaredAs?.number) || DOUBLE;
  }
  if (typeof held === 'string') {
    if (type.kind === 'binary' && UUID_PATTERN.test(held)) return UUID;
    return typeof stored === 'string' && !(type.parse(held) instanceof Problem) ? type : textType();
  }
  if (typeof held === 'boolean') return BOOLEAN;
  if (held instanceof Date) return type.kind === 'instant' ? type : instantType();
  if (Buffer.isBuffer(held)) return BINARY;
  if (!Array.isArray(held)) return ANY_JSON;
  return listType(typeof held[0] === 'string' ? textType() : ANY_JSON);
}

/** A declared type, with the limits of the type that was found wherever the two agree. */
function reconciled(found: ValueType, declared: ValueType): ValueType {
  const item = declared.kind === 'list' && found.kind !== 'list' ? declared.item : declared;
  const isNumber = item.kind === 'float' || item.kind === 'integer';
  if (isNumber && found.declaredAs?.number) return found.declaredAs.number;
  if (found.kind === 'json' || (found.kind === 'list' && found.item === ANY_JSON)) return declared;
  const agrees =
    declared.kind === found.kind ||
    (declared.kind === 'text' &&
      ['bigint', 'decimal', 'date', 'time', 'uuid', 'enum', 'literal'].includes(found.kind)) ||
    (declared.kind === 'float' && ['enum', 'integer', 'bigint', 'decimal'].includes(found.kind));
  return agrees ? found : declared;
}

/** Adds to a type the check that what its values are stored as fits the column. */
export function checkedBeneath(column: Column, type: ValueType): ValueType {
  const parse = (input: unknown): unknown => {
    const value = type.parse(input);
    return value instanceof Problem ? value : (problemBeneath(column, value) ?? value);
  };
  return { ...type, parse };
}

function problemBeneath(column: Column, value: unknown): Problem | undefined {
  let stored: unknown;
  try {
    stored = column.transformTo(value);
  } catch (error) {
    if (isHttpException(error)) throw error;
    return UNSTORABLE;
  }
  if (Number.isNaN(stored instanceof Date ? stored.getTime() : stored)) return UNSTORABLE;
  const checked = isNil(stored) ? null : column.type.parse(stored);
  const isTooLarge = checked instanceof Problem && /^(out_of_range|max_length)$/.test(checked.code);
  return isTooLarge ? checked : undefined;
}

/**
 * The form of a value class: the JSON of an instance. An input is accepted only if the transformer
 * makes from it a value whose JSON says the same, so nothing is guessed.
 */
function roundTripType(column: Column, example: unknown): ValueType {
  const { type } = column;
  const jsonOf = (value: unknown): unknown => toJson(value, column.property);
  const loaded = (stored: unknown): unknown =>
    column.transformFrom(column.codec.asLoaded?.(stored) ?? stored);
  const shown = attempt(() =>
    jsonOf(column.codec.asLoaded ? loaded(type.parse(type.example)) : example),
  );
  const prototype: unknown = isObject(example) && Object.getPrototypeOf(example);
  const reloaded = (value: unknown): unknown => loaded(column.transformTo(value));
  const saysSame = (value: unknown, input: unknown): boolean =>
    canonicalJson(digitsOf(jsonOf(value)) ?? jsonOf(value)) ===
    canonicalJson(digitsOf(input) ?? input);

  /** The input is what the column stores, as ISO text is of a class that wraps a `Date`. */
  const asStored = (input: unknown): unknown => {
    const stored = type.parse(input);
    if (stored instanceof Problem) return undefined;
    const value = loaded(stored);
    const echo = type.parse(jsonOf(value));
    const isSame =
      saysSame(value, input) ||
      (!(echo instanceof Problem) && canonicalJson(echo) === canonicalJson(stored)) ||
      type.kind === 'json';
    return isSame ? value : undefined;
  };
  /** The input is something that `to` takes: itself, or an instance with its properties. */
  const asHeld = (input: unknown): unknown => {
    const candidates = [input];
    if (isObject(input) && prototype) {
      candidates.unshift(Object.create(prototype, Object.getOwnPropertyDescriptors(input)));
    }
    return candidates
      .map((candidate) => attempt(() => reloaded(candidate)))
      .find((value) => !isNil(value) && saysSame(value, input));
  };
  const read = (input: unknown): unknown =>
    attempt(() => asStored(input)) ?? attempt(() => asHeld(input));

  const refusal = invalid(
    isNil(read(shown))
      ? 'cannot be read by the transformer of its column; the field needs a `codec`'
      : `expected a value such as ${JSON.stringify(shown)}`,
  );
  const isLikeColumn =
    typeof shown === typeof type.example && !(type.parse(shown) instanceof Problem);
  return checkedBeneath(column, {
    kind: typeof shown === 'string' ? 'literal' : 'json',
    label: 'Value class',
    parse(input) {
      // The server, or a `@Transform`, may give the entity's value itself.
      if (typeof input === 'bigint') return input;
      if (isObject(input) && !isPlainObject(input) && Object.getPrototypeOf(input) === prototype) {
        return input;
      }
      const json = ANY_JSON.parse(input);
      if (json instanceof Problem) return json;
      const value = read(input);
      if (!isNil(value)) return value;
      const stored = isLikeColumn ? type.parse(input) : undefined;
      return stored instanceof Problem ? stored : refusal;
    },
    show: toJson,
    schema: isLikeColumn
      ? type.schema
      : {
          type: Array.isArray(shown) ? 'array' : typeof (shown ?? {}),
          ...(Array.isArray(shown) && { items: {} }),
          example: shown,
        },
    example: shown,
  });
}
