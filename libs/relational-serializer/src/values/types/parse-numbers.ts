import { invalid, outOfRange, Problem } from '../problem.js';

/** What an exact number may hold, and whether the entity gets it as a number or as text. */
export interface DecimalLimits {
  precision?: number;
  scale?: number;
  /** Set where the database keeps decimals as floats, and so only this many digits. */
  significantDigits?: number;
  asNumber?: boolean;
}

const WHOLE = /^([+-]?\d+)(\.0*)?$/;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;
const LONGEST_NUMBER = 1100;
const NOT_WHOLE = invalid('expected a whole number');
const NOT_A_NUMBER = invalid('expected a number, such as 12.5');
const INEXACT = invalid('expected a number small enough to be exact; send a larger one as text');

function numeral(input: unknown): string {
  const text = typeof input === 'string' || typeof input === 'number' ? String(input).trim() : '';
  return text.length > LONGEST_NUMBER ? '' : text;
}

function between(min: number | bigint, max: number | bigint): Problem {
  const [from, to] = [min, max].map((end) => (typeof end === 'bigint' ? String(end) : end));
  return outOfRange(`expected a number from ${min} to ${max}`, { min: from, max: to });
}

/** Reads a whole number within a range. */
export function parseInteger(input: unknown, range: { min: number; max: number }): unknown {
  const value = typeof input === 'number' ? input : Number(WHOLE.exec(numeral(input))?.[1]);
  if (!Number.isInteger(value)) return NOT_WHOLE;
  // Adding zero turns -0 into 0.
  return value < range.min || value > range.max ? between(range.min, range.max) : value + 0;
}

/** Reads a 64-bit whole number, as text unless the DTO says `number`. */
export function parseBigint(
  input: unknown,
  type: { min: bigint; max: bigint; asNumber?: boolean },
): unknown {
  if (isUnsafeInteger(input)) return INEXACT;
  const digits = typeof input === 'bigint' ? input : WHOLE.exec(numeral(input))?.[1];
  if (digits === undefined) return NOT_WHOLE;
  const value = BigInt(digits);
  if (value < type.min || value > type.max) return between(type.min, type.max);
  if (!type.asNumber) return String(value);
  return Number.isSafeInteger(Number(value)) ? Number(value) : between(1 - 2 ** 53, 2 ** 53 - 1);
}

/** Reads a floating-point number. One that is not zero has to be from `min` to `max` in size. */
export function parseFloatValue(input: unknown, max: number, min: number): unknown {
  if (typeof input !== 'number' && !DECIMAL.test(numeral(input))) return NOT_A_NUMBER;
  const value = Number(input);
  if (value !== 0 && Math.abs(value) < min) {
    return outOfRange(`expected zero, or a number no closer to zero than ${min}`, {
      minMagnitude: min,
    });
  }
  return Math.abs(value) <= max ? value : between(-max, max);
}

/** The digits of a decimal, with no exponent and no needless zeros. */
export interface Digits {
  sign: string;
  whole: string;
  fraction: string;
}

/** Splits a number or its text into digits. */
export function digitsOf(input: unknown): Digits | undefined {
  const match = DECIMAL.exec(numeral(input));
  if (!match) return undefined;
  const [, sign, before, after = '', exponent = '0'] = match;
  const point = before.length + Number(exponent);
  const all = '0'.repeat(Math.max(-point, 0)) + (before + after).padEnd(point, '0');
  const whole = all.slice(0, Math.max(point, 0)).replace(/^0+/, '');
  const fraction = all.slice(Math.max(point, 0)).replace(/0+$/, '');
  return { sign: sign === '-' && whole + fraction !== '' ? '-' : '', whole, fraction };
}

/** Writes digits out with at least `scale` decimal places. */
export function decimalText({ sign, whole, fraction }: Digits, scale = 0): string {
  const places = fraction.padEnd(scale, '0');
  return `${sign}${whole || '0'}${places && `.${places}`}`;
}

/** Whether a value is a whole number too large to be told from its neighbours. */
export function isUnsafeInteger(value: unknown): boolean {
  return Number.isInteger(value) && !Number.isSafeInteger(value);
}

/** Whether a number says all that the text which it was parsed from does. */
export function isExactly(value: number, text: string): boolean {
  const [parsed, given] = [digitsOf(value), digitsOf(text)];
  return (
    !isUnsafeInteger(value) && (!parsed || !given || decimalText(parsed) === decimalText(given))
  );
}

/** Reads an exact decimal. Nothing is rounded: a digit that would be lost is an error. */
export function parseDecimal(input: unknown, type: DecimalLimits): unknown {
  if (typeof input === 'number' && Math.abs(input) > Number.MAX_SAFE_INTEGER) return INEXACT;
  const digits = digitsOf(input);
  if (!digits) return NOT_A_NUMBER;
  const { precision = Infinity, scale, significantDigits = Infinity } = type;
  const { whole, fraction } = digits;
  if (scale !== undefined && fraction.length > scale) {
    return invalid(`expected at most ${scale} decimal places`, { maxDecimalPlaces: scale });
  }
  if (whole.length > precision - (scale ?? 0)) {
    const maxWholeDigits = precision - (scale ?? 0);
    return outOfRange(`expected at most ${maxWholeDigits} digits before the point`, {
      maxWholeDigits,
    });
  }
  const significant = (whole + fraction).replace(/^0+/, '').length;
  if (typeof input === 'number' && fraction !== '' && significant > 15) return INEXACT;
  const most = Math.min(significantDigits, type.asNumber ? 15 : Infinity);
  if (significant > most) {
    return outOfRange(`expected at most ${most} significant digits`, { maxDigits: most });
  }
  const text = decimalText(digits, scale);
  return type.asNumber ? Number(text) : text;
}
