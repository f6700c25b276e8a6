import { toJson } from '../format.js';
import { groupBy, sameValue } from '../objects.js';
import { invalid, Problem } from '../problem.js';
import type { ValueType } from '../value-type.js';

/** The shape of a UUID of any version, in any case. */
export const UUID_PATTERN = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

const BOOLEANS = new Map<string, boolean>([
  ...['true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);
const PRINTABLE_ASCII = /^[ -~\n\t]*$/;
/** NUL, a lone surrogate, or the mark that a decoder leaves in place of bad bytes. */
const BROKEN_TEXT = /[\0\p{Cs}\uFFFD]/u;
const BROKEN = invalid('expected well-formed text, with no NUL, lone surrogate or U+FFFD');
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** Why a database could not store a text, if it could not. */
export function problemInText(text: string): Problem | undefined {
  return BROKEN_TEXT.test(text) ? BROKEN : undefined;
}

/** The spellings that a stored text may have: as it was typed, then composed, then decomposed. */
export function unicodeSpellings(text: string): string[] {
  const composed = text.normalize('NFC');
  const variants = PRINTABLE_ASCII.test(text) ? [] : variantsOf(composed);
  return [...new Set([text, composed, text.normalize('NFD'), ...variants])];
}

/** The most spellings with variant ideographs that one text is looked for in. */
const MAX_VARIANTS = 8;

/** The code points of the compatibility ideographs, which NFC replaces and NFD does not bring back. */
const VARIANT_BLOCKS = [
  [0xf900, 0xfaff],
  [0x2f800, 0x2fa1d],
];

let variantsByIdeograph: Map<string, string[]> | undefined;

/** Composed text with one ideograph written as a variant, as U+FA19 is of U+795E in some family names. */
function variantsOf(composed: string): string[] {
  const known = (variantsByIdeograph ??= groupBy(
    VARIANT_BLOCKS.flatMap(([first, last]) =>
      Array.from({ length: last - first + 1 }, (_, at) => String.fromCodePoint(first + at)),
    ),
    (variant) => variant.normalize('NFC'),
  ));
  return [...new Set(composed)]
    .flatMap((plain) => (known.get(plain) ?? []).map((variant) => [plain, variant]))
    .slice(0, MAX_VARIANTS)
    .map(([plain, variant]) => composed.replaceAll(plain, variant));
}

/** The same for a key of several parts. */
export function unicodeKeys(key: readonly unknown[]): (readonly unknown[])[] {
  if (key.every((part) => typeof part !== 'string' || PRINTABLE_ASCII.test(part))) return [key];
  const forms = ['NFC', 'NFD'].map((form) =>
    key.map((part) => (typeof part === 'string' ? part.normalize(form) : part)),
  );
  return [key, ...forms.filter((form) => !sameValue(form, key))];
}

/** Text. Where it names a row it is put in Unicode's composed form, so that two spellings name the same one. */
export function textType(maxLength?: number, namesRow = false): ValueType {
  return {
    kind: 'text',
    label: 'Text',
    maxLength,
    parse: (input) => parseText(input, namesRow, maxLength),
    schema: { type: 'string', ...(maxLength && { maxLength }) },
    example: 'a',
  };
}

function parseText(input: unknown, namesRow: boolean, maxLength = Infinity): string | Problem {
  if (typeof input !== 'string') return invalid('expected text');
  let text = input;
  if (!PRINTABLE_ASCII.test(text)) {
    if (BROKEN_TEXT.test(text)) return BROKEN;
    if (namesRow) text = text.normalize('NFC');
  }
  // Databases count characters, and an emoji is two UTF-16 units.
  if (text.length > maxLength && (text.length > 2 * maxLength || [...text].length > maxLength)) {
    return new Problem('max_length', `expected at most ${maxLength} characters`, [], {
      max: maxLength,
    });
  }
  return text;
}

/** Text in a syntax of the database's. The database judges it, unless `isValid` is given. */
export function literalType(example: string, isValid?: (text: string) => boolean): ValueType {
  const refusal = invalid(`expected text such as ${example}`);
  return {
    kind: 'literal',
    label: 'Literal',
    parse(input) {
      if (typeof input !== 'string' && typeof input !== 'number') return refusal;
      const text = String(input);
      return problemInText(text) ?? (!isValid || isValid(text) ? text : refusal);
    },
    // An app may have told its driver to parse the type into an object.
    show: toJson,
    schema: { type: 'string', example },
    example,
  };
}

/** A UUID. New ones are stored in lower case. */
export const UUID: ValueType = {
  kind: 'uuid',
  label: 'UUID',
  parse: (input) =>
    typeof input === 'string' && UUID_PATTERN.test(input.trim())
      ? input.trim().toLowerCase()
      : invalid('expected a UUID'),
  identity: (value) => String(value).toLowerCase(),
  schema: { type: 'string', format: 'uuid' },
  example: '11111111-1111-4111-8111-111111111111',
};

/** True or false, whether the database keeps it as a boolean, a number or a bit. */
export const BOOLEAN: ValueType = {
  kind: 'boolean',
  label: 'Boolean',
  parse: (input) =>
    (typeof input !== 'object' ? BOOLEANS.get(String(input).trim().toLowerCase()) : undefined) ??
    invalid('expected true or false'),
  show: isTrue,
  identity: (value) => Number(isTrue(value)),
  schema: { type: 'boolean' },
  example: true,
};

function isTrue(value: unknown): boolean {
  return Buffer.isBuffer(value) ? value.some(Boolean) : value !== '0' && Boolean(value);
}

/** One of some choices. */
export function enumType(choices: readonly (string | number)[]): ValueType {
  const spelt = (choice: string | number): string => String(choice).normalize('NFC');
  const types = new Set(choices.map((choice) => typeof choice));
  return {
    kind: 'enum',
    label: 'Choice',
    choices,
    parse(input) {
      const text = typeof input === 'string' || typeof input === 'number' ? spelt(input) : null;
      return (
        choices.find((choice) => spelt(choice) === text) ??
        new Problem('invalid_choice', `expected one of: ${choices.join(', ')}`, [], { choices })
      );
    },
    schema: { ...(types.size === 1 && { type: [...types][0] }), enum: [...choices] },
    example: choices[0],
  };
}

/** Bytes, as base64. */
export const BINARY: ValueType = {
  kind: 'binary',
  label: 'Binary',
  parse: (input) =>
    typeof input === 'string' && input.length % 4 === 0 && BASE64.test(input)
      ? Buffer.from(input, 'base64')
      : invalid('expected base64 text'),
  show: toJson,
  schema: { type: 'string', format: 'byte' },
  // The bytes of a UUID, which is what a transformer most often makes of a binary column.
  example: 'ERERERERQRGBEREREREREQ==',
};
