import { getMetadataArgsStorage } from 'typeorm';
import { SerializerConfigError } from '../errors.js';
import { cached, isNil, isPlainObject, type AnyObject } from './objects.js';
import { decimalText, digitsOf } from './parse-numbers.js';
import type { DecimalType, ValueType } from './value-type.js';

/** Turns a value that is not null into JSON. */
export type Formatter = (value: unknown) => unknown;

const entityClasses = new WeakMap<object, boolean>();

/**
 * Builds the function that writes a type the same way on every database. It is absent where
 * drivers agree already.
 */
export function formatterFor(type: ValueType, culprit: string): Formatter | undefined {
  switch (type.kind) {
    case 'text':
    case 'uuid':
    case 'enum':
    case 'integer':
      return undefined;
    case 'float':
      return Number;
    case 'boolean':
      return Boolean;
    case 'bigint':
      return type.asNumber ? Number : String;
    case 'decimal':
      return type.asNumber
        ? (value) => Number(formatDecimal(value, type))
        : (value) => formatDecimal(value, type);
    case 'date':
      return (value) => (value instanceof Date ? localDate(value) : value);
    case 'time':
      return (value) => String(value).replace(/(\.\d*[1-9])0+$|\.0+$/, '$1');
    case 'list': {
      const format = formatterFor(type.item, culprit) ?? ((item: unknown) => item);
      return (value) => (value as unknown[]).map((item) => (isNil(item) ? null : format(item)));
    }
    default:
      return (value) => toJson(value, culprit);
  }
}

function formatDecimal(value: unknown, { scale }: DecimalType): string {
  // SQLite keeps decimals as floats, so its sums carry noise in the last digits.
  const clean =
    typeof value === 'number'
      ? scale === undefined
        ? value.toPrecision(15)
        : value.toFixed(scale)
      : value;
  const digits = digitsOf(clean);
  return digits ? decimalText(digits, scale) : String(value);
}

/** TypeORM reads a `Date` in a date column by the local calendar. */
function localDate(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 10);
}

/** Turns a value of no declared type into JSON. It refuses an entity, which has no allowlist. */
export function toJson(value: unknown, culprit: string): unknown {
  if (typeof value !== 'object') return typeof value === 'bigint' ? String(value) : (value ?? null);
  if (value === null) return null;
  if (Array.isArray(value)) return value.map((item) => toJson(item, culprit));
  if (Buffer.isBuffer(value)) return value.toString('base64');
  if (!isPlainObject(value)) {
    if (isEntity(value)) {
      throw new SerializerConfigError(
        culprit,
        `its value holds a whole ${value.constructor.name}, which would show every column`,
        'Show a relation with @Nested, or return only the values you mean',
      );
    }
    const { toJSON } = value as { toJSON?: () => unknown };
    if (typeof toJSON === 'function') return toJSON.call(value);
  }
  const entries = Object.entries(value as AnyObject).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, toJson(item, culprit)]));
}

function isEntity({ constructor }: object): boolean {
  return cached(entityClasses, constructor, () =>
    getMetadataArgsStorage().tables.some(({ target }) => target === constructor),
  );
}
