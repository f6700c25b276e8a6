import { types } from 'node:util';
import { Transform } from 'class-transformer';
import { Computed, Field, HiddenFor, Policy, ReadOnly } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import { useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
class Client extends Numbered {
  @Column() name: string;
}

@Entity()
class Invoice extends Numbered {
  @Column() status: string;
  @ManyToOne(() => Client, { eager: true }) client: Client;
  @ManyToOne(() => Client) payer: Client;
  @OneToMany(() => Line, (line) => line.invoice) lines: Line[];
  get lineCount() {
    return this.lines?.length ?? 0;
  }
}

@Entity()
@Policy({ scope: ({ user }: any) => ({ orgId: user?.orgId }) })
class Line extends Numbered {
  @Column({ default: '' }) text: string;
  @Column({ default: 1 }) orgId: number;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines) invoice: Invoice;
}

const app = useApp({ entities: [Client, Invoice, Line] });
const call: any = { user: { orgId: 1 }, partial: true };
const isOpen = (_, line) => line.invoice?.status !== 'sent';
const lines = (rules = {}, text: PropertyDecorator[] = []) =>
  dtoOf(Line, { text: [Field(), ...text] }, { allow: () => true, ...rules });
const invoices = (fields, rules = {}) => dtoOf(Invoice, fields, { allow: () => true, ...rules });
const edit = (dto) => app.serializer.update(dto, { id: 1 }, { text: 'new' }, call);
const show = (dto) => app.serializer.render(dto, { id: 1 }, call);

beforeEach(async () => {
  const [client] = await app.seed(Client, { name: 'Acme' });
  const [invoice] = await app.seed(Invoice, { status: 'sent', client, payer: client });
  await app.seed(Line, { invoice, text: 'mine' }, { invoice, text: 'theirs', orgId: 2 });
});

it.each<[string, () => Promise<unknown>]>([
  ['`allow`', () => edit(lines({ allow: isOpen }))],
  [
    '`allow`, on a destroy',
    () => app.serializer.destroy(lines({ allow: isOpen }), { id: 1 }, call),
  ],
  ['`validate`', () => edit(lines({ validate: (line) => (isOpen(0, line) ? undefined : 'no') }))],
  [
    '`beforeDelete`',
    () =>
      app.serializer.destroy(lines({ beforeDelete: (line) => isOpen(0, line) }), { id: 1 }, call),
  ],
  [
    '`beforeSave`',
    () => edit(lines({ beforeSave: (line) => void (line.text = `${line.invoice?.status}`) })),
  ],
  [
    "an action's `run`",
    () =>
      app.serializer.perform(
        lines({
          actions: { copy: { run: (line) => void (line.text = `${line.invoice?.status}`) } },
        }),
        'copy',
        { id: 1 },
        {},
        call,
      ),
  ],
  ['@ReadOnly', () => edit(lines({}, [ReadOnly((_, line) => !isOpen(_, line))]))],
  ['@HiddenFor', () => show(lines({}, [HiddenFor((_, line) => !isOpen(_, line))]))],
  ['@Computed', () => show(invoices({ n: Computed((row) => row.lines?.length ?? 0) }))],
  ['a getter', () => show(invoices({ lineCount: Field() }))],
  [
    'a @Transform',
    () => show(lines({}, [Transform(({ obj }) => obj.invoice?.status, { toPlainOnly: true })])),
  ],
  [
    'a rule that goes further than its `needs`',
    () => edit(lines({ needs: ['invoice'], allow: (_, line) => !line.invoice.payer })),
  ],
])('%s throws if it reads a relation that is not loaded, and names `needs`', async (_, work) => {
  await app.unchanging(() => expect(work()).rejects.toThrow(/(invoice|lines|payer)\b.*`needs/));
});

it('decides by a relation that is in `needs`', async () => {
  const dto = lines({ allow: isOpen, needs: ['invoice'] });
  await app.unchanging(() => expect(edit(dto)).rejects.toMatchObject({ status: 403 }));
  await app.db.update(Invoice, 1, { status: 'draft' });
  await edit(dto);
  expect(await app.stored('line', 'text')).toEqual(['new', 'theirs']);
});

it('lets a hook assign a row that it has read, and hand its own to the service and to TypeORM', async () => {
  await app.db.update(Invoice, 1, { payer: null as any });
  const LineDto = lines();
  const dto = invoices(
    { status: Field() },
    {
      async beforeSave(invoice, { manager }) {
        invoice.payer = invoice.client;
        const { status } = await app.serializer.render(invoices({ status: Field() }), invoice);
        await app.serializer.create(LineDto, { text: status }, { set: { invoice } });
        await manager.save(Line, { text: 'by hand', invoice });
      },
    },
  );
  const saved = await app.serializer.update<any>(dto, { id: 1 }, { status: 'paid' }, call);
  expect([types.isProxy(saved.payer), await app.stored('invoice', 'payerId')]).toEqual([
    false,
    [1],
  ]);
  expect(await app.stored('line', 'text', 'invoiceId')).toEqual(
    ['by hand', 'mine', 'paid', 'theirs'].map((text) => [text, 1]),
  );
});

it('loads eager relations, as `find` does', async () => {
  expect(await show(invoices({ to: Computed((row) => row.client.name) }))).toEqual({ to: 'Acme' });
  const allow = (_, line) => line.invoice.client.name !== 'Acme';
  await expect(edit(lines({ allow, needs: ['invoice'] }))).rejects.toMatchObject({ status: 403 });
});

it('holds a policy for all that feeds a response, while rules see every row', async () => {
  const seen: number[] = [];
  const needs = ['lines'];
  const dto = invoices(
    {
      status: Field(),
      texts: Computed((row) => row.lines.map(({ text }) => text), { needs }),
      lineCount: Field({ needs }),
    },
    { needs, allow: (_, row) => seen.push(row.lines.length) > 0 },
  );
  const shown = { texts: ['mine'], lineCount: 1 };
  expect(await show(dto)).toMatchObject(shown);
  const saved = await app.serializer.update(dto, { id: 1 }, { status: 'paid' }, call);
  expect(await app.serializer.render(dto, saved, call)).toMatchObject(shown);
  const loaded = await app.db.findOneOrFail(Invoice, {
    where: { id: 1 },
    relations: { lines: true },
  });
  expect(await app.serializer.render(dto, loaded, { ...call, useLoaded: true })).toMatchObject(
    shown,
  );
  expect([...new Set(seen)]).toEqual([2]);
});
