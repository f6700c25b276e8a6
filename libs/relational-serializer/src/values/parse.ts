import { isObject } from './objects.js';
import { parseBigint, parseDecimal, parseFloatValue, parseInteger } from './parse-numbers.js';
import { parseDate, parseInstant, parseTime } from './parse-times.js';
import { invalid, Problem } from './problem.js';
import { UploadedFile } from './uploaded-file.js';
import { UUID, type ValueType } from './value-type.js';

/** Reads one value that is not null. */
export type Parser = (input: unknown) => unknown;

const BOOLEANS = new Map<string, boolean>([
  ...['true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);
const PRINTABLE_ASCII = /^[ -~\n\t]*$/;
/** NUL, a lone surrogate, or the mark that a decoder leaves in place of bad bytes. */
const BROKEN_TEXT = /[\0\p{Cs}\uFFFD]/u;
const BROKEN = invalid('expected well-formed text, with no NUL, lone surrogate or U+FFFD');
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** Builds the function that reads a type. It returns the value, or a `Problem`. */
export function parserFor(type: ValueType): Parser {
  switch (type.kind) {
    case 'text':
      return (input) => parseText(input, type.maxLength);
    case 'integer':
      return (input) => parseInteger(input, type);
    case 'bigint':
      return (input) => parseBigint(input, type);
    case 'decimal':
      return (input) => parseDecimal(input, type);
    case 'float':
      return (input) => parseFloatValue(input, type.max);
    case 'boolean':
      return (input) =>
        (typeof input !== 'object'
          ? BOOLEANS.get(String(input).trim().toLowerCase())
          : undefined) ?? invalid('expected true or false');
    case 'date':
      return parseDate;
    case 'time':
      return (input) => parseTime(input, type.fractionDigits);
    case 'instant':
      return (input) => parseInstant(input, type);
    case 'uuid':
      return (input) =>
        typeof input === 'string' && UUID.test(input.trim())
          ? input.trim().toLowerCase()
          : invalid('expected a UUID');
    case 'enum':
      return (input) => parseChoice(input, type.choices);
    case 'list':
      return listParser(parserFor(type.item), type.commaSeparated);
    case 'binary':
      return (input) =>
        typeof input === 'string' && input.length % 4 === 0 && BASE64.test(input)
          ? Buffer.from(input, 'base64')
          : invalid('expected base64 text');
    case 'json':
      return (input) => problemInJson(input) ?? input;
    case 'file':
      return () => invalid('expected a file in a multipart form');
  }
}

function parseText(input: unknown, maxLength = Infinity): string | Problem {
  if (typeof input !== 'string') return invalid('expected text');
  let text = input;
  if (!PRINTABLE_ASCII.test(text)) {
    if (BROKEN_TEXT.test(text)) return BROKEN;
    text = text.normalize('NFC');
  }
  // Databases count characters, and an emoji is two UTF-16 units.
  if (text.length > maxLength && (text.length > 2 * maxLength || [...text].length > maxLength)) {
    return new Problem('max_length', `expected at most ${maxLength} characters`);
  }
  return text;
}

function parseChoice(input: unknown, choices: readonly (string | number)[]): unknown {
  const text = typeof input === 'string' || typeof input === 'number' ? String(input) : undefined;
  const spelt = (choice: string | number): string => String(choice).normalize('NFC');
  return (
    choices.find((choice) => spelt(choice) === text?.normalize('NFC')) ??
    new Problem('invalid_choice', `expected one of: ${choices.join(', ')}`)
  );
}

function listParser(parseItem: Parser, commaSeparated = false): Parser {
  return (input) => {
    if (!Array.isArray(input)) return invalid('expected a list');
    const items: unknown[] = [];
    for (const [index, item] of input.entries()) {
      const value = parseItem(item);
      if (value instanceof Problem) return value.at(index);
      if (commaSeparated && (value === '' || String(value).includes(','))) {
        return invalid('expected text that is not empty and has no comma').at(index);
      }
      items.push(value);
    }
    return items;
  };
}

function problemInJson(input: unknown): Problem | undefined {
  if (typeof input === 'string') return BROKEN_TEXT.test(input) ? BROKEN : undefined;
  if (typeof input === 'number') {
    const inexact =
      !Number.isFinite(input) || (Math.abs(input) > 2 ** 53 && Math.abs(input) < 1e21);
    return inexact ? invalid('expected a number small enough to be exact') : undefined;
  }
  if (input instanceof UploadedFile) return invalid('expected JSON, not a file');
  if (!Array.isArray(input) && !isObject(input)) return undefined;
  for (const [key, item] of Object.entries(input)) {
    if (key === '__proto__') return invalid('expected no key named __proto__');
    const problem = problemInJson(key) ?? problemInJson(item);
    if (problem) return problem;
  }
  return undefined;
}
