import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  Unique,
  UpdateDateColumn,
} from 'typeorm';
import { Policy, type SerializerContext } from '../../dist/cjs/index.js';

declare module '../../dist/cjs/index.js' {
  interface SerializerUser {
    shopId: number;
  }
}

const INSTANT = process.env.BENCH_ENGINE === 'postgres' ? 'timestamptz' : 'datetime';
const MONEY = { type: 'decimal', precision: 10, scale: 2 } as const;
const ofShop = ({ user }: SerializerContext): { shopId?: number } => ({ shopId: user?.shopId });

@Policy({ scope: ofShop, set: ofShop })
abstract class OfShop {
  @PrimaryGeneratedColumn('uuid') id!: string;
  @Column() shopId!: number;
}

@Entity('buyer')
@Unique(['shopId', 'email'])
export class Buyer extends OfShop {
  @Column({ length: 80 }) name!: string;
  @Column({ length: 120 }) email!: string;
  @Column({ ...MONEY, default: 0 }) credit!: string;
}

@Entity('article')
export class Article extends OfShop {
  @Column({ length: 80 }) name!: string;
}

@Entity('flag')
@Unique(['shopId', 'name'])
export class Flag extends OfShop {
  @Column({ length: 30 }) name!: string;
}

@Entity('sale')
@Index(['shopId', 'soldAt'])
export class Sale extends OfShop {
  @Column({ length: 80 }) title!: string;
  @Column({ length: 12, default: 'open' }) status!: string;
  @Column({ length: 80, default: '' }) reason!: string;
  @Column(MONEY) freight!: string;
  @Column(INSTANT) soldAt!: Date;
  @Column('date') due!: string;
  @UpdateDateColumn({ type: INSTANT }) updatedAt!: Date;
  @DeleteDateColumn({ type: INSTANT }) deletedAt!: Date | null;
  @ManyToOne(() => Buyer, { nullable: false }) @Index() buyer!: Buyer;
  @ManyToMany(() => Flag) @JoinTable({ name: 'sale_flag' }) flags!: Flag[];
  @OneToMany(() => Item, (item) => item.sale) items!: Item[];
}

@Entity('item')
export class Item extends OfShop {
  @Column() place!: number;
  @Column() units!: number;
  @Column(MONEY) price!: string;
  @ManyToOne(() => Sale, (sale) => sale.items, { nullable: false }) @Index() sale!: Sale;
  @ManyToOne(() => Article, { nullable: false }) article!: Article;
}

@Entity('remark')
@Policy({ through: 'sale' })
export class Remark {
  @PrimaryGeneratedColumn() id!: number;
  @Column() text!: string;
  @ManyToOne(() => Sale, { nullable: false, onDelete: 'CASCADE' }) @Index() sale!: Sale;
}

/** Every entity of the app. */
export const ENTITIES = [Buyer, Article, Flag, Sale, Item, Remark];
