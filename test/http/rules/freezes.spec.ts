import { setTimeout as sleep } from 'node:timers/promises';
import {
  Can,
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
} from 'typeorm';
import { ADAPTERS, range, TestApp, useApp } from '../../support/app.js';
import { dump } from '../../support/database.js';
import { dtoOf } from '../../support/dtos.js';
import { brief } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('card')
class Card extends Numbered {
  @Column({ default: '' }) holder: string;
}

@Entity('desk')
class Desk extends Numbered {}

@Entity('label')
class Label extends Numbered {
  @ManyToMany(() => Invoice, (invoice) => invoice.labels) invoices: any[];
}

@Entity('client')
class Client extends Numbered {
  @OneToMany(() => Invoice, (invoice) => invoice.client) invoices: any[];
}

@Entity('invoice')
class Invoice extends Numbered {
  @Column({ default: 'draft' }) status: string;
  @Column({ default: 0 }) total: number;
  @DeleteDateColumn() deletedAt: Date;
  @OneToMany(() => Line, (line) => line.invoice) lines: any[];
  @OneToOne(() => Card) @JoinColumn() card: any;
  @OneToOne(() => Desk) @JoinColumn() desk: any;
  @ManyToOne(() => Client, (client) => client.invoices) client: any;
  @ManyToMany(() => Label, (label) => label.invoices)
  @JoinTable({ name: 'invoice_label' })
  labels: any[];
}

@Entity('line')
class Line extends Numbered {
  @Column({ default: '' }) text: string;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines) invoice: any;
  @OneToMany(() => Note, (note) => note.line) notes: any[];
}

@Entity('note')
class Note extends Numbered {
  @Column({ default: '' }) text: string;
  @ManyToOne(() => Line, (line) => line.notes) line: any;
}

let pause: Record<string, () => Promise<unknown>> = {};
const isSent = (_, invoice) => invoice.status !== 'draft';
const frozen = () => ReadOnly(isSent);

@Serializer(() => Note)
class NoteDto {
  @Field() id;
  @Field() text;
  @PrimaryKeyRelated() line;
}

@Serializer(() => Line, {
  beforeSave: () => pause.line?.(),
  actions: { clear: { run: (line) => void (line.text = '') } },
})
class LineDto {
  @Field() id;
  @Field() text;
  @PrimaryKeyRelated() invoice;
  @Nested(() => NoteDto, { owned: true }) notes;
  @Can() can;
}

@Serializer(() => Card)
class CardDto {
  @Field() holder;
}

@Serializer(() => Invoice, {
  beforeDelete: () => pause.delete?.() as any,
  actions: {
    send: {
      set: { status: 'sent' },
      needs: ['lines'],
      async run(invoice) {
        invoice.total = invoice.lines.reduce((sum, line) => sum + line.text.length, 0);
        await pause.send?.();
      },
    },
  },
})
class InvoiceDto {
  @Field() id;
  @Field() @ReadOnly() status;
  @Field() @frozen() total;
  @Nested(() => LineDto, { owned: true }) @frozen() lines;
  @Nested(() => CardDto, { owned: true }) @frozen() card;
  @Field({ source: 'card.holder' }) holder;
  @PrimaryKeyRelated({ reassign: true }) @frozen() desk;
  @PrimaryKeyRelated() @frozen() client;
  @PrimaryKeyRelated() @ReadOnly(isSent, { reject: false }) labels;
  @PrimaryKeyRelated({ source: 'labels' }) tags;
  @Can({ fields: true }) can;
}

const OfficeLineDto = dtoOf(Line, { id: Field(), text: Field() });
const OfficeInvoiceDto = dtoOf(Invoice, {
  lines: Nested(() => LineDto, { owned: true }),
  labels: PrimaryKeyRelated(),
});
const LabelDto = dtoOf(Label, { id: Field(), invoices: PrimaryKeyRelated() });
const parent = { dto: InvoiceDto, relation: 'invoice', param: 'invoiceId' };
class LongLineDto extends LineDto {}

const setup = {
  entities: [Card, Desk, Label, Client, Invoice, Line, Note],
  controllers: [
    resource('invoices', InvoiceDto),
    resource('lines', LineDto, { bulk: ['create', 'update', 'destroy'], trash: true }),
    resource('long-lines', LongLineDto),
    resource('invoices/:invoiceId/lines', OfficeLineDto, { parent }),
    resource('notes', NoteDto),
    resource('cards', CardDto),
    resource('clients', dtoOf(Client, { invoices: PrimaryKeyRelated({ reassign: true }) })),
    resource('labels', LabelDto, { toggles: { mark: { relation: 'invoices', target: () => 1 } } }),
    resource('office/lines', OfficeLineDto),
    resource('office/invoices', OfficeInvoiceDto),
  ],
};

/** Invoice 1 has the first row of each table, and invoice 2 the second. Line 3 is in the trash. */
async function seed(app: TestApp) {
  pause = {};
  for (const id of [1, 2]) {
    for (const entity of [Card, Desk, Label, Client]) await app.seed<object>(entity, {});
    const row = { id };
    await app.seed(Invoice, { card: row, desk: row, client: row, labels: [row] });
    await app.seed(Line, { invoice: row, text: 'a' });
    await app.seed(Note, { line: row });
  }
  await app.seed(Line, { invoice: { id: 1 }, deletedAt: new Date(0) });
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({ ...setup, adapter });
  const send = () => app.db.update(Invoice, 1, { status: 'sent' });
  beforeEach(() => seed(app));

  it.each<[string, unknown, string]>([
    ['POST /lines', { invoice: 1 }, '400 invoice'],
    ['POST /lines', [{ invoice: 2 }, { invoice: 1 }], '400 1.invoice'],
    ['PATCH /lines/1', { text: 'b' }, '409'],
    [
      'PATCH /lines',
      [
        { id: 2, text: 'b' },
        { id: 1, text: 'b' },
      ],
      '409',
    ],
    ['PATCH /long-lines/1', { text: 'b' }, '409'],
    ['PATCH /lines/2', { invoice: 1 }, '400 invoice'],
    ['PATCH /lines/1', { invoice: 2 }, '400 invoice'],
    ['PATCH /lines/1', { notes: { add: [{}] } }, '400 notes'],
    ['DELETE /lines/1', undefined, '409'],
    ['DELETE /lines?id=1&id=2', undefined, '409'],
    ['POST /lines/1/clear', undefined, '409'],
    ['POST /lines/3/restore', undefined, '409'],
    ['POST /invoices/1/lines', {}, '409'],
    ['PATCH /invoices/1/lines/1', { text: 'b' }, '409'],
    ['PATCH /notes/1', { text: 'b' }, '409'],
    ['PATCH /notes/2', { line: 1 }, '400 line'],
    ['DELETE /notes/1', undefined, '409'],
    ['PATCH /invoices/1', { lines: [] }, '400 lines'],
    ['PATCH /invoices/1', { holder: 'b' }, '400 holder'],
    ['PATCH /cards/1', { holder: 'b' }, '409'],
    ['PATCH /invoices/2', { desk: 1 }, '400 desk'],
    ['PATCH /clients/1', { invoices: [] }, '400 invoices'],
    ['PATCH /clients/2', { invoices: { add: [1] } }, '400 invoices'],
    ['PATCH /invoices/1', { tags: [] }, '400 tags'],
    ['PATCH /labels/1', { invoices: [] }, '400 invoices'],
    ['PATCH /labels/2', { invoices: { add: [1] } }, '400 invoices'],
    ['POST /labels', { invoices: [1] }, '400 invoices'],
    ['POST /labels/2/mark', undefined, '409'],
    ['DELETE /labels/1/mark', undefined, '409'],
    ['DELETE /labels/1', undefined, '409'],
  ])('refuses %s with %j only while the invoice is sent', async (line, body, answer) => {
    await send();
    const { status, body: refusal } = await app.unchanging(() => app.send(line, body));
    expect([status, ...new Set(brief(refusal.issues ?? []))].join(' ')).toBe(`${answer} read_only`);
    await app.db.update(Invoice, 1, { status: 'draft' });
    const before = await dump(app.dataSource);
    expect((await app.send(line, body)).status).toBeLessThan(300);
    expect(await dump(app.dataSource)).not.toEqual(before);
  });

  it.each<[string, unknown]>([
    ['PATCH /lines/2', { text: 'b' }],
    ['PATCH /office/lines/1', { text: 'b' }],
    ['DELETE /office/lines/1', undefined],
    ['PATCH /office/invoices/1', { lines: [{ id: 1, notes: [] }], labels: [] }],
    ['POST /invoices/1/send', undefined],
    ['DELETE /invoices/1', undefined],
  ])('lets %s with %j through', async (line, body) => {
    await send();
    const before = await dump(app.dataSource);
    expect((await app.send(line, body)).status).toBeLessThan(300);
    expect(await dump(app.dataSource)).not.toEqual(before);
  });

  it('takes back what it showed, and ignores the field that has `reject: false`', async () => {
    await send();
    await app.unchanging(async () => {
      for (const url of ['/invoices/1', '/lines/1', '/labels/1', '/clients/1'])
        expect((await app.send(`PUT ${url}`, (await app.send(`GET ${url}`)).body)).status).toBe(
          200,
        );
      expect((await app.send('PATCH /invoices/1', { labels: [] })).status).toBe(200);
    });
  });

  it('holds for the service, unless `fields` lifts it', async () => {
    await send();
    const { serializer } = app;
    await app.unchanging(async () => {
      await expect(
        serializer.update(LineDto, { id: 1 }, { text: 'b' }, { system: true }),
      ).rejects.toMatchObject({ status: 409 });
      await expect(serializer.create(LineDto, {}, { set: { invoice: 1 } })).rejects.toMatchObject({
        status: 409,
      });
      await expect(serializer.updateMany(LineDto, {}, { text: 'b' })).rejects.toMatchObject({
        status: 409,
      });
      await expect(serializer.validate(LineDto, { invoice: 1 })).rejects.toMatchObject({
        status: 400,
      });
    });
    const call = { partial: true, fields: { lines: { readOnly: false } } };
    await serializer.update(InvoiceDto, { id: 1 }, { lines: [{ id: 1, text: 'b' }] }, call);
    expect((await app.db.findOneByOrFail(Line, { id: 1 })).text).toBe('b');
  });

  it('is what @Can says, on a flat route as under the invoice', async () => {
    await send();
    const can = (may: boolean) => ({ update: may, destroy: may, clear: may });
    expect((await app.send('GET /lines')).body.results.map((line) => line.can)).toEqual([
      can(false),
      can(true),
    ]);
    expect((await app.send('GET /invoices/1')).body.lines[0].can).toEqual(can(false));
    expect((await app.send('GET /office/invoices/1')).body.lines[0].can).toEqual(can(true));
  });

  it('leaves each other way in out of the fields that @Can lists', async () => {
    const fields = async () => (await app.send('GET /invoices/1')).body.can.fields;
    expect(await fields()).toEqual(expect.arrayContaining(['holder', 'tags']));
    await send();
    expect(await fields()).toEqual([]);
  });

  it('takes as many statements for many lines as for two', async () => {
    const count = async (length: number) => {
      const invoices = await app.seed(Invoice, ...range(length).map(() => ({})));
      const lines = await app.seed(Line, ...invoices.map((invoice) => ({ invoice })));
      return (
        await app.statements(() =>
          app.send(
            'PATCH /lines',
            lines.map(({ id }) => ({ id, text: 'b' })),
          ),
        )
      ).length;
    };
    expect(await count(20)).toBe(await count(2));
  });
});

describe('a race', () => {
  const app = useApp(setup);
  beforeEach(() => seed(app));

  /** Sends a second request while the first waits in a hook, and gives both statuses. */
  async function during(hook: string, first: [string, unknown?], second: [string, unknown?]) {
    let rival: Promise<{ status: number }>;
    pause[hook] = async () => {
      pause = {};
      rival = app.send(...second);
      await sleep(150);
    };
    return [(await app.send(...first)).status, (await rival!).status];
  }
  const SEND: [string] = ['POST /invoices/1/send'];
  const EDIT: [string, unknown] = ['PATCH /lines/1', { text: 'abc' }];

  it('refuses an edit that comes while the invoice is being sent', async () => {
    expect(await during('send', SEND, EDIT)).toEqual([200, 409]);
    expect((await app.db.findOneByOrFail(Line, { id: 1 })).text).toBe('a');
  });

  it('sends the invoice with an edit that came first', async () => {
    expect(await during('line', EDIT, SEND)).toEqual([200, 200]);
    expect((await app.db.findOneByOrFail(Invoice, { id: 1 })).total).toBe(3);
  });

  it.each<[string, object, number]>([
    ['POST /invoices/1/lines', {}, 404],
    ['POST /lines', { invoice: 1 }, 400],
  ])('leaves no line of %s under an invoice that is being deleted', async (line, body, status) => {
    expect(await during('delete', ['DELETE /invoices/1'], [line, body])).toEqual([204, status]);
    expect((await app.db.find(Line)).map(({ id }) => id)).toEqual([2]);
  });

  it('deletes a line that was posted first with its invoice', async () => {
    expect(await during('line', ['POST /lines', { invoice: 1 }], ['DELETE /invoices/1'])).toEqual([
      201, 204,
    ]);
    expect((await app.db.find(Line)).map(({ id }) => id)).toEqual([2]);
  });
});

describe.each([
  ['an action', ReadOnly('update'), 201],
  ['a predicate on the user', ReadOnly(({ user }) => !user), 201],
  ['a wrapped predicate on the user', ReadOnly((...given: any[]) => !given[0].user), 201],
  ['a wrapped predicate on the row', ReadOnly((...given: any[]) => given[1].id === 1), 409],
  [
    'a predicate on the user with `reject: true`',
    ReadOnly(({ user }) => !user, { reject: true }),
    409,
  ],
])('a list that is read-only by %s', (_, rule, status) => {
  @Entity('box')
  class Box extends Numbered {
    @OneToMany(() => Item, (item) => item.box) items: any[];
  }
  @Entity('item')
  class Item extends Numbered {
    @ManyToOne(() => Box, (box) => box.items) box: any;
  }
  const ItemDto = dtoOf(Item, { id: Field() });
  const dto = dtoOf(Box, { items: [Nested(() => ItemDto, { owned: true }), rule] });
  const app = useApp({
    entities: [Box, Item],
    controllers: [
      resource('boxes/:boxId/items', ItemDto, { parent: { dto, relation: 'box', param: 'boxId' } }),
    ],
  });

  it(`answers ${status} on the route of its items`, async () => {
    await app.seed(Box, {});
    expect((await app.send('POST /boxes/1/items', {})).status).toBe(status);
    expect(await app.stored('item', 'boxId')).toEqual(status === 201 ? [1] : []);
  });
});
