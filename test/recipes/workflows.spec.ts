import { Controller } from '@nestjs/common';
import { Min, MinLength } from 'class-validator';
import {
  Aggregate,
  Can,
  Field,
  Nested,
  Policy,
  ReadOnly,
  ResourceController,
  Serializer,
  type Abilities,
  type RelationalSerializerOptions,
  type SerializerChange,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../support/app.js';
import { expectDocumented } from '../support/docs.js';

declare module 'nestjs-relational-serializer' {
  interface SerializerUser {
    id: number;
    orgId?: number;
    isStaff?: boolean;
  }
}

// #region workflows-entities
@Policy({
  scope: ({ user }) => ({ orgId: user?.orgId }),
  set: ({ user }) => ({ orgId: user?.orgId }),
})
abstract class OrgEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column() orgId!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity()
class Customer extends OrgEntity {
  @Column() name!: string;
}

@Entity()
class Invoice extends OrgEntity {
  @Column({ type: 'int', nullable: true }) number!: number | null;
  @Column() status!: string;
  @Column({ default: '' }) voidReason!: string;
  @ManyToOne(() => Customer, { nullable: false }) customer!: Customer;
  @OneToMany(() => Line, (line) => line.invoice) lines!: Line[];
}

@Entity()
class Line extends OrgEntity {
  @Column() text!: string;
  @Column() cents!: number;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines, { nullable: false })
  @Index()
  invoice!: Invoice;
}

/** The last number that each tenant has given an invoice. */
@Entity()
class Counter {
  @PrimaryColumn() orgId!: number;
  @Column({ default: 0 }) last!: number;
}

@Entity()
class AuditEntry {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ type: 'int', nullable: true }) orgId?: number;
  @Column({ type: 'int', nullable: true }) userId?: number;
  @Column() action!: string;
  @Column('json') changes!: SerializerChange[];
}
// #endregion

// #region workflows-dtos
@Serializer(() => Customer)
class CustomerDto {
  @Field() id!: number;
  @Field() name!: string;
}

@Serializer(() => Line)
class LineDto {
  @Field() id!: number;
  @Field() text!: string;
  @Field() @Min(0) cents!: number;
}

@Serializer()
class VoidInput {
  @Field() @MinLength(3) reason!: string;
}

const onceSent = ReadOnly<Invoice>((_, invoice) => invoice.status !== 'draft');

@Serializer(() => Invoice, {
  allow: ({ action }, invoice) => action !== 'destroy' || invoice.status === 'draft',
  actions: {
    send: {
      when: (_, invoice) => invoice.status === 'draft',
      set: { status: 'sent' },
      async run(invoice, { manager }) {
        const { orgId } = invoice;
        await manager.upsert(Counter, { orgId }, ['orgId']);
        await manager.increment(Counter, { orgId }, 'last', 1);
        invoice.number = (await manager.findOneByOrFail(Counter, { orgId })).last;
      },
    },
    pay: { when: (_, invoice) => invoice.status === 'sent', set: { status: 'paid' } },
    void: {
      when: (_, invoice) => invoice.status === 'sent',
      allow: ({ user }) => user?.isStaff,
      input: () => VoidInput,
      set: { status: 'void' },
      run(invoice, _, input) {
        invoice.voidReason = input.reason;
      },
    },
  },
})
class InvoiceDto {
  @Field() id!: number;
  @Field() @ReadOnly() number!: number | null;
  @Field({ default: 'draft' }) @ReadOnly() status!: string;
  @Field() @ReadOnly() voidReason!: string;
  @Nested(() => CustomerDto, { withDeleted: true }) @onceSent customer!: CustomerDto;
  @Nested(() => LineDto, { owned: true }) @onceSent lines!: LineDto[];
  @Aggregate('sum', 'lines.cents') total!: number;
  @Can({ fields: true }) can!: Abilities; // import { type Abilities }
}
// #endregion

// #region workflows-controllers
@Controller('invoices')
class InvoicesController extends ResourceController(InvoiceDto, {
  filters: ['status'],
  dryRun: true,
  trash: true,
  export: true,
}) {}

@Controller('customers')
class CustomersController extends ResourceController(CustomerDto) {}

// For RelationalSerializerModule.forRoot
const options: RelationalSerializerOptions = {
  onChange: (changes, { manager, user, action }) =>
    manager.insert(AuditEntry, { orgId: user?.orgId, userId: user?.id, action, changes }),
};
// #endregion

const app = useApp({
  entities: [Customer, Invoice, Line, Counter, AuditEntry],
  controllers: [InvoicesController, CustomersController],
  options,
});
const ann = { as: { id: 1, orgId: 1 } };
const draft = { customer: 1, lines: [{ text: 'Board', cents: 40000 }] };

beforeEach(async () => {
  await app.send('POST /customers', { name: 'Acme' }, ann);
  await app.send('POST /invoices', draft, ann);
});

it('sends an invoice, freezes it, and says what may be done', async () => {
  const [send, edit] = ['POST /invoices/1/send', 'PATCH /invoices/1'];
  await expectDocumented('workflows-send', send, undefined, await app.send(send, undefined, ann));
  expect(await app.send(edit, { lines: [] }, ann)).toEqual(
    expect.objectContaining({
      status: 400,
      body: {
        statusCode: 400,
        error: 'Bad Request',
        message: ['lines: is read-only, and may not be changed'],
        issues: [
          {
            path: ['lines'],
            code: 'read_only',
            message: 'is read-only, and may not be changed',
          },
        ],
      },
    }),
  );
  expect((await app.send(send, undefined, ann)).status).toBe(409);
  const voided = await app.send(
    'POST /invoices/1/void',
    { reason: 'Sent twice' },
    { as: { ...ann.as, isStaff: true } },
  );
  expect([voided.body.status, await app.stored('invoice', 'voidReason')]).toEqual([
    'void',
    ['Sent twice'],
  ]);
  const log = await app.db.find(AuditEntry, { order: { id: 'ASC' } });
  expect(log.map(({ action }) => action)).toEqual(['create', 'create', 'send', 'void']);
});

it("numbers each tenant's invoices without a gap, however many are sent at once", async () => {
  const bob = { as: { id: 2, orgId: 2 } };
  for (let more = 0; more < 3; more++) await app.send('POST /invoices', draft, ann);
  await app.send('POST /customers', { name: 'Other' }, bob);
  await app.send('POST /invoices', { ...draft, customer: 2 }, bob);
  await app.send('POST /invoices/1/send?dryRun=true', undefined, ann);
  await Promise.all(
    [1, 2, 3, 4, 5].flatMap((id) =>
      [ann, bob].map((user) => app.send(`POST /invoices/${id}/send`, undefined, user)),
    ),
  );
  expect(await app.stored('invoice', 'orgId', 'number')).toEqual([
    [1, 1],
    [1, 2],
    [1, 3],
    [1, 4],
    [2, 1],
  ]);
});

it('restores a draft, and exports a paid invoice with its deleted customer', async () => {
  await app.send('DELETE /invoices/1', undefined, ann);
  expect((await app.send('GET /invoices/trash', undefined, ann)).body.count).toBe(1);
  for (const step of ['restore', 'send', 'pay'])
    await app.send(`POST /invoices/1/${step}`, undefined, ann);
  await app.send('DELETE /customers/1', undefined, ann);
  const { body } = await app.send(
    'GET /invoices/export.csv?fields=number,status,customer.name,total',
    undefined,
    ann,
  );
  expect(body).toContain('1,paid,Acme,40000');
});
