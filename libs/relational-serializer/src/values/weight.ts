import { isPlainObject, type AnyObject } from './objects.js';

/** About what a value takes beside its content, as a property and again as JSON. */
const OF_VALUE = 16;
const OF_NULL = 4;

/** Text up to this length weighs its length, whatever it holds. */
const SHORT = 48;

const NOT_LATIN = /[^\0-\xff]/;
// eslint-disable-next-line no-control-regex -- JSON spells each of these in six characters.
const CONTROL = /[\0-\x07\x0b\x0e-\x1f]/g;
const NEW_VALUE = /[,[{]/g;

/** About how many bytes the values of a driver's row take in memory. */
export function weightOfRow(row: object): number {
  if (Array.isArray(row)) return weightOf(row);
  let weight = OF_VALUE;
  for (const name in row) weight += weightOf((row as AnyObject)[name]);
  return weight;
}

/** The same for one value. */
export function weightOf(value: unknown): number {
  if (typeof value === 'string') return OF_VALUE + weightOfText(value);
  if (typeof value !== 'object') return OF_VALUE;
  if (value === null) return OF_NULL;
  let weight = OF_VALUE;
  if (Array.isArray(value)) for (let at = 0; at < value.length; at++) weight += weightOf(value[at]);
  else if (ArrayBuffer.isView(value)) weight += value.byteLength;
  // An instance may be an entity, whose relations can lead back to it.
  else if (isPlainObject(value))
    for (const key in value) weight += key.length + weightOf((value as AnyObject)[key]);
  return weight;
}

function weightOfText(text: string): number {
  const { length } = text;
  if (length <= SHORT) return length;
  // PostgreSQL sends two digits for each byte.
  if (text.startsWith('\\x') && !/[^\da-f]/.test(text.slice(2))) return length / 2;
  // Text that may be JSON is weighed before it is parsed, since two characters can make an object.
  const values = text[0] === '[' || text[0] === '{' ? countOf(NEW_VALUE, text) : 0;
  return (NOT_LATIN.test(text) ? 2 : 1) * length + 5 * countOf(CONTROL, text) + OF_VALUE * values;
}

function countOf(pattern: RegExp, text: string): number {
  let count = 0;
  while (pattern.test(text)) count++;
  return count;
}
