import { keepMicroseconds, withMicroseconds } from '../../../values/microseconds.js';
import { outOfRange, Problem } from '../../../values/problem.js';
import { DOUBLE, integerType, SINGLE } from '../../../values/types/numbers.js';
import type { InstantLimits } from '../../../values/types/parse-times.js';
import { BINARY, BOOLEAN } from '../../../values/types/text.js';
import { exactInstantType, instantType, timeType } from '../../../values/types/times.js';
import type { ValueType } from '../../../values/value-type.js';
import {
  named,
  type Codec,
  type CodecContext,
  type CodecTable,
  type Rounding,
} from '../../codecs/codec.js';
import {
  bigint,
  binary,
  commaSeparated,
  COMMON_TYPES,
  decimal,
  integer,
  json,
  literal,
  passThrough,
  text,
} from '../../codecs/common.js';
import { bindNumeral, exactNumber } from './numbers.js';
import { isWellKnownText } from './well-known-text.js';

export { bindNumeral };

/** The server prints a FLOAT with six digits. */
const SIX_DIGITS: Rounding = {
  margin: (size) => size * 2e-5,
  shown: (expression) => `(CAST(${expression} AS CHAR) + 0e0)`,
};

function float({ column: { precision, scale } }: CodecContext): Codec {
  // FLOAT(25) and above is a double.
  if (scale === undefined && (precision ?? 0) > 24) return { type: DOUBLE, isPlain: true };
  return {
    type: SINGLE,
    isPlain: true,
    normalizes: true,
    comparable: (expression) => `CAST(CAST(${expression} AS FLOAT) AS CHAR)`,
    // MySQL prints a subquery's FLOAT as a double within an expression, but not as a result.
    rounding:
      scale === undefined
        ? { ...SIX_DIGITS, shown: (expression) => SIX_DIGITS.shown(`CAST(${expression} AS FLOAT)`) }
        : SIX_DIGITS,
  };
}

/** The driver gives bits as bytes. They are bound as a number, which is how MySQL compares them. */
function bit({ column }: CodecContext): Codec {
  const declaredWidth = column.width ?? column.precision ?? (column.length || undefined);
  const width = Number(declaredWidth ?? 64);
  const numberOf = (value: unknown): bigint =>
    Buffer.isBuffer(value) ? BigInt(`0x0${value.toString('hex')}`) : BigInt(value as number);
  const isBits = (value: unknown): boolean =>
    Buffer.isBuffer(value) || typeof value === 'boolean' || Number.isInteger(value);
  const identity = (value: unknown): string => String(isBits(value) ? numberOf(value) : value);
  const whole = integerType(0, Math.min(2 ** width - 1, Number.MAX_SAFE_INTEGER));
  const type: ValueType = {
    ...BINARY,
    parse(input) {
      const isNumber = typeof input === 'number' || typeof input === 'boolean';
      const value = isNumber ? whole.parse(Number(input)) : BINARY.parse(input);
      if (value instanceof Problem || numberOf(value) < 2n ** BigInt(width)) return value;
      return outOfRange(`expected at most ${width} bits`);
    },
    identity,
    example: 'AQ==',
    declaredAs: {
      boolean: BOOLEAN,
      number: { ...whole, show: (value) => Number(identity(value)) },
    },
  };
  const bind = (value: unknown): unknown => (isBits(value) ? bindNumeral(numberOf(value)) : value);
  const bytes = Math.ceil(Number(declaredWidth ?? 1) / 8);
  return {
    type,
    bind,
    normalizes: true,
    // A union of bits and numbers would be text.
    inValuesTable: (expression) => `${expression} + 0`,
    // MariaDB gives the bits of a group as digits.
    groupable(expression) {
      const hex = `HEX(${expression} + 0)`;
      return `UNHEX(LPAD(${hex}, GREATEST(${2 * bytes}, LENGTH(${hex})), '0'))`;
    },
  };
}

/** MariaDB puts every TINYTEXT or TINYBLOB that a subquery gives in one group. */
function tiny(codec: Codec): Codec {
  return { ...codec, groupable: (expression) => `CONCAT(${expression})` };
}

function instant({ column, driver, isKey, prepare }: CodecContext, range?: InstantLimits): Codec {
  // A view or an expression has the precision of its source, which it need not declare.
  const isDerived = column.isVirtualProperty || column.entityMetadata.tableType === 'view';
  const options = driver.options as { timezone?: string; extra?: { timezone?: string } };
  const timezone = options.extra?.timezone ?? options.timezone ?? 'local';
  const limits = {
    ...range,
    fractionDigits: column.precision ?? (isDerived ? 3 : 0),
    isLocal: () => timezone === 'local',
  };
  if (!isKey || limits.fractionDigits <= 3) return { type: instantType(limits) };
  // The driver would drop the microseconds, so the key travels as text in the driver's zone.
  const zone = timezone === 'local' ? '' : timezone;
  const offsetOf = (date: Date): number =>
    zone ? -Date.parse(`1970-01-01T00:00:00${zone}`) : -date.getTimezoneOffset() * 60_000;
  return {
    type: exactInstantType(limits),
    select: (expression) => `CAST(${expression} AS CHAR)`,
    read: (stored) =>
      keepMicroseconds(new Date(String(stored).replace(' ', 'T') + zone), String(stored)),
    bind(value) {
      if (!(value instanceof Date)) return prepare(value);
      const clock = new Date(value.getTime() + offsetOf(value)).toISOString();
      return withMicroseconds(clock.replace('T', ' ').slice(0, -1), value);
    },
  };
}

/** A TIME may be a length of time, and a negative one too. */
const MAX_HOURS = 838;

const SHAPES: Record<string, string> = {
  geometry: 'POINT(1 2)',
  point: 'POINT(1 2)',
  linestring: 'LINESTRING(0 0,1 1)',
  polygon: 'POLYGON((0 0,1 0,1 1,0 0))',
  multipoint: 'MULTIPOINT(0 0,1 1)',
  multilinestring: 'MULTILINESTRING((0 0,1 1))',
  multipolygon: 'MULTIPOLYGON(((0 0,1 0,1 1,0 0)))',
  geometrycollection: 'GEOMETRYCOLLECTION(POINT(1 2))',
};

function spatial({ column }: CodecContext): Codec {
  const shape = String(column.type);
  const asText = (expression: string): string => `ST_AsText(${expression})`;
  return {
    ...literal(SHAPES[shape], (input) => isWellKnownText(input, shape)),
    slot: (placeholder) => `ST_GeomFromText(${placeholder}, ${column.srid ?? 0})`,
    select: asText,
    comparable: asText,
    searchable: asText,
  };
}

/** The codecs of MySQL and MariaDB. */
export const MYSQL_CODECS: CodecTable = {
  unknownRounding: SIX_DIGITS,
  asShown: {
    instant: (expression) =>
      `(${expression} - INTERVAL (MICROSECOND(${expression}) % 1000) MICROSECOND)`,
  },
  types: {
    ...COMMON_TYPES,
    bigint: (context) => exactNumber(bigint(context), context),
    ...named(['decimal', 'numeric'], (context) =>
      exactNumber(decimal(context, { precision: 10 }), context),
    ),
    ...named(['boolean', 'bool'], () => ({ type: BOOLEAN, isSmallInteger: true })),
    float,
    ...named(['real', 'double', 'double precision'], ({ column }) => ({
      type: DOUBLE,
      isPlain: true,
      normalizes: column.scale !== undefined,
    })),
    bit,
    // MySQL reads 27 as 2027.
    year: (context) => ({ ...integer(16)(context), type: integerType(0, 2155), normalizes: true }),
    ...named(['varchar', 'nvarchar'], (context) => text(context, 255)),
    // MySQL drops the spaces at the end of a CHAR.
    ...named(['char', 'nchar'], (context) => ({ ...text(context), normalizes: true })),
    tinytext: (context) => tiny(text(context)),
    tinyblob: () => tiny(binary()),
    ...named(['mediumtext', 'longtext'], text),
    ...named(['varbinary', 'mediumblob', 'longblob'], binary),
    // MySQL pads a BINARY with zeros.
    binary: ({ isKey }) => ({ ...binary(), normalizes: !isKey }),
    set: (context) => ({ ...commaSeparated(context), normalizes: true }),
    json: () => ({ ...json(), comparable: (expression) => `JSON_EXTRACT(${expression}, '$')` }),
    time: ({ column }) => ({ type: timeType(column.precision ?? 0, MAX_HOURS) }),
    datetime: instant,
    timestamp: (context) => instant(context, { min: 1000, max: 2 ** 31 * 1000 - 1 }),
    inet4: () => literal('192.0.2.1'),
    inet6: () => literal('2001:db8::1'),
    ...named(Object.keys(SHAPES), spatial),
    // MySQL and MariaDB, and their two drivers, each have another form for it.
    vector: passThrough,
  },
};
