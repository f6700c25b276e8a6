import { isPlainObject, type AnyObject } from './objects.js';

/** About what a value takes beside its content, as a property and again as JSON. */
const OF_VALUE = 16;
const OF_NULL = 4;
/** An object or a list inside a value takes this much more, in the few copies that a write makes of it. */
const OF_OBJECT = 96;
/** V8 keeps an object with more properties than this as a hash table, in which each takes more. */
const [NARROW, OF_HASHED] = [12, 40];

/** Text up to this length weighs its length, whatever its letters are. */
const SHORT = 48;

const NOT_LATIN = /[^\0-\xff]/;
// eslint-disable-next-line no-control-regex -- JSON spells each of these in six characters.
const CONTROL = /[\0-\x07\x0b\x0e-\x1f]/g;
const NEW_VALUE = /[,[{]/g;
const NEW_OBJECT = /[[{]/g;

/** About how many bytes a driver's row takes in memory. `width` is how many of its cells are kept, if not all. */
export function weightOfRow(row: object, width?: number): number {
  let [weight, count] = [0, 0];
  if (Array.isArray(row)) for (; count < row.length; count++) weight += weightOf(row[count]);
  else
    for (const name in row) {
      weight += weightOf((row as AnyObject)[name]);
      count++;
    }
  return weight + weightOfHolder(width ?? count);
}

/** The same for a row that is being made, without the contents of its values. */
export function weightOfNewRow(width: number): number {
  return weightOfHolder(width) + OF_VALUE * width;
}

function weightOfHolder(width: number): number {
  return OF_VALUE + OF_HASHED * Math.max(width - NARROW, 0);
}

/** About how many bytes one value takes in memory. */
export function weightOf(value: unknown): number {
  if (typeof value === 'string') return OF_VALUE + weightOfText(value);
  if (typeof value !== 'object') return OF_VALUE;
  if (value === null) return OF_NULL;
  if (ArrayBuffer.isView(value)) return OF_VALUE + value.byteLength;
  let weight = OF_VALUE + OF_OBJECT;
  if (Array.isArray(value)) for (let at = 0; at < value.length; at++) weight += weightOf(value[at]);
  // An instance may be an entity, whose relations can lead back to it.
  else if (!isPlainObject(value)) return OF_VALUE;
  else for (const key in value) weight += key.length + weightOf((value as AnyObject)[key]);
  return weight;
}

function weightOfText(text: string): number {
  const { length } = text;
  const mayBeJson = text[0] === '[' || text[0] === '{';
  if (length <= SHORT && !mayBeJson) return length;
  // PostgreSQL sends two digits for each byte.
  if (text.startsWith('\\x') && !/[^\da-f]/.test(text.slice(2))) return length / 2;
  // Text that may be JSON is weighed before it is parsed, since two characters can make an object.
  const parsed = mayBeJson
    ? OF_VALUE * countOf(NEW_VALUE, text) + OF_OBJECT * countOf(NEW_OBJECT, text)
    : 0;
  return (NOT_LATIN.test(text) ? 2 : 1) * length + 5 * countOf(CONTROL, text) + parsed;
}

function countOf(pattern: RegExp, text: string): number {
  let count = 0;
  while (pattern.test(text)) count++;
  return count;
}
