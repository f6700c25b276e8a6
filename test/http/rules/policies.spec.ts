import { Controller, Post } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import { MinLength } from 'class-validator';
import {
  Aggregate,
  Computed,
  Field,
  Input,
  Nested,
  Policy,
  PrimaryKeyRelated,
  Serializer,
  SerializerService,
  SlugRelated,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import {
  ChildEntity,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  TableInheritance,
  Unique,
} from 'typeorm';
import { TestApp, useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

const ofUser = ({ user }: any) => ({ orgId: user?.orgId });

@Entity()
class Org extends Numbered {
  @Column({ default: true }) isOpen: boolean;
  @OneToMany(() => Invoice, (invoice) => invoice.org) invoices;
}

@Policy({ scope: ofUser, set: ofUser })
abstract class OrgEntity extends Numbered {
  @Column() orgId: number;
}

@Entity()
@Unique(['orgId', 'name'])
class Label extends OrgEntity {
  @Column({ length: 20 }) name: string;
}

@Entity()
class Customer extends OrgEntity {
  @Column({ default: '' }) name: string;
  @ManyToOne(() => Label) label;
}

@Entity()
class Terms extends OrgEntity {
  @Column({ default: 30 }) days: number;
}

@Policy<Invoice>({
  scope: () => ({ isArchived: false }),
  writeScope: () => ({}),
  allow: ({ action }, invoice) => (action === 'create' ? invoice.org.isOpen : !invoice.isPaid),
  needs: ['org'],
})
@Entity()
class Invoice extends OrgEntity {
  @Column({ default: '' }) title: string;
  @Column({ default: false }) isPaid: boolean;
  @Column({ default: false }) isArchived: boolean;
  @ManyToOne(() => Org, (org) => org.invoices, { nullable: false }) org;
  @ManyToOne(() => Customer) customer;
  @OneToOne(() => Terms) @JoinColumn() terms;
  @OneToMany(() => Item, (item) => item.invoice) items;
  @OneToMany(() => Watch, (watch) => watch.invoice) watches;
  @ManyToMany(() => Label) @JoinTable({ name: 'invoice_label' }) labels;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Item extends OrgEntity {
  @Column({ default: '' }) text: string;
  @ManyToOne(() => Invoice, (invoice) => invoice.items) invoice;
}

@Policy({
  scope: ({ user }: any) => (user?.isAdmin ? {} : undefined),
  allow: ({ action }) => action !== 'destroy',
})
@ChildEntity('fee')
class Fee extends Item {}

@Entity()
class Watch extends OrgEntity {
  @ManyToOne(() => Invoice, (invoice) => invoice.watches) invoice;
  @ManyToOne(() => Customer) customer;
}

const entities = [Org, Label, Customer, Terms, Invoice, Item, Fee, Watch];

@Serializer(() => Item)
class ItemDto {
  @Field() id;
  @Field() text;
  @Field() orgId;
}

@Serializer(() => Customer)
class CustomerDto {
  @Field() name;
}

@Serializer(() => Invoice, {
  async afterSave({ title }, context) {
    if (title === 'hook') await context.get(SerializerService).create(ItemDto, {}, { ...context });
  },
})
class InvoiceDto {
  @Field() id;
  @Field() @MinLength(2) title;
  @Field() isArchived;
  @PrimaryKeyRelated() org;
  @Nested(() => CustomerDto, { serializer: 'unscoped' }) customer;
  @Field({ source: 'terms.days' }) days;
  @Nested(() => ItemDto, { owned: true }) items;
  @SlugRelated('name', { create: true }) labels;
  @PrimaryKeyRelated({ source: 'watches.customer' }) watchers;
  @Aggregate('count', 'items', { filter: () => ({ text: '' }) }) blanks;
  @Computed((invoice) => invoice.items.length, { needs: ['items'] }) allItems;
}

@Serializer(() => Invoice)
class ByLabelDto {
  @Nested(() => CustomerDto, { lookup: 'label.name' }) customer;
}

@Serializer(() => Org)
class OrgDto {
  @PrimaryKeyRelated({ reassign: true }) invoices;
}

@Serializer(() => Org)
class OwningOrgDto {
  @Nested(() => InvoiceDto, { owned: true, pick: ['id', 'title'] }) invoices;
}

@Controller('system')
class SystemController {
  @Post() @UseSerializer(ItemDto) create(@Input() input) {
    return input.create({ system: true });
  }
}

describe('a policy', () => {
  const app = useApp({
    entities,
    controllers: [
      resource('invoices', InvoiceDto, {
        filters: {
          customer: 'customer.name',
          label: { path: 'customer.label.name', serializer: 'unscoped' },
        },
        toggles: {
          watch: {
            relation: 'watches.customer',
            target: ({ request }) => request!.headers['x-customer'],
          },
        },
      }),
      resource('items', ItemDto),
      resource('by-label', ByLabelDto),
      resource('orgs', OrgDto),
      resource('owning', OwningOrgDto),
      resource('orgs/:orgId/invoices', InvoiceDto, {
        parent: { dto: OrgDto, relation: 'org', param: 'orgId' },
      }),
      SystemController,
    ],
  });
  const send = (line: string, body?: object, as: object = { orgId: 1 }, headers = {}) =>
    app.send(line, body, { as, headers });
  const refusal = async (...args: Parameters<typeof send>) =>
    (await app.unchanging(() => send(...args))).status;

  // The first invoice has rows of the other tenant, as only a direct write could give it.
  beforeEach(async () => {
    await app.seed(Org, {}, {}, { isOpen: false });
    const labels = await app.seed(Label, { orgId: 1, name: 'mine' }, { orgId: 2, name: 'theirs' });
    await app.seed(
      Customer,
      { orgId: 1, name: 'ann', label: labels[1] },
      { orgId: 2, name: 'bea' },
    );
    const [invoice] = await app.seed(
      Invoice,
      { orgId: 1, customer: { id: 2 }, labels },
      { orgId: 2 },
      { orgId: 1, isPaid: true, customer: { id: 1 } },
      { orgId: 1, isArchived: true },
    );
    await app.seed(Item, { orgId: 1, invoice }, { orgId: 2, invoice });
    await app.seed(Fee, { orgId: 1, invoice });
    await app.seed(Watch, { orgId: 2, invoice, customer: { id: 1 } });
  });

  it('hides rows wherever they are reached', async () => {
    expect((await send('GET /invoices/1')).body).toMatchObject({
      customer: null,
      items: [{ id: 1 }],
      labels: ['mine'],
      watchers: [],
      blanks: 1,
      allItems: 1,
    });
    const ids = async (url: string, as?: object) =>
      (await send(`GET ${url}`, undefined, as)).body.results.map(({ id }) => id);
    expect(await ids('/invoices')).toEqual([1, 3]);
    expect([await ids('/invoices?customer=bea'), await ids('/invoices?label=theirs')]).toEqual([
      [],
      [],
    ]);
    expect([await ids('/items'), await ids('/items', { orgId: 1, isAdmin: true })]).toEqual([
      [1],
      [1, 3],
    ]);
    for (const line of [
      'GET /invoices/2',
      'GET /invoices/4',
      'DELETE /invoices/2',
      'DELETE /items/3',
    ])
      expect(await refusal(line)).toBe(404);
  });

  it('lets no key, slug path or toggle name a hidden row, and leaves hidden links alone', async () => {
    for (const body of [{ customer: 2 }, { watchers: [2] }, { items: [{ id: 2 }] }])
      expect(await refusal('POST /invoices', { title: 'new', ...body })).toBe(400);
    expect(await refusal('POST /by-label', { customer: 'theirs' })).toBe(400);
    expect(
      await refusal('POST /invoices/1/watch', undefined, undefined, { 'x-customer': '2' }),
    ).toBe(403);
    expect(
      await refusal('DELETE /invoices/1/watch', undefined, undefined, { 'x-customer': '1' }),
    ).toBe(200);
    await send('PATCH /invoices/1', { items: [], labels: [], watchers: [] });
    expect([
      await app.stored('item', 'id'),
      await app.stored('invoice_label', 'labelId'),
      await app.stored('watch', 'id'),
    ]).toEqual([[2, 3], [2], [1]]);
    expect(await refusal('DELETE /invoices/1')).toBe(409);
  });

  it('sets its values on every new row, whatever the body says', async () => {
    const body = {
      title: 'new',
      org: 1,
      days: 7,
      items: [{ orgId: 1 }],
      labels: ['mine', 'theirs'],
      watchers: [2],
    };
    expect(await send('POST /invoices', body, { orgId: 2 })).toMatchObject({
      status: 201,
      body: { org: 2, labels: ['theirs', 'mine'] },
    });
    await send('POST /invoices/3/watch', undefined, { orgId: '1' }, { 'x-customer': '1' });
    await send('PATCH /invoices/1', { org: 2, items: [{ id: 1, orgId: 2 }] });
    const tenants = (table: string) =>
      app.stored(table, 'id', 'orgId').then((rows) => rows.map(([, orgId]) => orgId));
    expect(await Promise.all(['invoice', 'terms', 'item', 'label', 'watch'].map(tenants))).toEqual([
      [1, 2, 1, 1, 2],
      [2],
      [1, 2, 1, 2],
      [1, 2, 2],
      [2, 2, 1],
    ]);
  });

  it('refuses a URL, a parent or a link that would give a row other values', async () => {
    expect([
      await refusal('POST /orgs/2/invoices', { title: 'new' }),
      await refusal('PATCH /orgs/2', { invoices: { add: [1] } }),
      await refusal('PATCH /owning/2', { invoices: { add: [{ title: 'new' }] } }),
      await refusal('POST /owning', { invoices: [{ title: 'new' }] }),
    ]).toEqual([403, 403, 403, 403]);
    expect((await send('POST /orgs/1/invoices', { title: 'new' })).status).toBe(201);
  });

  it('shows nothing and stores nothing with no user', async () => {
    expect((await app.send('GET /invoices')).body.count).toBe(0);
    expect((await app.unchanging(() => app.send('POST /items', {}))).status).toBe(403);
  });

  it("asks its allow, a child entity's too, and holds a write to its writeScope", async () => {
    expect([
      await refusal('POST /invoices', { title: 'new' }, { orgId: 3 }),
      await refusal('PATCH /invoices/3', { title: 'new' }),
      await refusal('PATCH /invoices/1', { items: [] }, { orgId: 1, isAdmin: true }),
    ]).toEqual([403, 403, 403]);
    expect((await send('PATCH /invoices/1', { isArchived: true })).body).toMatchObject({
      isArchived: true,
    });
  });

  it('is lifted for a system call, as validation, a filter and the calls of its hooks are not', async () => {
    const { serializer } = app;
    const system = { system: true };
    await app.db.update(Item, 2, { text: 'full' });
    expect((await serializer.page(InvoiceDto, {}, system)).count).toBe(4);
    expect(await serializer.render(InvoiceDto, { id: 1 }, system)).toMatchObject({
      customer: { name: 'bea' },
      blanks: 2,
    });
    const made = await serializer.create(InvoiceDto, { title: 'new', org: 3, customer: 2 }, system);
    await serializer.update(InvoiceDto, { id: 3 }, { title: 'paid' }, { ...system, partial: true });
    expect(await app.stored('invoice', 'title', 'orgId')).toEqual(
      expect.arrayContaining([
        ['new', 3],
        ['paid', 1],
      ]),
    );
    await expect(serializer.render(InvoiceDto, made, { action: 'create' })).rejects.toMatchObject({
      status: 404,
    });
    await app.unchanging(async () => {
      await expect(
        serializer.create(InvoiceDto, { title: 'x', org: 1 }, system),
      ).rejects.toMatchObject({ status: 400 });
      await expect(
        serializer.create(InvoiceDto, { title: 'hook', org: 1 }, system),
      ).rejects.toMatchObject({ status: 403 });
    });
    expect([await refusal('POST /system', {}), await refusal('GET /invoices?system=true')]).toEqual(
      [500, 400],
    );
  });

  it('shows in explain() and in OpenAPI', () => {
    const text = app.serializer.explain(ItemDto, { action: 'create' });
    expect(text).toMatch(/orgId +yes +no: a @Policy sets it/);
    expect(text).toContain('OrgEntity');
    const { schemas } = createSerializerDocument(app.nest, new DocumentBuilder().build())
      .components as any;
    expect(Object.keys(schemas.CreateItemDto.properties)).toEqual(['text']);
  });
});

it.each([
  ['"scop" is not an option here', (entity) => Policy({ scop: () => ({}) } as any)(entity)],
  ['`scope` is not a function', (entity) => Policy({ scope: {} } as any)(entity)],
  ['has no relation "nothing"', (entity) => Policy({ needs: ['nothing'] })(entity)],
  ['it has a @Policy, but it is a DTO', (_, dto) => Policy({})(dto)],
])('refuses a policy at boot: %s', async (message, declare) => {
  @Entity()
  class Row extends Numbered {}
  @Serializer(() => Row)
  class RowDto {}
  declare(Row, RowDto);
  const app = new TestApp();
  const setup = {
    entities: [Row],
    controllers: [resource('rows', RowDto)],
    orm: { synchronize: false },
  };
  await expect(app.start(setup).finally(() => app.stop())).rejects.toThrow(message);
});

describe('keys that include the tenant', () => {
  @Policy({ scope: ofUser, set: ofUser })
  abstract class Keyed {
    @PrimaryColumn() orgId: number;
    @PrimaryColumn({ length: 20 }) code: string;
  }
  @Entity()
  class Shelf extends Keyed {}
  @Entity()
  class Box extends Keyed {
    @Column({ length: 20 }) shelfCode: string;
    @ManyToOne(() => Shelf)
    @JoinColumn([
      { name: 'orgId', referencedColumnName: 'orgId' },
      { name: 'shelfCode', referencedColumnName: 'code' },
    ])
    shelf;
  }
  @Serializer(() => Box)
  class BoxDto {
    @Field() code;
    @SlugRelated('code') shelf;
  }
  const app = useApp({
    entities: [Shelf, Box],
    controllers: [resource('boxes', BoxDto, { lookup: 'code' })],
  });

  it('are unique without it in a URL, and a system call can set it', async () => {
    await app.seed(
      Shelf,
      { orgId: 1, code: 'top' },
      { orgId: 2, code: 'top' },
      { orgId: 2, code: 'low' },
    );
    await app.send('POST /boxes', { code: 'a', shelf: 'top' }, { as: { orgId: 1 } });
    await app.serializer.create(
      BoxDto,
      { code: 'a', shelf: 'low' },
      { system: true, set: { orgId: 2 } },
    );
    for (const [orgId, shelf] of [
      [1, 'top'],
      [2, 'low'],
    ])
      expect((await app.send('GET /boxes/a', undefined, { as: { orgId } })).body).toEqual({
        code: 'a',
        shelf,
      });
  });
});
