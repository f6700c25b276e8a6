import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Aggregate,
  Computed,
  Field,
  Nested,
  PrimaryKeyRelated,
  ResourceController,
  Serializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  Column,
  DataSource,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import {
  COLUMN_SAMPLES,
  UNAVAILABLE_TYPES,
  type ColumnSample,
} from '../../support/column-samples.js';
import { DRIVER, IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { brief } from '../../support/http.js';
import { responseChecker } from '../../support/openapi.js';

const nullable = true;
const { supportedDataTypes } = new DataSource({ type: DRIVER, database: ':memory:' } as any).driver;
const TYPES = [
  ...new Set([
    ...(supportedDataTypes as string[]),
    'uuid',
    'simple-array',
    'simple-json',
    'simple-enum',
  ]),
].filter((type) => !UNAVAILABLE_TYPES.includes(type));

/** A column of one type: as it is, as an array, or behind a transformer. */
interface Case extends ColumnSample {
  label: string;
  type: string;
  name: string;
  /** Set where TypeORM's own `save()` or `find()` fails on it, so that it cannot judge. */
  beyondTypeOrm?: boolean;
}

/** Wraps each value in a class whose JSON is the value's own. */
class Boxed {
  readonly #value: unknown;
  constructor(value: unknown) {
    this.#value = value;
  }
  get value() {
    return this.#value;
  }
  toJSON() {
    return jsonOf(this.#value);
  }
}
const boxing = {
  to: (box) => (box === undefined || box === null ? box : box.value),
  from: (value) => (value === null ? null : new Boxed(value)),
};

function jsonOf(found: any): unknown {
  if (Buffer.isBuffer(found)) return found.toString('base64');
  return Array.isArray(found) ? found.map(jsonOf) : JSON.parse(JSON.stringify(found));
}

const CASES = TYPES.flatMap((type): Omit<Case, 'name'>[] => {
  const sample = COLUMN_SAMPLES[type];
  if (!sample) throw new Error(`There is no sample of ${type}`);
  const { values, options, refused, saved = (json) => json } = sample;
  const boxed = {
    ...sample,
    type,
    label: `${type} with a transformer`,
    options: { ...options, transformer: boxing },
    saved: (json) => new Boxed(saved(json)),
  };
  const array = {
    type,
    label: `${type}[]`,
    values: [values, [values[1]]] as Case['values'],
    options: { ...options, array: true },
    saved: (list) => list.map((json) => saved(json)),
    refused: refused === undefined ? undefined : [refused],
    noKey: type !== 'int',
    beyondTypeOrm: /json(b|$)|hstore|box|ltree|cube/.test(type),
  };
  const hasArrays = IS_POSTGRES && !type.startsWith('simple-');
  return [
    { ...sample, type, label: type },
    { ...boxed, noKey: true },
    ...(hasArrays ? [array] : []),
  ];
}).map((one, index): Case => ({ ...one, name: `c${index}` }));
const KEY_CASES = CASES.filter(({ noKey }) => !noKey);

function dtoOf(entity: EntitySchema, fields: Record<string, PropertyDecorator>) {
  class Dto {}
  for (const [name, decorate] of Object.entries(fields)) decorate(Dto.prototype, name);
  Serializer(() => entity)(Dto);
  return Dto as any;
}

function resource(path: string, dto: any, options: object) {
  @Controller(path)
  class Resource extends ResourceController(dto, options) {}
  return Resource;
}

const inUrl = (json: unknown) =>
  encodeURIComponent(typeof json === 'object' ? JSON.stringify(json) : String(json));

describe('every type that the driver lists', () => {
  const Wide = new EntitySchema<any>({
    name: 'wide',
    columns: {
      id: { type: Number, primary: true, generated: true },
      ...Object.fromEntries(
        CASES.map(({ name, type, options }) => [name, { type: type as any, nullable, ...options }]),
      ),
    },
    relations: {
      twin: { type: 'many-to-one', target: 'wide', createForeignKeyConstraints: false },
      peg: { type: 'many-to-one', target: 'peg', createForeignKeyConstraints: false },
    },
  });
  const Peg = new EntitySchema<any>({
    name: 'peg',
    columns: { id: { type: Number, primary: true } },
  });
  const Linking = dtoOf(Wide, { twin: PrimaryKeyRelated(), peg: PrimaryKeyRelated() });
  const WideDto = dtoOf(Wide, {
    id: Field(),
    ...Object.fromEntries(CASES.map(({ name }) => [name, Field()])),
  });
  const keyed = new Map(
    KEY_CASES.map(({ name, type, options }) => {
      const entity = new EntitySchema<any>({
        name,
        columns: {
          id: { type: type as any, primary: true, ...options },
          n: { type: Number, default: 0 },
          parentId: { type: type as any, nullable, ...options },
        },
        relations: {
          parent: { type: 'many-to-one', target: name, inverseSide: 'children' },
          children: { type: 'one-to-many', target: name, inverseSide: 'parent' },
        },
      });
      const child = dtoOf(entity, { id: Field(), n: Field() });
      const dto = dtoOf(entity, {
        id: Field(),
        parent: PrimaryKeyRelated(),
        children: Nested(() => child, { owned: true }),
      });
      return [name, { entity, dto }];
    }),
  );
  const app = useApp({
    entities: [Wide, Peg, ...[...keyed.values()].map(({ entity }) => entity)],
    controllers: [
      resource('wide', WideDto, { filters: CASES.map(({ name }) => name) }),
      ...[...keyed].map(([name, { dto }]) => resource(name, dto, { only: ['retrieve'] })),
    ],
    orm: IS_POSTGRES ? { extra: { options: '-c timezone=UTC -c lc_monetary=C' } } : {},
  });
  const labelled = (cases: Case[]) => cases.map((one) => [one.label, one] as const);
  /** A column as the database itself writes it out. */
  const storedTexts = async (name: string) => {
    const text = IS_POSTGRES
      ? `${name}::text`
      : IS_MYSQL
        ? `HEX(CONCAT(${name}))`
        : `quote(${name})`;
    return (await app.db.query(`SELECT ${text} AS t FROM wide ORDER BY id`)).map(({ t }) => t);
  };

  it.each(labelled(CASES))('%s is shown as found, and stored as saved', async (_, sample) => {
    const { name, type, values, saved = (json) => json } = sample;
    const Dto = dtoOf(Wide, { id: Field(), [name]: Field() });
    const isExactNumber = /^(bigint|int8|unsigned|dec|numeric|fixed)/.test(type);
    const comparable = (json: any) => {
      // MySQL puts each point in parentheses, and MariaDB does not.
      if (type === 'multipoint') return json.replace(/[()]/g, '');
      // SQLite gives a transformer these as numbers.
      return isExactNumber ? [json].flat().map(Number) : json;
    };
    const expected = values.map(comparable);
    const shown = async (rows: object[]) =>
      (await app.serializer.render(Dto, rows)).map((row) => comparable(row[name]));

    const bodies = values.map((value) => ({ [name]: value }));
    const created: any[] = await app.serializer.create(Dto, bodies);
    const keys = created.map(({ id }) => ({ id }));
    expect([await shown(created), await shown(keys)]).toEqual([expected, expected]);
    // A page shares its statement with its count, and one row has a plain select.
    const alone = await Promise.all(keys.map((key) => app.serializer.findOneOrFail(Dto, key)));
    const { results } = await app.serializer.page(Dto);
    expect(results).toStrictEqual(alone);
    expect(await shown(results)).toEqual(expected);

    // A table that is in one statement twice shares its columns there.
    await app.db.query(`UPDATE wide SET ${app.dataSource.driver.escape('twinId')} = 3 - id`);
    const whole = Computed((row: any) => void twins.push(row[name]));
    const twins: unknown[] = [];
    const Twin = dtoOf(Wide, { whole });
    const Both = dtoOf(Wide, { [name]: Field(), twin: Nested(() => Twin) });
    const both = await app.serializer.render(Both, keys);
    expect(both.map((row) => comparable(row[name]))).toEqual(expected);
    expect(twins).toEqual(expect.arrayContaining(alone.map((row) => row[name])));
    // The statement for one row has a form of its own, and so has that for several lookups.
    expect(await app.serializer.render(Both, keys[0])).toEqual(both[0]);
    expect(twins.at(-1)).toEqual(alone[1][name]);
    await app.db.insert(Peg, { id: 1 });
    const linked: any = await app.serializer.validate(Linking, { twin: 1, peg: 1 });
    expect(linked.twin[name]).toEqual(alone[0][name]);

    for (const [index, row] of (await app.serializer.render(Dto, keys)).entries()) {
      expect(await app.writes(() => app.serializer.update(Dto, keys[index], row))).toEqual([]);
      const { body } = await app.send(`GET /wide?fields=id&${name}=${inUrl(values[index])}`);
      expect(body).toMatchObject({ results: [keys[index]] });
    }

    if (!sample.beyondTypeOrm) {
      await app.db.save(
        Wide,
        values.map((value) => ({ [name]: saved(value) })),
      );
      const texts = await storedTexts(name);
      expect(texts.slice(0, 2)).toEqual(texts.slice(2));
      const found = await app.db.find(Wide, {
        select: { id: true, [name]: true },
        order: { id: 'ASC' },
      });
      expect(await shown(found)).toEqual([...expected, ...expected]);
      // The driver leaves many arrays as text, and gives the days of one as local midnights.
      if (!sample.label.endsWith('[]')) {
        expect(found.map((row) => comparable(jsonOf(row[name])))).toEqual([
          ...expected,
          ...expected,
        ]);
      }
      await app.db.query('DELETE FROM wide WHERE id > 2');
    }

    // The two rows swap their values in one statement.
    const swapped = await app.serializer.validate(Dto, bodies.toReversed());
    const Swapping = dtoOf(Wide, { id: Field(), [CASES[0].name]: Field() });
    Serializer(() => Wide, {
      beforeSave: (row: any) =>
        void Object.assign(row, { [CASES[0].name]: null }, swapped[row.id - 1]),
    })(Swapping);
    const swap = () => app.serializer.updateMany(Swapping, {}, { [CASES[0].name]: 1 });
    expect(await app.writes(swap)).toHaveLength(1);
    expect(await shown(keys)).toEqual(expected.toReversed());
  });

  it.each(labelled(CASES.filter(({ refused }) => refused !== undefined)))(
    '%s refuses a bad value at its field',
    async (_, { name, values, refused }) => {
      const { body: row } = await app.send('POST /wide?fields=id', { [name]: values[0] });
      for (const line of ['POST /wide', `PATCH /wide/${row.id}`]) {
        const { status, body } = await app.send(line, { [name]: refused });
        expect([status, body.issues?.map(({ path }) => path[0])]).toEqual([400, [name]]);
      }
      const bulk = app.serializer.create(WideDto, [{ [name]: values[1] }, { [name]: refused }]);
      const { issues } = await bulk.catch((error) => error);
      expect(issues.map(({ path }) => path.slice(0, 2))).toEqual([[1, name]]);
      expect(await storedTexts(name)).toHaveLength(1);
      const { status, body } = await app.send(`GET /wide?${name}=${inUrl(refused)}`);
      // A database may compare a value that it would not store, and finds no row.
      if (status === 200) expect(body.count).toBe(0);
      else expect([status, body.issues?.map(({ path }) => path[0])]).toEqual([400, [name]]);
    },
  );

  it('describes each form in OpenAPI', async () => {
    const body = Object.fromEntries(CASES.map(({ name, values }) => [name, values[0]]));
    const created = await app.send('POST /wide', body);
    const read = await app.send('GET /wide/1');
    expect([created.status, created.body]).toEqual([201, read.body]);
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    responseChecker(document)('GET /wide/1', read);
  });

  it.each(labelled(KEY_CASES))('%s works as a key', async (_, { name, values: [a, b] }) => {
    const { dto, entity } = keyed.get(name)!;
    const parent = await app.serializer.create(dto, { id: a, children: [{ id: b }] });
    const json: any = await app.serializer.render(dto, parent);
    expect(json).toEqual({ id: a, parent: null, children: [{ id: b, n: 0 }] });
    expect(await app.writes(() => app.serializer.update(dto, parent, json))).toEqual([]);
    await app.serializer.update(dto, parent, { ...json, children: [{ id: b, n: 1 }] });
    expect(await app.stored(name, 'n')).toEqual([0, 1]);
    expect((await app.send(`GET /${name}/${inUrl(b)}`)).body).toEqual({
      id: b,
      parent: a,
      children: [],
    });
    await app.serializer.update(dto, parent, { ...json, children: [] });
    expect(await app.db.count(entity)).toBe(1);
  });
});

describe('a transformer or a declared type decides the JSON form', () => {
  const orNull = (convert) => (value) =>
    value === null || value === undefined ? value : convert(value);
  const transformer = (to, from) => ({ to: orNull(to), from: orNull(from) });
  const uuidBytes = transformer(
    (id) => Buffer.from(id.replaceAll('-', ''), 'hex'),
    (bytes) => bytes.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
  );
  const BYTES: any = IS_MYSQL
    ? { type: 'binary', length: 16 }
    : { type: IS_POSTGRES ? 'bytea' : 'blob' };
  const MICROSECONDS: any = { type: IS_POSTGRES ? 'timestamptz' : 'datetime', precision: 6 };

  class Stamp {
    constructor(readonly date: Date) {}
    toJSON() {
      return this.date.toISOString();
    }
  }

  // #region column-types-codec
  class Money {
    constructor(readonly cents: number) {}
  }

  const moneyCodec = {
    parse(input: unknown) {
      if (!/^\d+\.\d\d EUR$/.test(String(input))) throw new Error('expected text such as 1.50 EUR');
      return new Money(Math.round(parseFloat(String(input)) * 100));
    },
    show: ({ cents }: Money) => `${(cents / 100).toFixed(2)} EUR`,
    schema: { type: 'string', example: '1.50 EUR' },
  };

  class PricedDto {
    @Field({ codec: moneyCodec }) price!: Money;
  }
  // #endregion

  const cents = transformer(
    (money) => money.cents,
    (amount) => new Money(amount),
  );

  @Entity()
  class Label {
    @PrimaryColumn({ ...BYTES, transformer: uuidBytes }) id: string;
  }

  @Entity()
  class Thing {
    @PrimaryColumn({ ...BYTES, transformer: uuidBytes }) id: string;
    @Column({ type: 'varchar', length: 20, nullable, unique: true }) name;
    @Column(IS_POSTGRES ? 'smallint' : 'tinyint', { nullable }) active: boolean;
    @Column(IS_SQLITE ? 'int' : 'bit', { nullable }) bit: boolean;
    @Column({
      type: Date,
      nullable,
      transformer: transformer(
        (stamp) => stamp.date,
        (date) => new Stamp(date),
      ),
    })
    stamp: Stamp;
    @Column('int', { nullable, transformer: cents }) price;
    @Column('int', { nullable, transformer: cents }) cost;
    @Column('bigint', { nullable, transformer: transformer(String, BigInt) }) huge;
    @Column('int', {
      nullable,
      transformer: transformer(
        (date) => +date / 1000,
        (n) => new Date(n * 1000),
      ),
    })
    epoch;
    @Column('simple-enum', { enum: ['low', 'high'], nullable }) level;
    @Column('uuid', { nullable }) token;
    @Column('int', { nullable }) count;
    @Column('decimal', { precision: 5, scale: 2, nullable }) weight;
    @OneToMany(() => Part, (part) => part.thing) parts;
    @OneToMany(() => Reading, (reading) => reading.thing) readings;
    @OneToMany(() => Band, (band) => band.thing) bands;
    @ManyToMany(() => Label) @JoinTable() labels;
  }

  @Entity()
  class Part {
    @PrimaryColumn({ ...BYTES, transformer: uuidBytes }) id: string;
    @Column('decimal', { precision: 5, scale: 2, default: 0 }) weight;
    @ManyToOne(() => Thing, (thing) => thing.parts) thing;
  }

  @Entity()
  class Reading {
    @PrimaryColumn(MICROSECONDS) id: Date;
    @Column({ default: 0 }) n: number;
    @ManyToOne(() => Thing, (thing) => thing.readings) thing;
  }

  @Entity()
  class Band {
    @PrimaryColumn('decimal', { precision: 30, scale: IS_SQLITE ? 14 : 22 }) id: string;
    @Column({ default: 0 }) n: number;
    @ManyToOne(() => Thing, (thing) => thing.bands) thing;
  }

  @Entity()
  class Setting {
    @PrimaryGeneratedColumn() id: number;
    // MySQL, unlike MariaDB, has no unique index on a long text.
    @Column('simple-json', { unique: DRIVER !== 'mysql' }) data;
    @Column(IS_SQLITE ? 'character' : 'char', { nullable }) grade;
  }

  @Serializer(() => Part)
  class PartDto {
    @Field() id;
    @Field() weight;
  }

  @Serializer()
  class CountedDto {
    @Field() id;
    @Field() n;
  }

  @Serializer(() => Reading)
  class ReadingDto extends CountedDto {}

  @Serializer(() => Thing)
  class ThingDto extends PricedDto {
    @Field() id: string;
    @Field() name;
    @Field() active;
    @Field() bit: boolean;
    @Field() stamp;
    @Field() cost;
    @Field() huge;
    @Field() epoch;
    @Field() level;
    @Field() token;
    @Field() count;
    @Field() weight;
    @Nested(() => PartDto, { owned: true }) parts;
    @Nested(() => CountedDto, { owned: true }) readings;
    @Nested(() => CountedDto, { owned: true }) bands;
    @PrimaryKeyRelated() labels;
    @Aggregate('sum', 'parts.weight') total;
  }

  @Serializer(() => Setting)
  class SettingDto {
    @Field() data;
    @Field() grade;
  }

  const app = useApp({
    entities: [Thing, Part, Label, Reading, Band, Setting],
    controllers: [
      resource('things', ThingDto, {
        filters: ['name', 'active', 'bit', 'stamp', 'price', 'total', 'labels'],
        search: ['name', 'level', 'token', 'count', 'weight'],
      }),
      resource('named', ThingDto, { lookup: 'name' }),
      resource('readings', ReadingDto, {}),
    ],
  });
  const uuid = (n: number) => `0b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c0${n}`;
  const thing = `/things/${uuid(1)}`;
  const ids = async (query: string) =>
    (await app.send(`GET /things?${query}`)).body.results.map(({ id }) => Number(id.at(-1)));

  it.each<[string, unknown, unknown]>([
    ['active', true, 1],
    ['active', false, 0],
    ['bit', true, IS_MYSQL ? Buffer.from([1]) : IS_POSTGRES ? '1' : 1],
    ['bit', false, IS_MYSQL ? Buffer.from([0]) : IS_POSTGRES ? '0' : 0],
    ['stamp', '2027-03-01T09:30:00.000Z', new Stamp(new Date('2027-03-01T09:30:00Z'))],
    ['price', '1.50 EUR', new Money(150)],
    ['cost', { cents: 150 }, new Money(150)],
    ['huge', '12', 12n],
    ['epoch', '2027-03-01T09:30:00.000Z', new Date('2027-03-01T09:30:00Z')],
  ])('writes %s as %j', async (name, json, found) => {
    const { body } = await app.send('POST /things', { id: uuid(1), [name]: json });
    expect(body[name]).toEqual(json);
    expect((await app.send(`GET ${thing}`)).body).toEqual(body);
    expect((await app.db.find(Thing))[0][name]).toEqual(found);
    expect(await app.writes(() => app.send(`PUT ${thing}`, body))).toEqual([]);
  });

  it.each<[string, unknown, string]>([
    ['id', 'abc', 'invalid'],
    ['active', 2, 'invalid'],
    ['stamp', 'soon', 'invalid'],
    ['price', '1.5', 'invalid'],
    ['price', '99999999999.00 EUR', 'out_of_range'],
    ['cost', { euros: 1 }, 'invalid'],
    ['epoch', '2100-01-01T00:00Z', 'out_of_range'],
  ])('refuses %s as %j', async (name, json, code) => {
    const post = () => app.send('POST /things', { id: uuid(1), [name]: json });
    expect(await app.refused(post)).toEqual([`${name} ${code}`]);
  });

  it('describes that form in OpenAPI', () => {
    const { components } = createSerializerDocument(app.nest, new DocumentBuilder().build());
    expect((components!.schemas!.ThingDto as any).properties).toMatchObject({
      id: { format: 'uuid' },
      active: { type: 'boolean' },
      stamp: { format: 'date-time' },
      price: moneyCodec.schema,
      cost: { type: 'object' },
    });
  });

  it('filters by the form that is shown', async () => {
    await app.serializer.create(ThingDto, [
      { id: uuid(1), active: true, bit: true, stamp: '2027-01-01', price: '1.00 EUR' },
      { id: uuid(2), active: false, bit: false, stamp: '2028-01-01', price: '2.00 EUR' },
    ]);
    for (const query of ['active=false', 'bit=no', 'stamp__gt=2027-06-01', 'price__gte=1.50+EUR']) {
      expect([query, await ids(query)]).toEqual([query, [2]]);
    }
    const { body } = await app.send('GET /things?price=1');
    expect(body.issues).toMatchObject([
      { path: ['price'], message: 'expected text such as 1.50 EUR' },
    ]);
  });

  it('takes UUIDs that are stored as 16 bytes for keys', async () => {
    await app.seed(Label, { id: uuid(7) }, { id: uuid(8) });
    const { body } = await app.send('POST /things', {
      id: uuid(1),
      parts: [{ id: uuid(2) }, { id: uuid(3) }],
      labels: [uuid(7)],
    });
    expect(await app.writes(() => app.send(`PUT ${thing}`, body))).toEqual([]);
    const change = { parts: [{ id: uuid(3), weight: '1.00' }], labels: [uuid(8)] };
    expect((await app.send(`PATCH ${thing}`, change)).body).toMatchObject(change);
    expect(await app.db.find(Part)).toMatchObject([{ id: uuid(3) }]);
    expect(await ids(`labels=${uuid(8)}`)).toEqual([1]);
  });

  it('keeps keys apart that differ in microseconds, or in far decimal places', async () => {
    const close = IS_SQLITE ? '1.0000000000000' : '1.000000000000000000000';
    await app.serializer.create(ThingDto, {
      id: uuid(1),
      bands: [{ id: `${close}1` }, { id: `${close}2` }],
    });
    const zone = IS_POSTGRES ? 'Z' : '';
    for (const clock of ['00', '00.123456', '00.123457']) {
      await app.db.query(`INSERT INTO reading (id) VALUES ('2027-03-01 09:30:${clock}${zone}')`);
    }
    const thingId = app.dataSource.driver.escape('thingId');
    await app.db.query(`UPDATE reading SET ${thingId} = (SELECT id FROM thing)`);
    const { body } = await app.send(`GET ${thing}`);
    expect(body.readings.map(({ id }) => id.slice(17))).toEqual([
      '00.000Z',
      '00.123456Z',
      '00.123457Z',
    ]);
    [body.readings[0].n, body.readings[2].n, body.bands[0].n, body.bands[1].n] = [1, 2, 3, 4];
    expect((await app.send(`PUT ${thing}`, body)).body).toEqual(body);
    expect((await app.stored('reading', 'id', 'n')).map(([, n]) => n)).toEqual([1, 0, 2]);
    expect((await app.stored('band', 'id', 'n')).map(([, n]) => n)).toEqual([3, 4]);

    await app.send(`DELETE /readings/${body.readings[1].id}`);
    await app.send(`PATCH /readings/${body.readings[0].id}`, { n: 5 });
    await app.send(`PATCH ${thing}`, { bands: [body.bands[1]] });
    expect([await app.stored('reading', 'n'), await app.stored('band', 'n')]).toEqual([
      [2, 5],
      [4],
    ]);
  });

  it('finds text that is stored decomposed', async () => {
    await app.seed(Thing, { id: uuid(1), name: 'cafe\u0301' }, { id: uuid(2), name: 'tea' });
    for (const text of ['cafe\u0301', 'caf\u00e9'].map(encodeURIComponent)) {
      expect((await app.send(`GET /named/${text}`)).body.id).toBe(uuid(1));
      expect([await ids(`name=${text}`), await ids(`search=${text}`)]).toEqual([[1], [1]]);
    }
    await app.seed(Thing, { id: uuid(3), name: 'caf\u00e9' });
    await app.send(`DELETE /named/${encodeURIComponent('caf\u00e9')}`);
    expect(await ids('')).toEqual([1, 2]);
  });

  it('searches the text of numbers, choices and UUIDs', async () => {
    await app.serializer.create(ThingDto, [
      { id: uuid(1), count: 1770, weight: '2.50' },
      { id: uuid(2), level: 'high', token: uuid(9) },
    ]);
    const found = await Promise.all(
      ['77', '2.50', 'HIG', '1C09'].map((term) => ids(`search=${term}`)),
    );
    expect(found).toEqual([[1], [1], [2], [2]]);
  });

  it('filters by a sum that is past the range of one row', async () => {
    const parts = (from: number, ...weights: string[]) =>
      weights.map((weight, index) => ({ id: uuid(from + index), weight }));
    await app.serializer.create(ThingDto, [
      { id: uuid(1), parts: parts(1, '999.99', '999.99') },
      { id: uuid(2), parts: parts(3, '0.10', '0.20') },
    ]);
    const queries = ['total__lt=5000', 'total__gt=1999.97', 'total=0.3'];
    expect(await Promise.all(queries.map(ids))).toEqual([[1, 2], [1], [2]]);
  });

  if (DRIVER !== 'mysql')
    it('tells JSON values apart in a unique column', async () => {
      await app.serializer.create(SettingDto, [{ data: { a: 1 } }, { data: { a: 2 } }]);
      expect(await app.stored('setting', 'data')).toEqual(['{"a":1}', '{"a":2}']);
      const again = () => app.serializer.create(SettingDto, [{ data: [1] }, { data: { a: 2 } }]);
      expect(await app.refused(again)).toEqual(['1.data unique']);
    });

  it('names the field whose length only the database knows', async () => {
    const create = app.serializer.create(SettingDto, { data: 'long', grade: 'AB' });
    const issues = await create.then(
      () => [],
      (error) => brief(error.issues),
    );
    // SQLite keeps text of any length.
    expect(issues).toEqual(IS_SQLITE ? [] : ['grade max_length']);
  });
});
