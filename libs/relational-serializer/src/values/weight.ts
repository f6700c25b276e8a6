import { isPlainObject, type AnyObject } from './objects.js';

/** About what a value takes beside its content, as a property and again as JSON. */
const OF_VALUE = 16;
const OF_NULL = 4;
/** An object or a list inside a value takes this much more, in the few copies that a write makes of it. */
const OF_OBJECT = 96;
/** V8 keeps an object with more properties than this as a hash table, in which each takes more. */
const [NARROW, OF_HASHED] = [12, 40];
/** V8 gives an object a slot for each number that its keys skip, unless the gap or the key is larger than this. */
const [MAX_GAP, MAX_SLOT, OF_SLOT] = [1024, 5000, 12];

/** Text up to this length weighs its length, whatever its letters are. */
const SHORT = 48;

const UNCOMMON = /[^ -\xff]/;
const NOT_LATIN = /[^\0-\xff]/;
// eslint-disable-next-line no-control-regex -- JSON spells each of these in six characters.
const CONTROL = /[\0-\x07\x0b\x0e-\x1f]/g;
const NUMBER_KEY = /(\d+)\\?":/y;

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
export function weightOfNewRow(width: number, dates: number): number {
  return weightOfHolder(width) + OF_VALUE * width + OF_OBJECT * dates;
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
  else if (isPlainObject(value)) {
    for (const key in value) weight += OF_HASHED + key.length + weightOf((value as AnyObject)[key]);
    weight += weightOfGaps(value);
  }
  return weight;
}

/** What a copy of an object takes for the numbers that its keys skip. `{ "1000": 1 }` takes 12 kB. */
export function weightOfGaps(object: object): number {
  let [weight, last] = [0, 0];
  for (const key in object) {
    // Whole numbers come first, in their order.
    if (!(key[0] <= '9' && Number(key) >= last)) break;
    weight += weightOfGap(last, (last = Number(key)));
  }
  return weight;
}

function weightOfGap(from: number, to: number): number {
  const gap = to < from ? to : to - from;
  return gap > MAX_GAP || to > MAX_SLOT ? 0 : OF_SLOT * Math.floor(gap);
}

function weightOfText(text: string): number {
  const { length } = text;
  const mayBeJson = text[0] === '[' || text[0] === '{';
  // Some drivers give a time as text, which then becomes a `Date`.
  if (length <= SHORT && !mayBeJson)
    return length > 18 && text[13] === ':' ? length + OF_OBJECT : length;
  // PostgreSQL sends two digits for each byte.
  if (text.startsWith('\\x') && !/[^\da-f]/.test(text.slice(2))) return length / 2;
  // Text that may be JSON is weighed before it is parsed, since two characters can make an object.
  const parsed = mayBeJson ? weightOnceParsed(text) : 0;
  if (!UNCOMMON.test(text)) return length + parsed;
  return (NOT_LATIN.test(text) ? 2 : 1) * length + 5 * countOf(CONTROL, text) + parsed;
}

/** What `weightOf` would add for the objects, keys and times that some JSON spells. */
function weightOnceParsed(json: string): number {
  let [weight, last] = [0, 0];
  for (let at = 0; at < json.length; at++) {
    switch (json[at]) {
      case '[':
      case '{':
        weight += OF_VALUE + OF_OBJECT;
        break;
      case ',':
        weight += OF_VALUE;
        break;
      case ':':
        if (json[at - 1] === '"') weight += OF_HASHED;
        else if (json[at - 6] === '-' && (json[at - 3] === ' ' || json[at - 3] === 'T'))
          weight += OF_OBJECT;
        break;
      case '"': {
        if (!(json[at + 1] >= '0' && json[at + 1] <= '9')) break;
        NUMBER_KEY.lastIndex = at + 1;
        const number = Number(NUMBER_KEY.exec(json)?.[1] ?? -1);
        // The same number again is in another object.
        if (number >= 0) weight += weightOfGap(number === last ? 0 : last, (last = number));
      }
    }
  }
  return weight;
}

function countOf(pattern: RegExp, text: string): number {
  let count = 0;
  while (pattern.test(text)) count++;
  return count;
}
