import { Aggregate, Computed, Field, Nested } from 'nestjs-relational-serializer';
import * as typeorm from 'typeorm';
import { TestApp } from '../../support/app.js';
import { CODEC_TYPES } from '../../support/available-types.js';
import { COLUMN_SAMPLES } from '../../support/column-samples.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { DRIVER_SETTINGS } from '../../support/driver-settings.js';
import { dtoOf } from '../../support/dtos.js';

const INTEGER = /^((tiny|small|medium)?int|integer|int2)$/;
const BIGINT = /^(bigint|int8|unsigned big int)$/;
const DECIMAL = /^(decimal|numeric)$/;
const FLOAT = /^(float|real|double|double precision)$/;
const TEXT = /char|text$/;
const INSTANT = /^(datetime|timestamp)/;

/** TypeORM 1 has dropped `zerofill`, along with `createConnection`. */
const UNSIGNED = [
  { unsigned: true },
  ...('createConnection' in typeorm ? [{ zerofill: true }] : []),
];

/** A type as it is, and with each option that changes how it is stored or sent. */
function variationsOf(type: string): { options?: any; values: unknown[] }[] {
  const sample = COLUMN_SAMPLES[type];
  const all: { options?: any; values: unknown[] }[] = [sample];
  const add = (options: object, ...values: unknown[]) =>
    all.push({ options: { ...sample.options, ...options }, values });
  if (BIGINT.test(type)) add({}, '9007199254740993', '9007199254740995');
  // SQLite keeps a decimal as a float.
  if (DECIMAL.test(type))
    add(
      { precision: 30, scale: 18 },
      '19.990000000000000000',
      IS_SQLITE ? '20.100000000000000000' : '123456789012.123456789012345678',
    );
  if (INSTANT.test(type))
    add({ precision: 3 }, '2027-03-01T09:30:00.123Z', '2027-03-01T09:30:01.000Z');
  for (const options of IS_MYSQL ? UNSIGNED : []) {
    if (INTEGER.test(type)) add(options, 0, 200);
    if (BIGINT.test(type)) add(options, '18446744073709551614', '18446744073709551615');
    if (DECIMAL.test(type)) add(options, '0.00', '19.99');
    if (FLOAT.test(type)) add(options, 0, 0.5);
  }
  if (IS_MYSQL && TEXT.test(type) && !type.startsWith('n'))
    for (const charset of ['latin1', 'utf16']) add({ charset }, 'aé', 'bü');
  if (IS_POSTGRES && !/^simple-|json|hstore|box|ltree|cube/.test(type))
    for (const { options, values } of [...all])
      add({ ...options, array: true }, values, [values[1]]);
  return all;
}

const CASES = CODEC_TYPES.flatMap((type) =>
  variationsOf(type).map(({ options = {}, values }) => ({ type, options, values })),
).map((one, index) => ({
  ...one,
  name: `c${index}`,
  label: `${one.type} ${JSON.stringify(one.options)} ${index}`,
}));
const isNumber = ({ type, options }) =>
  !options.array && [INTEGER, BIGINT, DECIMAL].some((pattern) => pattern.test(type));
const SORTED = CASES.filter(
  (one) =>
    isNumber(one) ||
    (!one.options.array && [FLOAT, INSTANT, /^(date|varchar)$/].some((is) => is.test(one.type))),
);

const Wide = new typeorm.EntitySchema<any>({
  name: 'wide',
  columns: {
    id: { type: Number, primary: true },
    ...Object.fromEntries(
      CASES.map(({ name, type, options }) => [name, { type, nullable: true, ...options }]),
    ),
  },
  relations: {
    parent: { type: 'many-to-one', target: 'wide', inverseSide: 'children' },
    children: { type: 'one-to-many', target: 'wide', inverseSide: 'parent' },
  },
});
const fields = { id: Field(), ...Object.fromEntries(CASES.map(({ name }) => [name, Field()])) };
const PlainDto = dtoOf(Wide, fields);
const around = (inner: any, own: object) =>
  dtoOf(Wide, { ...own, parent: Nested(() => inner), children: Nested(() => inner) });

/** A row's values by the labels of their columns. MySQL puts each point of a multipoint in brackets. */
const labelled = (row: any, cases = CASES) =>
  Object.fromEntries(
    cases.map(({ name, label, type }) => [
      label,
      type === 'multipoint' ? row[name].replace(/[()]/g, '') : row[name],
    ]),
  );
const BODIES = [0, 1].map((at) => ({
  id: at + 1,
  ...Object.fromEntries(CASES.map(({ name, values }) => [name, values[at]])),
}));

describe.each(Object.keys(DRIVER_SETTINGS))('every column type, with %s', (setting) => {
  const app = new TestApp();
  const [first, second] = BODIES.map((body) => labelled(body));
  let written: object[];

  beforeAll(async () => {
    const orm = DRIVER_SETTINGS[setting];
    const zone = IS_POSTGRES && { options: '-c timezone=UTC -c lc_monetary=C' };
    // With `dateStrings: true`, TypeORM leaves a `timestamp` as the driver's text.
    const dates = IS_MYSQL && { dateStrings: ['DATE'] };
    await app.start({
      entities: [Wide],
      orm: { ...dates, ...orm, extra: { ...orm.extra, ...zone } },
    });
    written = await app.serializer.create(PlainDto, BODIES);
    await app.db.query(`UPDATE wide SET ${app.dataSource.driver.escape('parentId')} = 3 - id`);
  });
  afterAll(() => app.stop());

  /** The two rows, as each way of getting them gives them. */
  const sources = async () => [
    written,
    [{ id: 1 }, { id: 2 }],
    (await app.serializer.page(PlainDto)).results,
    await app.db.find(Wide, { order: { id: 'ASC' } }),
    await app.db.find(Wide, { order: { id: 'ASC' }, relations: { parent: true, children: true } }),
  ];

  it('has stored the digits of each number', async () => {
    const trimmed = (text: unknown) => String(text).replace(/^0+(?=\d)|\.0*$|(?<=\..*)0+$/g, '');
    for (const { name, label, values } of CASES.filter(isNumber)) {
      const text = `CAST(${name} AS ${IS_MYSQL ? 'CHAR' : 'TEXT'})`;
      const rows = await app.db.query(`SELECT ${text} AS t FROM wide ORDER BY id`);
      expect([label, ...rows.map(({ t }) => trimmed(t))]).toEqual([label, ...values.map(trimmed)]);
    }
  });

  // With `useLoaded`, a relation that the rows do not hold takes a statement of its own.
  describe.each([false, true])('and useLoaded: %s', (useLoaded) => {
    it.each([false, true])('is shown in each place, beside a callback: %s', async (hasCallback) => {
      const own = hasCallback ? { ...fields, one: Computed(() => 1) } : fields;
      const dto = around(dtoOf(Wide, own), own);
      for (const rows of await sources()) {
        const shown: any[] = await app.serializer.render(dto, rows, { useLoaded });
        expect(
          shown.map((row) => [row, row.parent, ...row.children].map((one) => labelled(one))),
        ).toEqual([
          [first, second, second],
          [second, first, first],
        ]);
      }
    });

    it('is shown in an aggregate', async () => {
      for (const fn of ['min', 'max', 'sum'] as const) {
        const cases = SORTED.filter((one) => fn !== 'sum' || isNumber(one));
        const dto = dtoOf(
          Wide,
          Object.fromEntries(cases.map(({ name }) => [name, Aggregate(fn, `children.${name}`)])),
        );
        const shown = await app.serializer.render(dto, [{ id: 2 }, { id: 1 }], { useLoaded });
        expect(shown.map((row) => labelled(row, cases))).toEqual(
          BODIES.map((body) => labelled(body, cases)),
        );
      }
    });

    it('reaches a callback as `find` gives it', async () => {
      const seen: any[] = [];
      const own = { id: Field(), note: Computed((row) => seen.push(row)) };
      const { results } = await app.serializer.page(PlainDto);
      await app.serializer.render(around(dtoOf(Wide, own), own), results, { useLoaded });
      const found = await app.db.find(Wide, { order: { id: 'ASC' } });
      // The drivers of SQLite round a large bigint, and the library gives its digits.
      const cases = CASES.filter(({ values }) => !IS_SQLITE || values[0] !== '9007199254740993');
      expect(seen).toHaveLength(6);
      for (const row of seen)
        expect(labelled(row, cases)).toStrictEqual(labelled(found[row.id - 1], cases));
    });
  });
});
