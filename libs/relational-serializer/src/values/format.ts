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
  assertHasProperties(value, culprit);
  const entries = Object.entries(value as AnyObject).filter(([, item]) => item !== undefined);
  return Object.fromEntries(entries.map(([key, item]) => [key, toJson(item, culprit)]));
}

/** Refuses a value that would be stored as other JSON than it holds. */
export function assertJson(value: unknown, culprit: string): void {
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return;
  if (!Array.isArray(value)) assertHasProperties(value, culprit);
  for (const item of Object.values(value)) assertJson(item, culprit);
}

/** A Set, a Map or a Promise keeps its content elsewhere than in properties, and so has the JSON `{}`. */
function assertHasProperties(value: object, culprit: string): void {
  const kind = isPlainObject(value)
    ? undefined
    : /^\[object (Set|Map|Weak\w+|Promise|RegExp|\w*Generator|.* Iterator|\w*ArrayBuffer|Blob|File|URLSearchParams)\]$/.exec(
        Object.prototype.toString.call(value),
      )?.[1];
  if (kind)
    throw new SerializerConfigError(
      culprit,
      `its value holds a ${kind}, whose JSON would be empty`,
      'Give a list or a plain object in its place',
    );
}

function isEntity({ constructor }: object): boolean {
  return cached(entityClasses, constructor, () =>
    getMetadataArgsStorage().tables.some(({ target }) => target === constructor),
  );
}
