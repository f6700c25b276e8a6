import {
  type Parser,
  fastestLike,
  isoTextOf,
  parsesInstantsAsUsual,
} from '../../../internals/pg-parsers.js';
import { postgresTypeParsersOf } from '../../../internals/typeorm.js';
import {
  hasMicroseconds,
  keepMicroseconds,
  withMicroseconds,
} from '../../../values/microseconds.js';
import { DOUBLE, SINGLE } from '../../../values/types/numbers.js';
import { listType } from '../../../values/types/structured.js';
import { BOOLEAN, literalType } from '../../../values/types/text.js';
import { exactInstantType, instantType } from '../../../values/types/times.js';
import {
  type Codec,
  type CodecContext,
  type CodecFactory,
  type CodecTable,
  named,
  type Rounding,
} from '../../codecs/codec.js';
import {
  bigint,
  binary,
  choice,
  COMMON_TYPES,
  decimal,
  integer,
  json,
  literal,
  selectedAsDigits,
  strictlyTyped,
  text,
} from '../../codecs/common.js';
import { postgresArray } from './arrays.js';
import { GEOJSON } from './geojson.js';
import { circle, hstore, interval, point } from './objects.js';

/** The types that the driver gives and takes as text, each with an example. */
const LITERALS: Record<string, string> = {
  money: '12.50',
  'time with time zone': '09:30:00+02',
  cidr: '192.0.2.0/24',
  inet: '192.0.2.1',
  macaddr: '08:00:2b:01:02:03',
  macaddr8: '08:00:2b:01:02:03:04:05',
  tsvector: "'old' 'pond'",
  tsquery: "'old' & 'pond'",
  ltree: 'top.middle',
  int4range: '[1,5)',
  int8range: '[1,5)',
  numrange: '[1.5,5)',
  tsrange: '[2027-03-01 09:30,)',
  tstzrange: '[2027-03-01 09:30Z,)',
  daterange: '[2027-03-01,2027-04-01)',
  int4multirange: '{[1,5)}',
  int8multirange: '{[1,5)}',
  nummultirange: '{[1.5,5)}',
  tsmultirange: '{[2027-03-01 09:30,)}',
  tstzmultirange: '{[2027-03-01 09:30Z,)}',
  datemultirange: '{[2027-03-01,2027-04-01)}',
};

/** More of them, which have no `=`, or one that compares areas or counts points. */
const LITERALS_WITHOUT_EQUALITY: Record<string, string> = {
  line: '{1,-1,0}',
  lseg: '[(0,0),(1,1)]',
  box: '(1,1),(0,0)',
  path: '[(0,0),(1,1)]',
  polygon: '((0,0),(1,0),(1,1))',
  xml: '<a>b</a>',
  jsonpath: '$.a',
};

/** The ids of a type and of its array. */
type Oids = readonly [item: number, array: number];

const BIGINT_OIDS: Oids = [20, 1016];
const NUMERIC_OIDS: Oids = [1700, 1231];
const WITHOUT_ZONE = /^\d+-\d\d-\d\d [\d:.]+( BC)?$/;
const DAY_ALONE = /^\d+-\d\d-\d\d( BC)?$/;
const DATE_OID = 1082;
const TIMESTAMP_OID = 1114;
const TIMESTAMPTZ_OID = 1184;

function literals(
  examples: Record<string, string>,
  wrap = (factory: CodecFactory): CodecFactory => factory,
): CodecTable['types'] {
  return Object.fromEntries(
    Object.entries(examples).map(([name, example]) => [name, wrap(() => literal(example))]),
  );
}

/** A view or a `@VirtualColumn` may have another type than it declares. */
function isStored({ isVirtualProperty, entityMetadata }: CodecContext['column']): boolean {
  return !isVirtualProperty && entityMetadata.tableType !== 'view';
}

function givenAsText(factory: CodecFactory): CodecFactory {
  return (context) => ({
    ...factory(context),
    selectsText: !context.column.isArray && isStored(context.column),
  });
}

function comparedAsText(factory: CodecFactory): CodecFactory {
  return (context) => ({
    ...factory(context),
    comparable: (expression) =>
      `CAST(CAST(${expression} AS ${String(context.column.type)}) AS text)`,
  });
}

/** The app may change how `pg` parses these at any time, as `parseInt8` does for the whole process. */
function exactNumber(factory: CodecFactory, [item, array]: Oids): CodecFactory {
  return (context) => {
    const parse = (oid: number, text: unknown): unknown =>
      postgresTypeParsersOf(context.driver).getTypeParser(oid)(String(text));
    return {
      ...factory(context),
      ...selectedAsDigits(
        context,
        (expression) => `CAST(${expression} AS text)`,
        (digits) => parse(item, digits),
      ),
      readArray: (selected) => parse(array, selected),
      selectsText: !context.column.isArray,
    };
  };
}

/** With `extra_float_digits = 0`, the server prints 6 digits of a real and 15 of a double. */
function printedWith(digits: number): Rounding {
  return {
    margin: (size) => size * 2 * 10 ** (1 - digits),
    shown: (expression) => `CAST(CAST(${expression} AS text) AS numeric)`,
  };
}

function single(): Codec {
  return { type: SINGLE, isPlain: true, normalizes: true, rounding: printedWith(6) };
}

function double(): Codec {
  return { type: DOUBLE, isPlain: true, rounding: printedWith(15) };
}

function bits(isFixed: boolean): CodecFactory {
  return ({ column }) => {
    const length = Number(column.length) || undefined;
    const pattern = new RegExp(`^[01]{${(isFixed && length) || 0},${length ?? ''}}$`);
    const type = literalType('1'.repeat((isFixed && length) || 1), (input) => pattern.test(input));
    return {
      type: { ...type, declaredAs: { boolean: BOOLEAN } },
      bind: (value) => (typeof value === 'boolean' ? String(Number(value)) : value),
    };
  };
}

/** A response shows an instant as text, so a `Date` is made only for an entity. */
function selectedAsText(driver: CodecContext['driver']): Partial<Codec> {
  const parserOf = (oid: number): Parser => postgresTypeParsersOf(driver).getTypeParser(oid);
  return {
    select: (expression) => `CAST(${expression} AS text)`,
    selectsText: true,
    read(stored) {
      if (typeof stored !== 'string') return stored;
      const oid = oidOfInstant(stored);
      const parse = fastestLike(parserOf(oid), oid);
      return parse ? parse(stored) : stored;
    },
    showSelected: () => (parsesInstantsAsUsual(parserOf(TIMESTAMPTZ_OID)) ? isoTextOf : undefined),
  };
}

/** The type that a text is of. A column may have another than its entity says. */
function oidOfInstant(text: string): number {
  if (text[text.length - 3] === '+') return TIMESTAMPTZ_OID;
  if (WITHOUT_ZONE.test(text)) return TIMESTAMP_OID;
  return DAY_ALONE.test(text) ? DATE_OID : TIMESTAMPTZ_OID;
}

function instant(oid: number): CodecFactory {
  return ({ column, driver, isKey, prepare }) => {
    const isLocal = (): boolean =>
      ['2020-01-15 12:00:00', '2020-07-15 12:00:00'].every((text) => {
        const read = postgresTypeParsersOf(driver).getTypeParser(oid)(text) as Date | string;
        return new Date(read).getTime() === new Date(text).getTime();
      });
    const limits = {
      fractionDigits: column.precision ?? undefined,
      isLocal: oid === TIMESTAMP_OID ? isLocal : undefined,
    };
    if (column.isArray) return { type: instantType(limits) };
    if (!isKey) {
      const isText = oid === TIMESTAMPTZ_OID && isStored(column);
      return { type: instantType(limits), ...(isText && selectedAsText(driver)) };
    }
    // The driver would drop the microseconds, so it gets to parse the key only after they are noted.
    return {
      type: exactInstantType(limits),
      select: (expression) => `CAST(${expression} AS text)`,
      read(stored) {
        const value = postgresTypeParsersOf(driver).getTypeParser(oid)(String(stored));
        return value instanceof Date ? keepMicroseconds(value, String(stored)) : value;
      },
      bind: (value) =>
        value instanceof Date && hasMicroseconds(value)
          ? { toPostgres: (write: (date: Date) => string) => withMicroseconds(write(value), value) }
          : prepare(value),
    };
  };
}

/** A PostGIS shape, as GeoJSON. */
function spatial({ column: { srid, type, precision } }: CodecContext): Codec {
  return {
    type: GEOJSON,
    slot(placeholder) {
      const shape = `ST_GeomFromGeoJSON(${placeholder})`;
      return `${srid ? `ST_SetSRID(${shape}, ${srid})` : shape}::${String(type)}`;
    },
    select: (expression) => `ST_AsGeoJSON(${expression}${precision ? `, ${precision}` : ''})::json`,
    normalizes: true,
  };
}

/** The codecs of PostgreSQL. */
export const POSTGRES_CODECS: CodecTable = {
  array: postgresArray,
  unknownRounding: printedWith(6),
  // JSON shows NaN and the infinities as null.
  asShown: {
    instant: (expression) =>
      `CASE WHEN isfinite(${expression}) THEN date_trunc('milliseconds', ${expression}) END`,
    float: (expression) =>
      `CASE WHEN CAST(${expression} AS text) ~ '^-{0,1}[0-9]' THEN CAST(CAST(${expression} AS text) AS double precision) END`,
  },
  types: {
    ...COMMON_TYPES,
    smallint: strictlyTyped(integer(16)),
    ...named(['int', 'integer'], strictlyTyped(integer(32))),
    bigint: exactNumber(strictlyTyped(bigint), BIGINT_OIDS),
    ...named(['decimal', 'numeric'], exactNumber(decimal, NUMERIC_OIDS)),
    real: single,
    'double precision': double,
    // FLOAT(24) and below is a real.
    float: ({ column }) => ((column.precision ?? 53) <= 24 ? single() : double()),
    ...named(['character varying', 'varchar', 'text', 'citext'], givenAsText(text)),
    uuid: givenAsText(COMMON_TYPES.uuid),
    // PostgreSQL pads a CHAR with spaces.
    ...named(['char', 'character'], (context) => ({ ...text(context), normalizes: true })),
    ...named(['enum', 'simple-enum'], givenAsText(strictlyTyped(choice))),
    bytea: binary,
    bit: bits(true),
    'bit varying': bits(false),
    'time without time zone': COMMON_TYPES.time,
    ...named(['timestamp', 'timestamp without time zone'], instant(TIMESTAMP_OID)),
    'timestamp with time zone': instant(TIMESTAMPTZ_OID),
    interval,
    json: () => ({ ...json(), comparable: (expression) => `CAST(${expression} AS jsonb)` }),
    jsonb: json,
    hstore: (context) => ({
      ...hstore(context),
      sortable: (expression) => `CAST(${expression} AS text)`,
    }),
    point: comparedAsText(point),
    circle: comparedAsText(circle),
    cube: () => ({ type: listType(DOUBLE), normalizes: true }),
    ...named(['vector', 'halfvec'], () => ({ type: listType(SINGLE), normalizes: true })),
    ...named(['geometry', 'geography'], spatial),
    ...literals(LITERALS),
    ...literals(LITERALS_WITHOUT_EQUALITY, comparedAsText),
  },
};
