import { Aggregate, Field, Nested, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, Index, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { range, SECRET, useApp } from '../support/app.js';
import { IS_POSTGRES, IS_SQLITE } from '../support/database.js';
import { resource } from '../support/recipes.js';

@Entity()
class Shelf {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
}

@Entity()
class Item {
  @PrimaryGeneratedColumn() id: number;
  @Column({ type: 'varchar', length: 20, nullable: true }) name;
  @Column() @Index() serial: number;
  @Column({ type: 'bigint', nullable: true }) big;
  @Column({ type: 'decimal', precision: 8, scale: 2, nullable: true }) price;
  @Column({ type: IS_POSTGRES ? 'real' : 'float', nullable: true }) weight;
  @Column({ default: false }) hidden: boolean;
  @Column({ type: 'boolean', nullable: true }) flag;
  @Column({ type: 'simple-enum', enum: ['low', 'mid', 'high'], nullable: true }) level;
  @Column({ type: IS_POSTGRES ? 'timestamptz' : 'datetime', precision: 6, nullable: true }) at;
  @Column({ type: 'date', nullable: true }) day;
  @Column({ default: '' }) secret: string;
  @ManyToOne(() => Shelf) shelf;
  @OneToMany(() => Score, (score) => score.item) scores;
}

@Entity()
class Score {
  @PrimaryGeneratedColumn() id: number;
  @Column() value: number;
  @ManyToOne(() => Item, (item) => item.scores, { onDelete: 'CASCADE' }) item;
}

@Serializer(() => Shelf, { scope: () => [{ name: 'a' }, { name: 'b' }] })
class ShelfDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Item, { scope: ({ user }) => (user ? {} : { hidden: false }) })
class ItemDto {
  @Field() id;
  @Field() name;
  @Field() serial;
  @Field() big;
  @Field() price;
  @Field() weight;
  @Field() flag;
  @Field() level;
  @Field() at;
  @Field() day;
  @Nested(() => ShelfDto) shelf;
  @Aggregate('count', 'scores') scoreCount;
  @Aggregate('avg', 'scores.value') mean;
  @Aggregate('max', 'scores.value') best;
}

const ordering =
  'id name serial big price weight flag level at day shelf.name scoreCount mean best'.split(' ');
const paging = { style: 'cursor' } as const;

const app = useApp({
  entities: [Shelf, Item, Score],
  options: { secret: SECRET },
  controllers: [
    resource('items', ItemDto, { ordering, paging }),
    resource('all', ItemDto, { ordering, paging: { style: 'none' } }),
    resource('by-secret', ItemDto, { defaultOrdering: '-secret', paging }),
    resource('counted', ItemDto, { paging, envelope: { rows: 'rows', count: 'n', next: 'next' } }),
  ],
});

const get = async (url: string, as?: object) =>
  (await app.send(`GET ${url}`, undefined, { as })).body;
const ids = (rows) => rows.map(({ id }) => id);

/** A small seeded generator. */
function randomFrom(seed: number) {
  const next = () => (seed = (seed * 48271) % 2147483647);
  return <T>(choices: readonly T[]) => choices[next() % choices.length];
}

/** Stores rows with many ties and nulls, through SQL where an entity would round a value. */
async function fill(pick: ReturnType<typeof randomFrom>, count: number) {
  await app.seed(Shelf, { name: 'a' }, { name: 'b' }, { name: 'unseen' });
  const literal = (...texts: string[]) => {
    const text = pick([...texts, 'NULL']);
    return () => text;
  };
  const zone = IS_POSTGRES ? 'Z' : '';
  await app.fill(Item, count, () => ({
    name: pick(['a', 'A', 'b', 'é', "o'", '', null]),
    serial: pick([1, 2, 3]),
    big: literal('9007199254740993', '9007199254740992', '9007199254740994', '-5'),
    price: pick(['0.10', '10.00', '9.99', null]),
    weight: pick([0.1, 0.3, 1234.5677, 1234.5679, null]),
    hidden: pick([false, false, false, true]),
    flag: pick([true, false, null]),
    level: pick(['low', 'mid', 'high', null]),
    at: literal(
      ...['.000001', '.000002', '.001', ''].map((end) => `'2027-03-01 09:30:00${end}${zone}'`),
    ),
    day: pick(['2027-01-01', '2026-12-31', null]),
    shelf: pick([{ id: 1 }, { id: 2 }, { id: 3 }, null]),
  }));
  await app.fill(Score, count * 2, () => ({
    value: pick([0, 1, 1]),
    item: { id: pick(range(count)) },
  }));
}

it('walks every ordering forwards and backwards as the whole list has it', async () => {
  const pick = randomFrom(Number(process.env.SEED ?? 15));
  await fill(pick, 16);
  const signed = (name: string) => pick(['', '-']) + name;
  const mixed = range(Number(process.env.RUNS ?? 8)).map(() =>
    [...new Set(range(3).map(() => pick(ordering)))].map(signed).join(),
  );
  for (const order of [...ordering.map(signed), 'mean', '-mean', ...mixed]) {
    const expected = ids(await get(`/all?fields=id&ordering=${order}`));
    let page = await get(`/items?fields=id&ordering=${order}&limit=${pick([2, 3, 4])}`);
    expect(page.previous).toBeNull();
    const forwards = ids(page.results);
    while (page.next && forwards.length < 20)
      forwards.push(...ids((page = await get(page.next)).results));
    const backwards = ids(page.results);
    while (page.previous && backwards.length < 20)
      backwards.unshift(...ids((page = await get(page.previous)).results));
    expect({ order, forwards, backwards }).toEqual({
      order,
      forwards: expected,
      backwards: expected,
    });
  }
}, 120_000);

it('goes on past a deleted boundary row, and back from a page whose rows have gone', async () => {
  await app.fill(Item, 5, (serial) => ({ serial }));
  const first = await get('/items?ordering=-serial&limit=2');
  await app.db.delete(Item, 4);
  const second = await get(first.next);
  expect(ids(second.results)).toEqual([3, 2]);
  await app.db.delete(Item, 1);
  const empty = await get(second.next);
  expect([empty.results, empty.next]).toEqual([[], null]);
  expect(ids((await get(empty.previous)).results)).toEqual([3, 2]);
});

it('refuses a cursor that is damaged or of another ordering, and keeps the scope', async () => {
  await app.fill(Item, 4, (serial) => ({ serial, hidden: serial === 3 }));
  const { next } = await get('/items?ordering=serial&limit=2', { id: 1 });
  expect(ids((await get(next)).results)).toEqual([4]);
  const flipped = next.replace(/cursor=(.)/, (_, first) => `cursor=${first === 'A' ? 'B' : 'A'}`);
  for (const url of [
    next.replace('=serial', '=-serial'),
    next.slice(0, -3),
    flipped,
    '/items?cursor=1',
  ])
    expect(await app.refused(() => app.send(`GET ${url}`))).toEqual(['cursor invalid']);
  expect(await app.refused(() => app.send('GET /items?offset=1'))).toEqual([
    'offset unknown_field',
  ]);
});

it('sorts by a value that the DTO does not show, and keeps it out of the cursor', async () => {
  await app.fill(Item, 3, (serial) => ({ serial, secret: `classified-${serial}` }));
  const { next } = await get('/by-secret?limit=1');
  expect(Buffer.from(next.split('cursor=')[1], 'base64url').includes('classified')).toBe(false);
  expect(ids((await get(next)).results)).toEqual([2]);
});

it('takes one statement that starts in the index, and counts only for an envelope', async () => {
  await app.fill(Item, 5, (serial) => ({ serial }));
  const { next } = await get('/items?fields=id&ordering=serial&limit=2');
  const sent: [string, unknown[]?][] = [];
  app.onStatement = (text, values) => sent.push([text, values]);
  await get(next);
  expect(sent.map(([text]) => /COUNT/.test(text))).toEqual([false]);
  if (IS_SQLITE) {
    const plan = await app.db.query(`EXPLAIN QUERY PLAN ${sent[0][0]}`, sent[0][1]);
    expect(plan.map(({ detail }) => detail)).toEqual([expect.stringMatching(/^SEARCH .*serial>/)]);
  }
  expect(await get((await get('/counted?fields=id&limit=4')).next)).toEqual({
    rows: [{ id: 5 }],
    n: 5,
    next: null,
  });
});
