import { Field, Nested } from 'nestjs-relational-serializer';
import {
  Column,
  DataSource,
  Entity,
  EntitySchema,
  Index,
  ManyToOne,
  PrimaryColumn,
  VirtualColumn,
} from 'typeorm';
import { range, TestApp } from '../../support/app.js';
import { COLUMN_SAMPLES, UNAVAILABLE_TYPES } from '../../support/column-samples.js';
import { DRIVER, IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { resource } from '../../support/recipes.js';
import { dtoOf, get, ids, inUrl, walk } from './helpers.js';

// By default a plain sample is tried in one seeded position. `RUNS=all` tries all, with every value.
const IS_THOROUGH = process.env.RUNS !== undefined;
let seed = Number(process.env.SEED ?? 24);
const pick = <T>(choices: readonly T[]) =>
  choices[(seed = (seed * 48271) % 2147483647) % choices.length];

interface Case {
  label: string;
  type: string;
  options?: object;
  /** What TypeORM inserts. A function gives SQL. */
  stored: unknown[];
  /** The field's type, for a view that gives its column none. Such a case is tried in every position. */
  declared?: any;
  codec?: object;
}

const { driver } = new DataSource({ type: DRIVER, database: ':memory:' } as any);
const TYPES = new Set([...driver.supportedDataTypes, 'uuid', 'simple-array', 'simple-json']);
const SAMPLES = [...(TYPES as Set<string>)]
  .filter((type) => !UNAVAILABLE_TYPES.includes(type))
  .flatMap((type): Case[] => {
    const { values, options, saved = (json) => json } = COLUMN_SAMPLES[type];
    return [{ label: type, type, options, stored: values.map((json) => saved(json)) }];
  });

const inSql = (...texts: string[]) => texts.map((text) => () => text);
const instants = (zone: string) =>
  inSql(
    ...['.123001', '.123999', '.124', '.57', '.999999', ''].map(
      (end) => `'2027-03-01 09:30:00${end}${zone}'`,
    ),
  );
const long = (length: number) => ['c', 'a', 'd', 'b'].map((end) => 'x'.repeat(length) + end);
const text = (label: string, options: object, stored = ['École', 'école', 'café', 'Zoo']) => ({
  label,
  type: 'varchar',
  options: { length: 20, ...options },
  stored,
  declared: String,
});
const AWKWARD: Case[] = [
  {
    label: 'microseconds',
    type: IS_POSTGRES ? 'timestamptz' : 'datetime',
    options: IS_MYSQL ? { precision: 6 } : {},
    // TypeORM reads SQLite's text as UTC only if it has three decimal places or none.
    stored: IS_SQLITE
      ? inSql("'2027-03-01 09:30:00'", "'2027-03-01 09:30:00.000'", "'2027-03-01 09:30:00.001'")
      : instants(IS_POSTGRES ? 'Z' : ''),
    declared: Date,
  },
  {
    label: 'single floats',
    type: IS_MYSQL ? 'float' : 'real',
    stored: [4.3, 0.1, 1234.5677, 1234.5679, -4.3, 1e-7],
    declared: Number,
  },
  {
    label: 'double floats',
    type: 'double precision',
    stored: [0.3, 0.1 + 0.2, 1 / 3, -1 / 3, 1e-7, 2.5e-300],
    declared: Number,
  },
  {
    label: 'computed decimals',
    type: 'decimal',
    options: { precision: 8, scale: 2 },
    stored: inSql('0.1 + 0.2', '0.3', '1.1 * 3', '10'),
  },
  { ...text('long varchars', { length: 400 }, long(260)) },
  { ...text('long indexed varchars', { length: 700 }, long(690)) },
  { label: 'long texts', type: 'text', stored: [...long(260), ...long(1100)], declared: String },
  {
    label: 'choices out of alphabetical order',
    type: 'simple-enum',
    options: { enum: ['low', 'mid', 'high'] },
    stored: ['low', 'mid', 'high'],
    declared: String,
  },
  {
    label: 'a transformer',
    type: 'int',
    options: { transformer: { to: (n) => n && n * 100, from: (n) => n && n / 100 } },
    stored: [1, 2, 30],
  },
  {
    label: 'a field with a codec',
    type: 'int',
    stored: [1, 2, 30],
    codec: { show: (n) => `n${n}`, parse: (shown) => Number(shown.slice(1)) },
  },
  {
    ...text('padded text', { length: 5 }, ['ab', 'a', 'a b']),
    type: IS_SQLITE ? 'character' : 'char',
  },
  text('accents and emoji', {}, ['École', 'cafe\u0301', '😀', '100%_!']),
  ...(IS_POSTGRES
    ? [text('collation C', { collation: 'C' }), text('no case', { collation: 'no_case' })]
    : []),
  ...(IS_MYSQL
    ? [text('latin1', { charset: 'latin1' }), text('binary', { collation: 'utf8mb4_bin' })]
    : []),
];

const CASES = [...SAMPLES, ...AWKWARD].map((one, index) => ({
  ...one,
  name: `c${index}`,
  isAwkward: index >= SAMPLES.length,
}));
type Named = (typeof CASES)[number];
const UNTYPED = CASES.filter(({ declared }) => declared);
const ROWS = 9;

const columnsOf = (cases: Named[], column: (one: Named) => object) => ({
  id: { type: Number, primary: true },
  ...Object.fromEntries(cases.map((one) => [one.name, column(one) as any])),
});
const typed = ({ type, options }: Named) => ({ type, ...options });
@Entity('wide')
class WideRow {
  @PrimaryColumn() id: number;
}
for (const one of CASES) {
  Column({ ...typed(one), nullable: true } as any)(WideRow.prototype, one.name);
  if (/indexed|micro|floats/.test(one.label)) Index()(WideRow.prototype, one.name);
}
@Entity('holder')
class Holder {
  @PrimaryColumn() id: number;
  @ManyToOne(() => WideRow) wide;
}
for (const one of CASES) {
  const query = (alias) => `SELECT w.${one.name} FROM wide w WHERE w.id = ${alias}.id`;
  VirtualColumn({ ...typed(one), query } as any)(Holder.prototype, one.name);
}
// `@ViewColumn` takes no type, and a schema's column does.
const view = (name: string, columns: any) =>
  new EntitySchema<any>({ name, type: 'view', expression: 'SELECT * FROM wide', columns });
const Typed = view('typed', columnsOf(CASES, typed));
const Untyped = view(
  'untyped',
  columnsOf(UNTYPED, () => ({})),
);

const fieldsOf = (cases: Named[], options = ({ codec }: Named): any => codec && { codec }) => ({
  id: Field(),
  ...Object.fromEntries(cases.map((one) => [one.name, Field(options(one))])),
});
const WideDto = dtoOf(WideRow, fieldsOf(CASES));
const POSITIONS = {
  top: { dto: WideDto, cases: CASES, prefix: '' },
  related: {
    dto: dtoOf(Holder, { id: Field(), wide: Nested(() => WideDto) }),
    cases: CASES,
    prefix: 'wide.',
  },
  virtual: { dto: dtoOf(Holder, fieldsOf(CASES)), cases: CASES, prefix: '' },
  view: { dto: dtoOf(Typed, fieldsOf(CASES)), cases: CASES, prefix: '' },
  untyped: {
    dto: dtoOf(
      Untyped,
      fieldsOf(UNTYPED, ({ declared }) => ({ type: declared })),
    ),
    cases: UNTYPED,
    prefix: '',
  },
};

const NO_ORDER = /json|array|^set$|^cube|point|line|lseg|box|path|polygon|circle|xml|geometry/;
const NO_SEARCH =
  /json|array|^set$|^cube|blob|binary|bytea|bool|datetime|timestamp|hstore|interval/;
const isSortable = ({ type }: Named) => !NO_ORDER.test(type);
const isSearchable = ({ type, codec, options }: Named) =>
  !NO_SEARCH.test(type) &&
  !(IS_POSTGRES ? /point|circle/ : /^bit$/).test(type) &&
  !codec &&
  !(options && 'transformer' in options);

const TRIED = CASES.flatMap((one) => {
  const all = Object.keys(POSITIONS).filter((position) => POSITIONS[position].cases.includes(one));
  return (IS_THOROUGH || one.isAwkward ? all : [pick(all)]).map(
    (position) => [one.label, position, one] as const,
  );
});

const app = new TestApp();
beforeAll(async () => {
  const controllers = Object.entries(POSITIONS).flatMap(([position, { dto, cases, prefix }]) => {
    const paths = (some: Named[]) => some.map(({ name }) => prefix + name);
    const options = {
      only: ['list' as const],
      filters: paths(cases),
      ordering: paths(cases.filter(isSortable)),
      search: paths(cases.filter((one) => one.isAwkward && isSearchable(one))),
    };
    const searched = TRIED.filter(([, at, one]) => at === position && isSearchable(one));
    return [
      resource(position, dto, options),
      ...TRIED.filter(([, at, one]) => at === position && isSortable(one)).map(([, , one]) =>
        resource(`${position}-by-${one.name}`, dto, {
          only: ['list'],
          summary: {
            groups: { fn: 'count', by: prefix + one.name },
            ...(position === 'untyped' && { last: { fn: 'max', of: one.name } }),
          },
        }),
      ),
      resource(`${position}-cursor`, dto, { ...options, paging: { style: 'cursor' } }),
      ...searched.map(([, , one]) =>
        resource(`${position}-${one.name}`, dto, { only: ['list'], search: paths([one]) }),
      ),
    ];
  });
  await app.start({
    entities: [WideRow, Holder, Typed, Untyped],
    controllers,
    options: { secret: 'a secret that is long enough for a test' },
    orm: {
      synchronize: false,
      ...(IS_POSTGRES && { extra: { options: '-c timezone=UTC -c lc_monetary=C -c jit=off' } }),
    },
    async configure() {
      if (IS_POSTGRES) {
        await app.db.query(
          "CREATE COLLATION no_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
        );
      }
      await app.dataSource.synchronize();
    },
  });
  // Every value is there once, and the other rows have a tie or a null.
  const columns = CASES.map(({ name, stored }) => {
    const values = [...stored, null];
    while (values.length < ROWS) values.push(pick([...stored, null]));
    return [name, range(ROWS).map(() => values.splice(pick(range(values.length)) - 1, 1)[0])];
  });
  await app.fill(WideRow, ROWS, (id) => ({
    id,
    ...Object.fromEntries(columns.map(([name, values]) => [name, values[id - 1]])),
  }));
  await app.fill(Holder, ROWS, (id) => ({ id, wide: { id } }));
});
afterAll(() => app.stop());

const HAS_BOUNDS =
  /^(?!interval|point|.*enum)(?!.*(range|point|timetz|time with time)).*(int|dec|num|fixed|real|float|double|date|time|year)/;

it.each(TRIED)('a shown value finds its row: %s, %s', async (_, position, one) => {
  const path = POSITIONS[position].prefix + one.name;
  const { results } = await get(app, `/${position}?fields=id,${path}`);
  const shown = results
    .map((row) => ({ id: row.id, value: (row.wide ?? row)[one.name] }))
    .filter(({ value }) => value !== null);
  expect(shown.length).toBeGreaterThan(1);
  const isText = /char|text|clob/.test(one.type);
  for (const { id, value } of IS_THOROUGH ? shown : [pick<any>(shown)]) {
    const finds = async (route: string, parameter: string, asked = value) =>
      (await ids(app, `/${route}?fields=id&${parameter}=${inUrl(asked)}`)).includes(id);
    const expected: Record<string, boolean> = {
      '': true,
      __ne: false,
      ...(HAS_BOUNDS.test(one.type) &&
        !one.codec && { __gte: true, __lte: true, __gt: false, __lt: false }),
    };
    const found = {};
    for (const op in expected) found[op] = await finds(position, path + op);
    const start = String(value).slice(0, 200);
    const more = {
      ...(isText && {
        __contains: await finds(position, `${path}__contains`, start),
        __startswith: await finds(position, `${path}__startswith`, start),
      }),
      ...(isSearchable(one) && {
        search: await finds(`${position}-${one.name}`, 'search', start),
        // No other column, in whatever character set, may spoil it.
        ...(one.isAwkward && { searchAll: await finds(position, 'search', start) }),
      }),
    };
    for (const name in more) expected[name] = true;
    expect({ value, ...found, ...more }).toEqual({ value, ...expected });
  }
});

it.each(TRIED.filter(([, , one]) => isSortable(one)))(
  'a walk by cursor gives the rows of a walk by offset: %s, %s',
  async (_, position, { name }) => {
    for (const sign of IS_THOROUGH ? ['', '-'] : [pick(['', '-'])]) {
      const query = `fields=id&ordering=${sign}${POSITIONS[position].prefix}${name}`;
      const expected = await ids(app, `/${position}?${query}`);
      expect(expected.toSorted()).toEqual(range(ROWS));
      const limit = IS_THOROUGH ? pick([1, 2]) : 3;
      const walks = [`/${position}-cursor`, ...(IS_THOROUGH ? [`/${position}`] : [])];
      for (const route of walks) {
        expect({ route, sign, ...(await walk(app, `${route}?${query}&limit=${limit}`)) }).toEqual({
          route,
          sign,
          forwards: expected,
          backwards: expected,
        });
      }
    }
  },
);

it.each(TRIED.filter(([, , one]) => isSortable(one)))(
  'a summary has one group for each shown value, in the order of the list: %s, %s',
  async (label, position, { name }) => {
    const path = POSITIONS[position].prefix + name;
    const { results } = await get(app, `/${position}?fields=${path}&ordering=${path}`);
    const { groups, last } = await get(app, `/${position}-by-${name}/summary`);
    const identity = (value) => {
      // A view with no types may show an instant as the database's text.
      if (label === 'microseconds' && value) return new Date(value).toISOString();
      // Texts that the collation takes as equal are one group.
      const json = JSON.stringify(value);
      return /accents|latin1|no case/.test(label) ? json.toLowerCase() : json;
    };
    const counts = new Map<string, number>();
    for (const row of results) {
      const key = identity((row.wide ?? row)[name]);
      counts.set(key, (counts.get(key) ?? 0) + 1);
    }
    const expected = [...counts].sort(([a], [b]) => Number(a === 'null') - Number(b === 'null'));
    const found = groups.map(({ key, value }) => [identity(key), value]);
    // A list leaves texts that start alike in the order of their rows.
    if (label === 'long texts') expect(found.toSorted()).toEqual(expected.toSorted());
    else expect(found).toEqual(expected);
    if (position === 'untyped') expect(identity(last)).toBe(found.at(-2)[0]);
  },
);

it.each(['choices out of alphabetical order', 'long varchars', 'long indexed varchars'])(
  'sorts %s alike in every position',
  async (label) => {
    const { name, stored } = CASES.find((one) => one.label === label)!;
    // SQLite has no enums.
    const expected = label.startsWith('choices') && !IS_SQLITE ? stored : stored.toSorted();
    for (const [position, { prefix }] of Object.entries(POSITIONS)) {
      const path = prefix + name;
      const { results } = await get(app, `/${position}?fields=${path}&ordering=${path}`);
      const values = new Set(results.flatMap((row) => (row.wide ?? row)[name] ?? []));
      expect({ position, values: [...values] }).toEqual({ position, values: expected });
    }
  },
);

it('keeps to the shown value, and finds no row that is shown otherwise', async () => {
  for (const { name } of CASES.filter(({ label }) => /micro|floats|computed/.test(label))) {
    const { results } = await get(app, `/top?fields=id,${name}&${name}__isnull=false`);
    const rank = (value) => (/T/.test(value) ? Date.parse(value) : Number(value));
    const tests = { '': (a, b) => a === b, __gt: (a, b) => a > b, __lte: (a, b) => a <= b };
    for (const value of new Set(results.map((row) => row[name]))) {
      for (const [op, test] of Object.entries(tests)) {
        const expected = results.filter((row) => test(rank(row[name]), rank(value)));
        const found = await ids(app, `/top?fields=id&${name}${op}=${inUrl(value)}`);
        expect({ value, op, found }).toEqual({ value, op, found: expected.map(({ id }) => id) });
      }
    }
  }
});
