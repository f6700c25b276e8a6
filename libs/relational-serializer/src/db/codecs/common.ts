import { Problem } from '../../values/problem.js';
import { bigintType, decimalType, DOUBLE, integerType } from '../../values/types/numbers.js';
import { digitsOf, isExactly, isUnsafeInteger } from '../../values/types/parse-numbers.js';
import { ANY_JSON, listType } from '../../values/types/structured.js';
import {
  BINARY,
  BOOLEAN,
  enumType,
  literalType,
  textType,
  UUID,
  UUID_PATTERN,
} from '../../values/types/text.js';
import { dateType, instantType, timeType } from '../../values/types/times.js';
import {
  named,
  type Codec,
  type CodecContext,
  type CodecFactory,
  type CodecTable,
} from './codec.js';

/** A type that the library does not know. TypeORM converts its values, and the database judges them. */
export function passThrough(): Codec {
  return { type: ANY_JSON, normalizes: true, isUnknown: true };
}

/** Text with the column's `length`, or else the length that its type implies. */
export function text({ column, isKey }: CodecContext, impliedLength?: number): Codec {
  const { uniques, indices } = column.entityMetadata;
  const isUnique = [...uniques, ...indices.filter((index) => index.isUnique)].some(({ columns }) =>
    columns.some(({ databaseName }) => databaseName === column.databaseName),
  );
  return {
    type: textType(Number(column.length) || impliedLength, isKey || isUnique),
    // MySQL would compare a text column with a number by turning every row into one.
    bind: (value) => (typeof value === 'number' ? String(value) : value),
    isPlain: true,
  };
}

/** Text in a syntax that the database checks, and may spell differently. */
export function literal(example: string, isValid?: (text: string) => boolean): Codec {
  return { type: literalType(example, isValid), normalizes: true };
}

/** Whether a value is a number to the database, as `true` and `'1.0'` are. */
function isNumeric(value: unknown): boolean {
  return (
    typeof value === 'boolean' || Number.isFinite(value) || digitsOf(String(value)) !== undefined
  );
}

/** A whole number of some width, up to 32 bits. */
export function integer(bits: number): CodecFactory {
  return ({ column, prepare }) => {
    const min = column.unsigned ? 0 : -(2 ** bits) / 2;
    return {
      type: integerType(min, min + 2 ** bits - 1),
      bind: (value) =>
        typeof value === 'number' || typeof value === 'boolean' ? Number(value) : prepare(value),
      canHold: isNumeric,
      isPlain: true,
      isSmallInteger: true,
      isExact: true,
    };
  };
}

/** A 64-bit whole number. */
export function bigint({ column, isKey }: CodecContext): Codec {
  const min = column.unsigned ? 0n : -(2n ** 63n);
  return {
    type: bigintType(min, min + 2n ** 64n - 1n),
    // A key that a driver has rounded would name another row.
    canHold: (value) => isNumeric(value) && !(isKey && isUnsafeInteger(value)),
    isExact: true,
  };
}

/**
 * What a codec of integers or decimals needs where the driver may parse them as floats. They are
 * selected as text, and an entity gets what `parse` makes of that, unless a key would lose digits.
 */
export function selectedAsDigits(
  { isKey }: CodecContext,
  select: NonNullable<Codec['select']>,
  parse: (digits: string) => unknown,
): Pick<Codec, 'select' | 'read' | 'selectsDigits'> {
  const read = (selected: unknown): unknown => {
    const digits = String(selected);
    const value = parse(digits);
    const isLost = isKey && typeof value === 'number' && !isExactly(value, digits);
    return isLost ? digits : value;
  };
  return { select, read, selectsDigits: true };
}

/** For a database that refuses to compare a column with a value outside its type. */
export function strictlyTyped(factory: CodecFactory): CodecFactory {
  return (context) => {
    const codec = factory(context);
    const asInput = (value: unknown): unknown =>
      typeof value === 'boolean' || Number.isSafeInteger(value) ? Number(value) : String(value);
    const canHold = (value: unknown): boolean =>
      codec.canHold?.(value) !== false && !(codec.type.parse(asInput(value)) instanceof Problem);
    return { ...codec, canHold };
  };
}

/** An exact number. `precision` is what the database assumes where the column gives none. */
export function decimal(
  { column }: CodecContext,
  limits: { precision?: number; significantDigits?: number } = {},
): Codec {
  const precision = column.precision ?? limits.precision;
  const scale = column.scale ?? (precision === undefined ? undefined : 0);
  return { type: decimalType({ ...limits, precision, scale }) };
}

/** A double-precision float. */
export function double(): Codec {
  return { type: DOUBLE, isPlain: true };
}

/** Bytes. */
export function binary(): Codec {
  return { type: BINARY, isExact: true };
}

/** Any JSON. */
export function json(): Codec {
  return { type: ANY_JSON };
}

/** One of the column's `enum`. */
export function choice({ column }: CodecContext): Codec {
  const choices = column.enum ?? [];
  // TypeORM converts a stored choice only where it stands for a number.
  return { type: enumType(choices), isPlain: choices.every((one) => typeof one === 'string') };
}

/** A list that is stored as its items joined by commas. */
export function commaSeparated({ column }: CodecContext): Codec {
  const item = column.enum ? enumType(column.enum) : textType();
  return { type: listType(item, { commaSeparated: true }) };
}

/** A UUID, which a database may keep as text in the case that it was given in. */
export function uuid(): Codec {
  return {
    type: UUID,
    canHold: (value) => UUID_PATTERN.test(String(value)),
    spellings(bound) {
      const lower = String(bound).toLowerCase();
      return lower === bound ? [bound] : [bound, lower];
    },
    isPlain: true,
    isExact: true,
  };
}

/** The types of standard SQL, and those that TypeORM offers on every database. */
export const COMMON_TYPES: CodecTable['types'] = {
  tinyint: integer(8),
  smallint: integer(16),
  mediumint: integer(24),
  ...named(['int', 'integer'], integer(32)),
  bigint,
  ...named(['decimal', 'numeric'], decimal),
  ...named(['float', 'real', 'double', 'double precision'], double),
  ...named(['boolean', 'bool'], () => ({ type: BOOLEAN })),
  ...named(['char', 'character', 'nchar', 'varchar', 'nvarchar', 'text', 'clob'], text),
  uuid,
  ...named(['enum', 'simple-enum'], choice),
  ...named(['json', 'simple-json'], json),
  'simple-array': commaSeparated,
  blob: binary,
  date: ({ column }) => ({ type: dateType(column.utc) }),
  time: ({ column }) => ({ type: timeType(column.precision ?? undefined) }),
  ...named(['datetime', 'timestamp'], ({ column }) => ({
    type: instantType({ fractionDigits: column.precision ?? undefined }),
  })),
};
