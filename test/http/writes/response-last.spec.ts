import { Controller, Param, Patch } from '@nestjs/common';
import {
  Field,
  Input,
  Nested,
  ReadOnly,
  ResourceController,
  Serializer,
  SerializerService,
  UseSerializer,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL } from '../../support/database.js';

@Entity()
class Fan {
  @PrimaryGeneratedColumn() id: number;
}

@Entity()
class Basket {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: '' }) note: string;
  @Column({ default: 'open' }) status: string;
  @Column({ default: 0 }) total: number;
  @Column({ default: 0 }) changes: number;
  @Column({ default: 0 }) commits: number;
  @DeleteDateColumn() deletedAt: Date;
  @OneToMany(() => Item, (item) => item.basket) items: Item[];
  @ManyToMany(() => Fan) @JoinTable() fans: Fan[];
}

@Entity()
class Item {
  @PrimaryGeneratedColumn() id: number;
  @Column() price: number;
  @Column() basketId: number;
  @ManyToOne(() => Basket, (basket) => basket.items) basket: Basket;
}

@Serializer(() => Item, {
  afterSave: ({ basketId, price }, { manager }) =>
    manager.increment(Basket, { id: basketId }, 'total', price),
})
class ItemDto {
  @Field() id;
  @Field() price;
}

@Serializer(() => Basket, {
  actions: { close: { set: { status: 'closed' } } },
  async afterSave(basket, { get, action, afterCommit }) {
    if (basket.note === 'close' && action !== 'close')
      await get<SerializerService>(SerializerService).perform(BasketDto, 'close', basket);
    if (basket.note === 'count')
      afterCommit(() => app.db.increment(Basket, { id: basket.id }, 'commits', 1));
  },
})
class BasketDto {
  @Field() id;
  @Field() note;
  @Field() @ReadOnly() status;
  @Field() @ReadOnly() total;
  @Field() @ReadOnly() changes;
  @Field() @ReadOnly() commits;
  @Nested(() => ItemDto, { owned: true }) items;
}

@Controller('baskets')
class Baskets extends ResourceController(BasketDto, {
  bulk: ['update', 'destroy'],
  trash: true,
  toggles: { like: { relation: 'fans', target: () => 1 } },
}) {}

@Controller('by-hand')
@UseSerializer(BasketDto)
class ByHand {
  @Patch(':id') update(@Param('id') id, @Input() input) {
    return input.update({ id });
  }
}

const app = useApp({
  entities: [Basket, Item, Fan],
  controllers: [Baskets, ByHand],
  options: { onChange: (_, { manager }) => manager.increment(Basket, { id: 1 }, 'changes', 1) },
});
beforeEach(async () => {
  await app.seed(Fan, {});
  await app.seed(Basket, {});
});

it.each<[string, object | undefined, object]>([
  ['POST /baskets', { items: [{ price: 2 }, { price: 3 }] }, { total: 5 }],
  ['PATCH /baskets/1', { items: [{ price: 2 }] }, { total: 2, changes: 1 }],
  ['PATCH /by-hand/1', { items: [{ price: 2 }] }, { total: 2, changes: 1 }],
  ['PATCH /baskets', [{ id: 1, items: [{ price: 2 }] }], { total: 2, changes: 1 }],
  ['PATCH /baskets/1', { note: 'close' }, { status: 'closed' }],
  ['PATCH /baskets/1', { note: 'count' }, { commits: 1 }],
  ['PATCH /by-hand/1', { note: 'count' }, { commits: 1 }],
  ['POST /baskets/1/close', undefined, { status: 'closed', changes: 1 }],
  ['POST /baskets/1/like', undefined, { changes: 1 }],
])('answers %s with %j as the next GET does', async (line, sent, stored) => {
  const [row] = [(await app.send(line, sent)).body].flat();
  expect(row).toMatchObject(stored);
  expect(row).toEqual((await app.send(`GET /baskets/${row.id}`)).body);
});

it('does so for a restore, a dry run and the service', async () => {
  await app.db.softDelete(Basket, 1);
  expect((await app.send('POST /baskets/1/restore')).body.changes).toBe(1);
  for (const dryRun of [true, false])
    expect(
      await app.serializer.update(BasketDto, { id: 1 }, { items: [{ price: 4 }] }, { dryRun }),
    ).toMatchObject({ total: 4 });
  expect(await app.stored('basket', 'total')).toEqual([4]);
});

// These databases would wait for the lock on a deleted row.
(IS_MYSQL ? it.skip : it).each<[string, unknown?]>([
  ['POST /baskets/1/close'],
  ['POST /baskets/1/like'],
  ['PATCH /baskets', [{ id: 1, note: 'n' }]],
  ['DELETE /baskets?id=1'],
  ['DELETE /baskets/1'],
])('reads no row before the lock of %s', async (line, ...[body]) => {
  const statements = await app.statements(async () =>
    expect((await app.send(line, body)).status).toBeLessThan(300),
  );
  expect(statements[0]).toMatch(/^(BEGIN|START)/);
});
