import { toJson } from '../../../values/format.js';
import { isNil, isObject, type AnyObject } from '../../../values/objects.js';
import { invalid, Problem } from '../../../values/problem.js';
import { DOUBLE } from '../../../values/types/numbers.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { JsonSchema } from '../../../values/value-type.js';
import type { Codec, CodecContext } from '../../codecs/codec.js';

/** A type that the driver gives as an object of numbers, and takes only as text. */
interface NumbersObject {
  readonly label: string;
  readonly example: AnyObject;
  readonly keys: readonly string[];
  readonly required: boolean;
  readonly toText: (numbers: Record<string, number>) => string;
}

function numbersObject({ label, example, keys, required, toText }: NumbersObject): Codec {
  const refusal = invalid(`expected an object such as ${JSON.stringify(example)}`);
  const bind = (value: unknown): unknown =>
    isObject(value)
      ? toText(Object.fromEntries(keys.map((key) => [key, Number(value[key] ?? 0)])))
      : value;
  const properties = Object.fromEntries(keys.map((key) => [key, DOUBLE.schema]));
  return {
    type: {
      kind: 'json',
      label,
      parse(input) {
        // PostgreSQL's own syntax, which is what `save()` takes.
        if (typeof input === 'string') return ANY_JSON.parse(input);
        if (!isObject(input) || Object.keys(input).some((key) => !keys.includes(key))) {
          return refusal;
        }
        const numbers: AnyObject = {};
        for (const key of required ? keys : Object.keys(input)) {
          const value = DOUBLE.parse(input[key]);
          if (value instanceof Problem) return value.at(key);
          numbers[key] = value;
        }
        return numbers;
      },
      show: toJson,
      identity: (value) => String(bind(value)),
      schema: { type: 'object', properties, ...(required && { required: keys }), example },
      example,
    },
    bind,
    normalizes: true,
  };
}

/** A length of time. */
export function interval(): Codec {
  const signed = (amount: number, unit: string): string =>
    `${amount < 0 ? '' : '+'}${Number(amount.toFixed(6))} ${unit}`;
  return numbersObject({
    label: 'Interval',
    example: { hours: 1, minutes: 30 },
    keys: ['years', 'months', 'days', 'hours', 'minutes', 'seconds', 'milliseconds'],
    required: false,
    toText: ({ years, months, days, hours, minutes, seconds, milliseconds }) =>
      [
        signed(years * 12 + months, 'months'),
        signed(days, 'days'),
        signed(hours * 60 + minutes, 'minutes'),
        signed(seconds + milliseconds / 1000, 'seconds'),
      ].join(' '),
  });
}

/** A point on a plane. */
export function point(): Codec {
  return numbersObject({
    label: 'Point',
    example: { x: 1, y: 2 },
    keys: ['x', 'y'],
    required: true,
    toText: ({ x, y }) => `(${x},${y})`,
  });
}

/** A circle on a plane. */
export function circle(): Codec {
  const codec = numbersObject({
    label: 'Circle',
    example: { x: 1, y: 2, radius: 3 },
    keys: ['x', 'y', 'radius'],
    required: true,
    toText: ({ x, y, radius }) => `<(${x},${y}),${radius}>`,
  });
  // The driver leaves the circles of an array as text.
  const show = (value: unknown, culprit: string): unknown => {
    const parts = typeof value === 'string' && /^<\((.+),(.+)\),(.+)>$/.exec(value);
    if (!parts) return toJson(value, culprit);
    const [x, y, radius] = parts.slice(1).map(Number);
    return { x, y, radius };
  };
  return { ...codec, type: { ...codec.type, show } };
}

/** Pairs of texts. TypeORM gives them as an object only with `hstoreType: 'object'`. */
export function hstore({ column }: CodecContext): Codec {
  const asObject = column.hstoreType === 'object';
  const schema: JsonSchema = asObject
    ? { type: 'object', additionalProperties: { type: 'string', nullable: true } }
    : { type: 'string' };
  const isFlat = (input: unknown): boolean =>
    isObject(input) &&
    Object.values(input).every((item) => isNil(item) || typeof item !== 'object');
  return {
    type: {
      ...ANY_JSON,
      label: 'Hstore',
      parse: (input) =>
        typeof input === 'string' || isFlat(input)
          ? ANY_JSON.parse(input)
          : invalid('expected an object whose values are text or null'),
      schema,
      example: asObject ? { a: 'b' } : '"a"=>"b"',
    },
    normalizes: true,
  };
}
