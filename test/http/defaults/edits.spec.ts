import { IsString } from 'class-validator';
import {
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { ADAPTERS, useApp } from '../../support/app.js';
import { bootError } from '../../support/boot.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Bill extends Numbered {
  @Column({ default: 'draft' }) status: string;
  @Column({ default: '' }) code: string;
  @Column({ default: '' }) memo: string;
  @Column({ default: '' }) margin: string;
  @Column({ default: 0 }) views: number;
  @Column('simple-json', { nullable: true }) steps: any;
  @Column('simple-json', { nullable: true }) labels: any;
  @OneToMany(() => Item, (item) => item.bill) items: Item[];
}

@Entity()
class Item extends Numbered {
  @Column() text: string;
  @Column({ default: '' }) internal: string;
  @ManyToOne(() => Bill, (bill) => bill.items, { nullable: false }) bill: Bill;
}

@Entity()
class Country {
  @PrimaryColumn({ length: 2 }) code: string;
  @Column() name: string;
}

@Serializer(() => Item)
class ItemDto {
  @Field() id: number;
  @Field() text: string;
}

class StepDto {
  @Field() @ReadOnly() id: number;
  @Field() text: string;
  @Field() @HiddenFor() token: string;
}

const unlessStaff = ({ user }) => !user?.isStaff;
const statuses: string[] = [];

@Serializer(() => Bill, { beforeSave: ({ status }) => void statuses.push(status) })
class BillDto {
  @Field() id: number;
  @Field() @ReadOnly(unlessStaff) status: string;
  @Field() @ReadOnly('update') code: string;
  @Field() @HiddenFor('update') memo: string;
  @Field() @HiddenFor(unlessStaff) margin: string;
  @Field() @ReadOnly() views: number;
  @Computed((bill) => bill.code.length) size: number;
  @Nested(() => StepDto, { nullable: true }) steps: StepDto[];
  @Nested(() => ItemDto, { owned: true })
  @ReadOnly((_, bill) => bill.status !== 'draft')
  items: ItemDto[];
  @Nested(() => ItemDto, { source: 'items', limit: 1 }) first: ItemDto[];
}

const entities = [Bill, Item, Country];
const boot = (dto) => bootError({ entities, controllers: [resource('rows', dto)] });

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities,
    controllers: [
      resource('bills', BillDto),
      resource('lenient', dtoOf(Bill, { code: [Field(), ReadOnly('update', { reject: false })] })),
      resource('countries', dtoOf(Country, { code: Field(), name: Field() })),
    ],
  });
  const steps = [
    { id: 1, text: 'a', token: 'x' },
    { id: 2, text: 'b', token: 'y' },
  ];
  const refused = (body, line = 'PATCH /bills/1') => app.refused(() => app.send(line, body));
  const ignored = async (body, line = 'PATCH /bills/1') =>
    expect((await app.unchanging(() => app.send(line, body))).status).toBe(200);

  beforeEach(async () => {
    const [bill] = await app.seed(Bill, { code: 'A', memo: 'm', margin: '5', steps });
    await app.seed(Item, { bill, text: 'one' }, { bill, text: 'two' });
    await app.seed(Country, { code: 'de', name: 'Germany' });
  });

  it('takes back a GET, and ignores what the server owns', async () => {
    const { body } = await app.send('GET /bills/1');
    await ignored(body, 'PUT /bills/1');
    await ignored({ id: 9, views: 9, size: 9 });
    await ignored((await app.send('GET /countries/de')).body, 'PUT /countries/de');
  });

  it('refuses a change under a @ReadOnly with an action or a predicate, unless `reject` is false', async () => {
    expect(await refused({ code: 'B', status: 'paid' })).toEqual([
      'code read_only',
      'status read_only',
    ]);
    expect(await refused({ status: 'paid' }, 'POST /bills')).toEqual(['status read_only']);
    await ignored({ code: 'B' }, 'PATCH /lenient/1');
    await app.db.update(Bill, 1, { status: 'sent' });
    expect(await refused({ items: { add: [{ text: 'x' }] } })).toEqual(['items read_only']);
  });

  it('answers for a hidden field as for an unknown one, even to a right guess', async () => {
    for (const margin of ['5', '6'])
      expect(await refused({ margin })).toEqual(['margin unknown_field']);
    expect(await refused({ memo: 'other' })).toEqual(['memo unknown_field']);
    await ignored({ memo: 'm' });
  });

  it('refuses a new primary key, and a change to a list with a `limit`', async () => {
    expect(await refused({ code: 'fr' }, 'PATCH /countries/de')).toEqual(['code read_only']);
    for (const first of [{ add: [2] }, { remove: [1] }, [], [2]])
      expect(await refused({ first })).toEqual(['first read_only']);
  });

  it("shows rules and hooks a column's constant default", async () => {
    statuses.length = 0;
    const { status, body } = await app.send('POST /bills', {
      status: 'draft',
      items: [{ text: 'new' }],
    });
    expect([status, body.items.length, statuses]).toEqual([201, 1, ['draft']]);
    expect(await app.stored('item', 'text')).toEqual(['new', 'one', 'two']);
  });

  it('keeps the read-only and hidden keys of an edited item of a JSON list', async () => {
    await app.send('PATCH /bills/1', {
      steps: [
        { id: 2, text: 'B' },
        { id: 1, text: 'A' },
      ],
    });
    expect((await app.db.findOneByOrFail(Bill, { id: 1 })).steps).toEqual([
      { ...steps[1], text: 'B' },
      { ...steps[0], text: 'A' },
    ]);
  });

  it('drops one item of it and adds another', async () => {
    await app.send('PATCH /bills/1', { steps: [{ id: 2, text: 'b' }, { text: 'new' }] });
    expect((await app.db.findOneByOrFail(Bill, { id: 1 })).steps).toEqual([
      steps[1],
      { text: 'new' },
    ]);
  });

  it('refuses such an edit where nothing tells which item is meant', async () => {
    expect(await refused({ steps: [{ text: 'A' }, { text: 'B' }] })).toEqual([
      expect.stringMatching(/^steps.* protected$/),
    ]);
  });

  it.each([
    ['Set', () => new Set(['a'])],
    ['Map', () => ({ inner: new Map([['a', 1]]) })],
  ])('stores nothing if a Standard Schema gives a %s', async (name, make) => {
    const schema = {
      '~standard': { version: 1, vendor: 'test', validate: () => ({ value: make() }) },
    };
    const dto = dtoOf(Bill, { labels: Field({ schema } as any) });
    await app.unchanging(() =>
      expect(app.serializer.update(dto, { id: 1 }, { labels: ['a'] })).rejects.toThrow(name),
    );
  });
});

it('does not start with an input that no column stores, unless it is @WriteOnly', async () => {
  expect(await boot(dtoOf(Bill, { mmeo: IsString() }))).toMatch(/mmeo.*@WriteOnly/);
  expect(await boot(dtoOf(Bill, { mmeo: [IsString(), WriteOnly()] }))).toBeUndefined();
});

it('does not start with owned items that show no key, if replacing one would lose something', async () => {
  const withItems = (fields, ...rules) => {
    const item = dtoOf(Item, fields);
    return boot(dtoOf(Bill, { items: [Nested(() => item, { owned: true }), ...rules] }));
  };
  expect(await withItems({ text: Field() })).toContain('lose Item.internal');
  expect(await withItems({ text: Field(), internal: [Field(), ReadOnly()] })).toContain(
    'lose Item.internal',
  );
  expect(await withItems({ id: [Field(), HiddenFor()], text: Field() })).toContain(
    'lose Item.internal',
  );
  expect(await withItems({ text: Field(), internal: Field() })).toBeUndefined();
  expect(await withItems({ text: Field() }, ReadOnly('update'))).toBeUndefined();
});
