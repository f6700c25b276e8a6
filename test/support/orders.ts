import { Field, Nested, Policy, Serializer, SlugRelated } from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
} from 'typeorm';

@Policy({
  scope: ({ user }: any) => ({ org: user?.org }),
  set: ({ user }: any) => ({ org: user?.org }),
})
abstract class OfOrg {
  @Column('int') org: number;
}

@Entity()
export class Label extends OfOrg {
  @PrimaryGeneratedColumn() id: number;
  @Column('text') slug: string;
}

@Entity('orders')
export class Order extends OfOrg {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column('varchar', { length: 20, unique: true }) code: string;
  @Column('int', { default: 0 }) amount: number;
  @UpdateDateColumn({ type: 'timestamptz' }) updated: Date;
  @ManyToMany(() => Label) @JoinTable({ name: 'labelled' }) labels;
  @OneToMany(() => Item, (item) => item.order) items;
}

@Entity()
export class Item extends OfOrg {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') quantity: number;
  @Index() @ManyToOne(() => Order, (order) => order.items, { nullable: false }) order;
}

@Serializer(() => Item, { writeScope: () => [{ quantity: 1 }, { quantity: 2 }, { quantity: 3 }] })
export class ItemDto {
  @Field() id;
  @Field() quantity;
}

@Serializer(() => Order)
export class OrderDto {
  @Field() id;
  @Field() code;
  @Field() amount;
  @SlugRelated('slug') labels;
  @Nested(() => ItemDto, { owned: true }) items;
}

/** A schema for PostgreSQL with a tenant policy, UUIDs, links and owned rows. */
export const ORDERS = [Label, Order, Item];

/** A user of the first tenant. */
export const MEMBER = { org: 1 };
