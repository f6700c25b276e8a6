import { Field, Nested, Policy, PrimaryKeyRelated } from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  Not,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';
import { TestApp, useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

// Rules on the values that a write leaves, where it reaches the row through no DTO or under another action.
@Entity('shop')
class Shop extends Numbered {
  @DeleteDateColumn() deletedAt: Date;
  @OneToMany(() => Till, (till) => till.shop) tills: any[];
  @OneToMany(() => Clerk, (clerk) => clerk.shop) clerks: any[];
  @OneToOne(() => Sign) @JoinColumn() sign: any;
}

@Entity('till')
class Till extends Numbered {
  @Column({ default: 0 }) opening: number;
  @Column({ default: 0 }) closing: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Shop, (shop) => shop.tills) shop: any;
}

@Entity('clerk')
@Policy({ set: () => ({ shop: 1 }) })
class Clerk extends Numbered {
  @ManyToOne(() => Shop, (shop) => shop.clerks) shop: any;
}

@Entity('sign')
@Policy({ scope: () => ({ text: Not('hidden') }) })
class Sign extends Numbered {
  @Column({ default: '' }) text: string;
}

@Entity('seat')
@Policy({ scope: () => ({ place: 1 }) })
class Seat {
  @PrimaryColumn() hall: number;
  @PrimaryColumn() place: number;
}

@Entity('ticket')
@Policy({ set: () => ({ hall: 1 }) })
class Ticket extends Numbered {
  @Column() hall: number;
  @Column() place: number;
  @ManyToOne(() => Seat)
  @JoinColumn([
    { name: 'hall', referencedColumnName: 'hall' },
    { name: 'place', referencedColumnName: 'place' },
  ])
  seat: any;
}

const TillDto = dtoOf(
  Till,
  { id: Field(), opening: Field(), closing: Field() },
  { writeScope: ({ action }) => (action === 'create' ? { opening: 0 } : { closing: 0 }) },
);
const ShopDto = dtoOf(Shop, {
  tills: Nested(() => TillDto, { owned: true }),
  clerks: PrimaryKeyRelated({ reassign: true }),
  text: Field({ source: 'sign.text' }),
});
const app = useApp({
  entities: [Shop, Till, Clerk, Sign, Seat, Ticket],
  controllers: [resource('shops', ShopDto)],
});

beforeEach(async () => {
  const [sign] = await app.seed(Sign, {}, { text: 'hidden' });
  const [shop] = await app.seed(Shop, { sign }, {});
  await app.seed(Till, { shop });
  await app.seed(Clerk, { shop });
});

it.each<[string, object]>([
  ['/shops/1', { tills: [{ id: 1, opening: 5 }, { opening: 5 }] }],
  ['/shops/1', { text: 'hidden' }],
  ['/shops/2', { clerks: [1] }],
])('answers a PATCH of %s with %j with a 403', async (url, body) => {
  expect((await app.unchanging(() => app.send(`PATCH ${url}`, body))).status).toBe(403);
});

it('puts no row under a deleted owner that the server names', async () => {
  const shop = await app.db.softRemove(await app.db.findOneByOrFail(Shop, { id: 2 }));
  for (const write of [
    () => app.serializer.create(TillDto, {}, { set: { shop } }),
    () => app.serializer.update(TillDto, { id: 1 }, {}, { set: { shop } }),
  ])
    await app.unchanging(() => expect(write()).rejects.toMatchObject({ status: 404 }));
});

it('does not take a hidden row for one that it has written, because their ids are alike', async () => {
  const dto = dtoOf(
    Shop,
    { id: Field() },
    { actions: { paint: { run: (shop) => void (shop.sign = { id: 2 }) } } },
  );
  expect(await app.refused(() => app.serializer.perform(dto, 'paint', { id: 2 }))).toEqual([
    'does_not_exist',
  ]);
});

it('checks a foreign key of which a policy sets one part, and a hook the other', async () => {
  await app.seed(Seat, { hall: 1, place: 1 }, { hall: 1, place: 2 });
  await app.seed(Ticket, { hall: 1, place: 1 });
  const dto = dtoOf(
    Ticket,
    { id: Field() },
    { actions: { move: { run: (ticket) => void (ticket.place = 2) } } },
  );
  expect(await app.refused(() => app.serializer.perform(dto, 'move', { id: 1 }))).toEqual([
    'does_not_exist',
  ]);
});

describe('a parent in the URL', () => {
  const isOpen = { scope: () => ({ text: Not('closed') }) };
  @Entity('room')
  class Room extends Numbered {
    @Column({ default: '' }) text: string;
  }
  @Entity('chair')
  class Chair extends Numbered {
    @ManyToOne(() => Room) room: any;
  }
  const other: TestApp = useApp({
    entities: [Room, Chair],
    controllers: [
      resource('rooms/:roomId/chairs', dtoOf(Chair, { id: Field() }), {
        parent: { dto: dtoOf(Room, { id: Field() }, isOpen), relation: 'room', param: 'roomId' },
        // This runs after the parent has been found, and before the write begins.
        allow: async () => Boolean(await other.db.update(Room, 1, { text: 'closed' })),
      }),
    ],
  });

  it('is a 404 if it has left the scope by the time of the write', async () => {
    await other.seed(Room, {});
    expect([
      (await other.send('POST /rooms/1/chairs', {})).status,
      await other.db.count(Chair),
    ]).toEqual([404, 0]);
  });
});
