import { SerializerConfigError } from '../../errors.js';
import type { ValueType } from '../value-type.js';
import {
  type DecimalLimits,
  decimalText,
  digitsOf,
  isExactly,
  isUnsafeInteger,
  parseBigint,
  parseDecimal,
  parseFloatValue,
  parseInteger,
} from './parse-numbers.js';
import { BOOLEAN } from './text.js';

const PLAIN_DECIMAL = /^(0|-?[1-9]\d*)\.\d+$/;

/** The largest single-precision float, rounded down. */
const MAX_FLOAT32 = 3.4028234e38;

/** A whole number within a range. */
export function integerType(min: number, max: number): ValueType {
  const range = { min, max };
  const limits =
    max === 2 ** 31 - 1
      ? { format: 'int32' }
      : max < Number.MAX_SAFE_INTEGER && { minimum: min, maximum: max };
  return {
    kind: 'integer',
    label: 'Integer',
    min,
    max,
    parse: (input) => parseInteger(input, range),
    identity: Number,
    schema: { type: 'integer', ...limits },
    example: 1,
    declaredAs: { boolean: BOOLEAN },
  };
}

/** Every whole number that JSON carries exactly. */
export const SAFE_INTEGER = integerType(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);

/** A whole number that may be too large for JSON, and so is shown as text. */
export function bigintType(min: bigint, max: bigint): ValueType {
  const common = { kind: 'bigint', label: 'Bigint', min, max, identity: unpadded } as const;
  const number: ValueType = {
    ...common,
    parse: (input) => parseBigint(input, { min, max, asNumber: true }),
    show: exactNumber,
    schema: { type: 'integer' },
  };
  return {
    ...common,
    parse: (input) => parseBigint(input, common),
    show: String,
    schema: { type: 'string', pattern: '^-?\\d+$', example: '1' },
    example: '1',
    declaredAs: { number },
  };
}

/** An exact number as a JSON number. It throws rather than round a whole part, or with `withFraction` any digit. */
export function exactNumber(value: unknown, culprit: string, withFraction = false): number {
  const number = Number(value);
  const isLong = withFraction && String(value).length > 15;
  if (!isUnsafeInteger(number) && (!isLong || isExactly(number, String(value)))) return number;
  throw new SerializerConfigError(
    culprit,
    'its value has more digits than a JSON number holds',
    'Declare it as a `string`',
  );
}

/** MySQL pads a `zerofill` column with zeros. */
function unpadded(value: unknown): string {
  const text = String(value);
  return text.startsWith('0') ? text.replace(/^0+(?=\d)/, '') : text;
}

/** An exact number, shown as text. */
export function decimalType(limits: DecimalLimits = {}): ValueType {
  const { precision, scale } = limits;
  const common = {
    kind: 'decimal',
    label: 'Decimal',
    precision,
    scale,
    identity: (value: unknown) => showDecimal(String(value)),
  } as const;
  const numberLimits = { ...limits, asNumber: true };
  const number: ValueType = {
    ...common,
    parse: (input) => parseDecimal(input, numberLimits),
    // A decimal with no scale, such as a quotient, has no last digit that counts.
    show: (value, culprit) => exactNumber(showDecimal(value, scale), culprit, scale !== undefined),
    schema: { type: 'number' },
  };
  const example = (1).toFixed(scale ?? 0);
  return {
    ...common,
    parse: (input) => parseDecimal(input, limits),
    show: (value) => showDecimal(value, scale),
    schema: { type: 'string', pattern: '^-?\\d+(\\.\\d+)?$', example },
    example: precision !== undefined && precision === scale ? '0.1' : example,
    declaredAs: { number },
  };
}

function showDecimal(value: unknown, scale?: number): string {
  // A database mostly gives the very text that is to be shown.
  if (
    typeof value === 'string' &&
    scale &&
    value[value.length - scale - 1] === '.' &&
    PLAIN_DECIMAL.test(value)
  )
    return value;
  const digits = digitsOf(typeof value === 'number' ? withoutNoise(value, scale) : value);
  return digits ? decimalText(digits, scale) : String(value);
}

/** A float as the decimal that it stands for. Its digits past the fifteenth are mostly noise. */
function withoutNoise(value: number, scale?: number): string {
  const rounded = value.toPrecision(15);
  if (scale === undefined) return rounded;
  const fixed = value.toFixed(Math.min(scale, 100));
  const fits = (digitsOf(rounded)?.fraction.length ?? 0) <= scale;
  const isNoisy = Number(rounded) === value || fixed.replace(/^[-0.]+|\./g, '').length > 16;
  return fits && isNoisy && Math.abs(value) < 1e15 ? rounded : fixed;
}

function floatType(max: number, min: number): ValueType {
  return {
    kind: 'float',
    label: 'Float',
    max,
    parse: (input) => parseFloatValue(input, max, min),
    show: (value, culprit) =>
      typeof value === 'number' || /e/i.test(String(value))
        ? Number(value)
        : exactNumber(value, culprit),
    identity: Number,
    schema: { type: 'number' },
    example: 1.5,
  };
}

/** Any finite number. */
export const DOUBLE = floatType(Number.MAX_VALUE, 0);

/** A number that fits a single-precision float. */
export const SINGLE = floatType(MAX_FLOAT32, 1e-45);
