import { getMetadataArgsStorage } from 'typeorm';
import { SerializerConfigError } from '../errors.js';
import { cached, isPlainObject, type AnyObject } from './objects.js';
import type { ValueType } from './value-type.js';

/** Turns a value that is not null into JSON. */
export type Formatter = (value: unknown) => unknown;

const entityClasses = new WeakMap<object, boolean>();

/** Builds the function that shows a type for one field. It is absent where values are JSON already. */
export function formatterFor({ show }: ValueType, culprit: string): Formatter | undefined {
  return show && ((value) => show(value, culprit));
}

/** Turns a value of no declared type into JSON. It refuses an entity, which has no allowlist. */
export function toJson(value: unknown, culprit: string): unknown {
  if (typeof value !== 'object') return typeof value === 'bigint' ? String(value) : (value ?? null);
  if (value === null) return null;
  if (Array.isArray(value)) return value.map((item) => toJson(item, culprit));
  if (Buffer.isBuffer(value)) return value.toString('base64');
  if (!isPlainObject(value) && isEntity(value)) {
    throw new SerializerConfigError(
      culprit,
      `its value holds a whole ${value.constructor.name}, which would show every column`,
      'Show a relation with @Nested, or return only the values you mean',
    );
  }
  const { toJSON } = value as { toJSON?: () => unknown };
  if (typeof toJSON === 'function') return toJSON.call(value);
  const entries = Object.entries(value as AnyObject).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, toJson(item, culprit)]));
}

function isEntity({ constructor }: object): boolean {
  return cached(entityClasses, constructor, () =>
    getMetadataArgsStorage().tables.some(({ target }) => target === constructor),
  );
}
