import { Transform } from 'class-transformer';
import { Max } from 'class-validator';
import {
  Aggregate,
  Field,
  HiddenFor,
  Nested,
  Serializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import type { TestApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
export class Customer extends Numbered {
  @Column() name: string;
  @Column({ default: true }) shown: boolean;
}

@Entity()
export class Invoice extends Numbered {
  @Column({ type: 'varchar', length: 30, unique: true, nullable: true }) slug;
  @Column({ default: 'draft' }) status: string;
  @Column({ type: 'decimal', precision: 12, scale: 2, default: 0 }) total: string;
  @Column({ type: 'date', nullable: true }) due: string;
  @Column({ default: false }) paid: boolean;
  @Column({ default: 1 }) orgId: number;
  @Column({ default: 5 }) margin: number;
  @Column({
    type: 'int',
    default: 0,
    transformer: { from: (cents) => cents / 100, to: (euros) => euros && euros * 100 },
  })
  fee: number;
  @ManyToOne(() => Customer) customer;
  @OneToMany(() => Line, (line) => line.invoice) lines;
}

@Entity()
export class Line extends Numbered {
  @Column({ default: '' }) text: string;
  @Column({ default: 1 }) quantity: number;
  @ManyToOne(() => Invoice, (invoice) => invoice.lines, { nullable: false }) invoice;
}

export const INVOICING = [Customer, Invoice, Line];

@Serializer(() => Customer, { scope: () => ({ shown: true }) })
export class CustomerDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Line)
export class LineDto {
  @Field() text;
  @Field() @Max(9) quantity;
}

@Serializer(() => Invoice, { scope: () => ({ orgId: 1 }) })
export class InvoiceDto {
  @Field() id;
  @Field() slug;
  @Field() status;
  @Field() total;
  @Field() due;
  @Field() paid;
  @Field() fee: number;
  @Field() @HiddenFor(({ user }: any) => !user?.isStaff) margin;
  @Nested(() => CustomerDto) customer;
  @Nested(() => LineDto, { owned: true }) lines;
  @Aggregate('sum', 'lines.quantity') pieces;
}

@Serializer(() => Invoice, { scope: everyRow })
export class GuardedDto {
  @Field() @HiddenFor((_, invoice) => invoice.paid) total;
  @Field() @WriteOnly() margin;
  @Field() @Transform(() => '***', { toPlainOnly: true }) status;
}

/** Three invoices that the user sees, one of them to a hidden customer, and one of another tenant. */
export async function seedInvoices(app: TestApp) {
  const [ann, hidden] = await app.seed(Customer, { name: 'ann' }, { name: 'bea', shown: false });
  const [first] = await app.seed(
    Invoice,
    {
      slug: 'a',
      status: 'sent',
      total: '100.10',
      due: '2027-01-02',
      fee: 1.5,
      customer: ann,
      paid: true,
    },
    { slug: 'b', total: '20.20', due: '2027-01-01', fee: 2, customer: ann },
    { slug: 'c', total: '0.20', customer: hidden },
    { slug: 'd', total: '7000', orgId: 2, customer: ann },
  );
  await app.seed(
    Line,
    { invoice: first, text: 'ink', quantity: 2 },
    { invoice: first, text: 'ink', quantity: 3 },
  );
}
