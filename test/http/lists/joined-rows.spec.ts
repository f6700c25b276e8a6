import { Aggregate, Field, HiddenFor, Nested, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { resource } from '../../support/recipes.js';

@Entity()
class Owner {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 20, nullable: true }) name: string | null;
  @Column('int') isPublic: number;
}

@Entity()
class Cart {
  @PrimaryColumn('int') id: number;
  @Column('int') weight: number;
  @ManyToOne(() => Owner) owner;
  @OneToMany(() => Entry, (entry) => entry.cart) entries;
}

@Entity()
class Entry {
  @PrimaryColumn('int') id: number;
  @Column('decimal', { precision: 20, scale: 2 }) price: string;
  @Index() @ManyToOne(() => Cart, (cart) => cart.entries) cart;
  @ManyToOne(() => Owner) seller;
}

@Serializer(() => Owner, { scope: () => ({ isPublic: 1 }) })
class OwnerDto {
  @Field() name;
}

@Serializer(() => Entry)
class EntryDto {
  @Field() id;
  @Nested(() => OwnerDto) seller;
}

@Serializer(() => Cart)
class CartDto {
  @Field() id;
  @Field() weight;
  @Nested(() => OwnerDto) owner;
  @Nested(() => EntryDto) entries;
  @Aggregate('max', 'entries.id') last;
  @Aggregate('sum', 'entries.price') total;
}

@Serializer(() => Cart)
class EvenCartDto extends CartDto {
  @Nested(() => OwnerDto) @HiddenFor((_, row: any) => row.id % 2 === 1) declare owner;
}

const app = useApp({
  entities: [Owner, Cart, Entry],
  controllers: [
    resource('carts', CartDto, { ordering: ['weight'], export: true }),
    resource('even-carts', EvenCartDto, { ordering: ['weight'] }),
  ],
});

// The owners are one with a name, one with none, one that is hidden, and nobody.
const ownerOf = (n: number) => (n % 4 === 0 ? null : { id: n % 4 });
const shownOwnerOf = (n: number) => [null, { name: 'one' }, { name: null }, null][n % 4];
const entriesOf = (cart: number) => [-cart, 100 - cart, 100 + cart].slice(0, cart % 4);
const shown = (id: number) => ({
  id,
  weight: (id * 7) % 13,
  owner: shownOwnerOf(id),
  entries: entriesOf(id).map((entry) => ({ id: entry, seller: shownOwnerOf(Math.abs(entry)) })),
  last: entriesOf(id).at(-1) ?? null,
  total: (1.5 * (id % 4)).toFixed(2),
});
const byWeight = range(12)
  .map(shown)
  .sort((a, b) => b.weight - a.weight);

describe('the to-one rows and the figures of a list', () => {
  beforeEach(async () => {
    await app.fill(Owner, 3, (id) => ({ id, name: id === 2 ? null : 'one', isPublic: +(id < 3) }));
    await app.fill(Cart, 12, (id) => ({ id, weight: shown(id).weight, owner: ownerOf(id) }));
    const entries = range(12).flatMap((cart) =>
      entriesOf(cart).map((id) => ({
        id,
        price: '1.50',
        cart: { id: cart },
        seller: ownerOf(Math.abs(id)),
      })),
    );
    await app.fill(Entry, entries.length, (n) => entries[entries.length - n]);
  });

  it.each([0, 5])('stay with their rows on a sorted page at offset %i', async (offset) => {
    const { body } = await app.send(`GET /carts?ordering=-weight&limit=5&offset=${offset}`);
    expect([body.count, body.results]).toEqual([12, byWeight.slice(offset, offset + 5)]);
  });

  it('are the same where no list is shown beside them', async () => {
    const { body } = await app.send('GET /carts?ordering=-weight&fields=id,owner,total');
    expect(body.results).toEqual(byWeight.map(({ id, owner, total }) => ({ id, owner, total })));
  });

  it('are the same for entities, and behind a rule about each row', async () => {
    const carts = await app.db.find(Cart, { order: { weight: 'DESC' } });
    expect(await app.serializer.render(CartDto, carts)).toEqual(byWeight);
    expect((await app.send('GET /even-carts?ordering=-weight')).body.results).toEqual(
      byWeight.map((cart) => (cart.id % 2 === 1 ? { ...cart, owner: undefined } : cart)),
    );
  });

  // SQLite keeps a decimal as a float.
  (IS_POSTGRES ? it : it.skip).each([
    [['-0.05', '0.01'], '-0.04'],
    [['-1.00', '1.00'], '0.00'],
    [['90071992547409.91', '0.02'], '90071992547409.93'],
    [['900719925474099.27', '-900719925474099.26'], '0.01'],
    [['NaN', '1.00'], 'NaN'],
  ])('add up %j exactly', async ([first, second], total) => {
    await app.db.query('UPDATE entry SET price = $1 WHERE id = -2', [first]);
    await app.db.query('UPDATE entry SET price = $1 WHERE id = 98', [second]);
    for (const fields of ['total', 'total,entries'])
      expect((await app.send(`GET /carts/2?fields=${fields}`)).body.total).toBe(total);
  });
});
