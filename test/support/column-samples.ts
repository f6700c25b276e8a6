import { DRIVER, IS_MYSQL, IS_POSTGRES } from './database.js';

/** Two values of a column type, as JSON. */
export interface ColumnSample {
  values: [unknown, unknown];
  /** What `save()` takes for a value, where that is not the JSON itself. */
  saved?: (json: any) => unknown;
  options?: object;
  /** A value that only the database, or only this type, refuses. */
  refused?: unknown;
  /** Set where the database allows no primary key of this type. */
  noKey?: boolean;
}

const each = (names: string, sample: ColumnSample) =>
  Object.fromEntries(names.split(',').map((name) => [name.trim(), sample]));
const words: ColumnSample = { values: ['it\'s "a", {b}', 'b\\'], options: { length: 20 } };
const longText: ColumnSample = { values: words.values, noKey: IS_MYSQL };
const bytes: ColumnSample = {
  values: ['AAEC/w==', 'AQIDBA=='],
  saved: (json) => Buffer.from(json, 'base64'),
  refused: '!',
};
const instant: ColumnSample = {
  values: ['2027-03-01T09:30:00.000Z', '2027-07-01T23:59:59.000Z'],
  saved: (json) => new Date(json),
  refused: '2027-02-30T00:00Z',
};
const json: ColumnSample = { values: [{ a: [1, 'x'] }, { b: null }], noKey: true };
const literal = (a: string, b: string, refused: string, noKey = false): ColumnSample => ({
  values: [a, b],
  refused,
  noKey,
});
const shape = (a: string, b: string) => literal(a, b, a.replace('1', 'x'), true);

const EVERYWHERE = {
  ...each('tinyint, smallint, int2, mediumint, int, int4, integer', {
    values: [-7, 100],
    refused: 2 ** 31,
  }),
  ...each('bigint, int8, unsigned big int', { values: ['7', '4503599627370497'], refused: 1.5 }),
  ...each('decimal, numeric, dec, fixed', {
    values: ['-0.10', '1234.56'],
    options: { precision: 6, scale: 2 },
    refused: '10000',
  }),
  ...each('real, float, float4, float8, double, double precision', {
    values: [0.5, -1024],
    refused: '1e999',
  }),
  ...each('bool, boolean', { values: [true, false], refused: 2 }),
  ...each('varchar, nvarchar, national varchar, character varying, varying character', words),
  ...each('char, character, nchar, national char, native character', {
    values: ['ab', 'cd'],
    options: { length: 2 },
    refused: 'abc',
  }),
  ...each('text, tinytext, mediumtext, longtext, clob, citext', longText),
  ...each('blob, tinyblob, mediumblob, longblob, bytea', { ...bytes, noKey: IS_MYSQL }),
  ...each('binary, varbinary', { ...bytes, options: { length: 4 } }),
  ...each('enum, simple-enum', {
    values: ['low', 'very high'],
    options: { enum: ['low', 'very high'] },
    refused: 'LOW',
    // TypeORM gives the foreign key an enum type of its own.
    noKey: IS_POSTGRES,
  }),
  ...each('json, jsonb, simple-json', json),
  ...each('datetime, timestamp, timestamptz', instant),
  ...each('timestamp with time zone, timestamp without time zone', instant),
  ...each('time, time without time zone', literal('09:30:00', '23:59:59', '25:00')),
  date: literal('2027-03-01', '1999-12-31', '2027-02-30'),
  uuid: literal(
    '0b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c70',
    '1b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c71',
    'abc',
  ),
  'simple-array': { values: [['a', 'b'], ['c']], refused: 'a', noKey: true },
} satisfies Record<string, ColumnSample>;

const ranges = (name: string, a: string, b: string) => ({
  [`${name}range`]: literal(a, b, '[2,'),
  [`${name}multirange`]: literal(`{${a}}`, `{${b}}`, '{[2,'),
});
const instants = (zone: string, year: number) => `["${year}-03-01 09:30:00${zone}",)`;

const POSTGRES: Record<string, ColumnSample> = {
  ...each('real, float4', { values: [0.1, -1024], refused: 1e-50 }),
  money: literal('$12.50', '$1,000.00', 'much'),
  hstore: {
    values: [{ a: 'b "c"' }, { d: null }],
    options: { hstoreType: 'object' },
    refused: 'a=>',
  },
  ...each('bit, varbit, bit varying', { ...literal('101', '010', '2'), options: { length: 3 } }),
  ...each('timetz, time with time zone', literal('09:30:00+02', '10:00:00-05', 'noon')),
  interval: {
    values: [
      { hours: 1, minutes: 30 },
      { years: 1, months: 2, days: -3, seconds: 4, milliseconds: 5.5 },
    ],
    saved: (parts) =>
      Object.entries(parts)
        .map(([unit, amount]) => `${amount} ${unit}`)
        .join(' '),
    refused: { days: 1e15 },
  },
  point: {
    values: [
      { x: 1, y: 2 },
      { x: -0.5, y: 0 },
    ],
    saved: ({ x, y }) => `(${x},${y})`,
    refused: '(1',
    noKey: true,
  },
  circle: {
    values: [
      { x: 1, y: 2, radius: 3 },
      { x: 0, y: 0, radius: 3 },
    ],
    saved: ({ x, y, radius }) => `<(${x},${y}),${radius}>`,
    refused: { x: 0, y: 0, radius: -1 },
    noKey: true,
  },
  line: shape('{1,-1,0}', '{1,2,3}'),
  lseg: shape('[(0,0),(1,1)]', '[(0,0),(2,2)]'),
  box: shape('(1,1),(0,0)', '(2,2),(1,1)'),
  path: shape('[(0,0),(1,1)]', '[(0,0),(2,2)]'),
  polygon: shape('((0,0),(1,0),(1,1))', '((0,0),(2,0),(2,2))'),
  cidr: literal('192.0.2.0/24', '10.0.0.0/8', '192.0.2.1/24'),
  inet: literal('192.0.2.1', '2001:db8::1', '300.0.0.1'),
  macaddr: literal('08:00:2b:01:02:03', '08:00:2b:01:02:04', 'zz'),
  macaddr8: literal('08:00:2b:01:02:03:04:05', '08:00:2b:01:02:03:04:06', 'zz'),
  tsvector: literal("'old' 'pond'", "'frog'", "'a"),
  tsquery: literal("'old' & 'pond'", "'frog'", 'a &'),
  xml: literal('<a>b</a>', '<c/>', '<a>', true),
  jsonpath: literal('$."a"', '$."b"[0]', '$$', true),
  ltree: literal('top.middle', 'top', 'a;b'),
  cube: { values: [[1, 2], [3.5]], refused: 'x' },
  ...ranges('int4', '[1,5)', '[2,)'),
  ...ranges('int8', '[1,5)', '[2,)'),
  ...ranges('num', '[1.5,5)', '[2,)'),
  ...ranges('date', '[2027-03-01,2027-04-01)', '[2028-01-01,)'),
  ...ranges('ts', instants('', 2027), instants('', 2028)),
  ...ranges('tstz', instants('+00', 2027), instants('+00', 2028)),
};

const MYSQL: Record<string, ColumnSample> = {
  float: { values: [0.5, -1024], refused: 1e39 },
  bit: { ...bytes, values: ['AQ==', 'AA=='], refused: 'Ag==' },
  time: literal('36:00:00', '-838:59:59', '839:00:00'),
  year: { values: [1999, 2027], refused: 1000 },
  set: { values: [['a', 'b'], ['b']], options: { enum: ['a', 'b'] }, refused: 'c', noKey: true },
  inet4: literal('192.0.2.1', '10.0.0.1', '300.0.0.1'),
  inet6: literal('2001:db8::1', '::1', 'zz'),
  geometry: shape('POINT(1 2)', 'LINESTRING(0 0,1 1)'),
  point: shape('POINT(1 2)', 'POINT(-0.5 0)'),
  linestring: shape('LINESTRING(0 0,1 1)', 'LINESTRING(0 0,2 2)'),
  polygon: literal(
    'POLYGON((0 0,1 0,1 1,0 0))',
    'POLYGON((0 0,2 0,2 2,0 0))',
    'POLYGON((0 0,2 0,2 2,0 1))',
    true,
  ),
  multipoint: shape('MULTIPOINT(0 0,1 1)', 'MULTIPOINT(2 2)'),
  multilinestring: shape('MULTILINESTRING((0 0,1 1))', 'MULTILINESTRING((0 0,2 2),(3 3,4 4))'),
  multipolygon: shape('MULTIPOLYGON(((0 0,1 0,1 1,0 0)))', 'MULTIPOLYGON(((0 0,2 0,2 2,0 0)))'),
  geometrycollection: shape(
    'GEOMETRYCOLLECTION(POINT(1 2))',
    'GEOMETRYCOLLECTION(POINT(1 2),LINESTRING(0 0,1 1))',
  ),
};

/** A sample of each column type of the database under test. */
export const COLUMN_SAMPLES: Record<string, ColumnSample> = {
  ...EVERYWHERE,
  ...(IS_POSTGRES && POSTGRES),
  ...(IS_MYSQL && MYSQL),
};

/** Types that need PostGIS, pgvector or MariaDB 11.7, which the test servers do not have, or that MySQL lacks. */
export const UNAVAILABLE_TYPES = IS_POSTGRES
  ? ['geometry', 'geography', 'vector', 'halfvec']
  : ['vector', ...(DRIVER === 'mysql' ? ['inet4', 'inet6'] : [])];
