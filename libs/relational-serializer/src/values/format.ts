import { getMetadataArgsStorage } from 'typeorm';
import { SerializerConfigError } from '../errors.js';
import { type AnyObject, cached, isPlainObject } from './objects.js';
import type { ValueType } from './value-type.js';

/** Turns a value that is not null into JSON. */
export type Formatter = (value: unknown) => unknown;

const TWO_DIGITS = Array.from({ length: 100 }, (_, number) => String(number).padStart(2, '0'));

const DAY = 86_400_000;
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
  if (value instanceof Date && value.toJSON === Date.prototype.toJSON) return isoText(value);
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
  const json: AnyObject = {};
  for (const key of Object.keys(value)) {
    const item = (value as AnyObject)[key];
    if (item === undefined) continue;
    // An assignment to this key would set the prototype.
    if (key === '__proto__')
      Object.defineProperty(json, key, { value: toJson(item, culprit), enumerable: true });
    else json[key] = toJson(item, culprit);
  }
  return json;
}

/** What `date.toJSON()` gives, in a quarter of its time. */
function isoText(date: Date): string | null {
  const year = date.getUTCFullYear();
  if (!(year >= 1000 && year <= 9999)) return date.toJSON();
  const day = `${year}-${TWO_DIGITS[date.getUTCMonth() + 1]}-${TWO_DIGITS[date.getUTCDate()]}`;
  const ofDay = ((date.getTime() % DAY) + DAY) % DAY;
  const [seconds, milliseconds] = [Math.floor(ofDay / 1000), ofDay % 1000];
  const time = `${TWO_DIGITS[Math.floor(seconds / 3600)]}:${TWO_DIGITS[Math.floor(seconds / 60) % 60]}:${TWO_DIGITS[seconds % 60]}`;
  return `${day}T${time}.${TWO_DIGITS[Math.floor(milliseconds / 10)]}${milliseconds % 10}Z`;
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
