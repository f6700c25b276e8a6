import {
  Field,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  Serializer,
} from 'nestjs-relational-serializer';
import { Column, Entity, In, PrimaryGeneratedColumn, Raw, VirtualColumn } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { DRIVER, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { Author, Book, SHOP, Tag } from '../../support/shop.js';
import { AuthorDto, BookDto } from '../../support/shop-dtos.js';
import { warningsDuring } from '../../support/warnings.js';

@Serializer(() => Book)
class ByUserDto {
  @Field() id;
  @Field() @HiddenFor(({ user }) => !user.seesTitles) title;
  @Nested(() => AuthorDto) @HiddenFor(({ user }) => !user.seesAuthors) author;
  @PrimaryKeyRelated({ filter: ({ user }) => user.tags }) tags;
}

async function seedBooks(app) {
  await app.seed(Author, { name: 'a1' });
  const tags = await app.seed(Tag, ...range(3).map((n) => ({ name: `t${n}` })));
  await app.seed(Book, ...range(2).map((n) => ({ title: `b${n}`, author: { id: 1 }, tags })));
}

describe('a statement that is written once', () => {
  const app = useApp({ entities: SHOP });
  beforeEach(() => seedBooks(app));

  it('gives each user their own fields and rows, whoever asked before', async () => {
    const filters: [object, number[]][] = [
      [{}, [1, 2, 3]],
      [{ id: 1 }, [1]],
      [{ id: 2 }, [2]],
      [{ id: undefined }, []],
      [{ name: In(['t2', 't3']) }, [2, 3]],
      [{ id: Raw((id) => `${id} <> :n AND ${id} <> :n + 2`, { n: 1 }) }, [2]],
    ];
    for (const [tags, shown] of [...filters, ...filters.toReversed()]) {
      for (const kind of [0, 1, 2, 3]) {
        const user = { seesTitles: kind & 1, seesAuthors: kind & 2, tags };
        expect(await app.serializer.render(ByUserDto, [{ id: 2 }, { id: 1 }], { user })).toEqual(
          [2, 1].map((id) => ({
            id,
            title: user.seesTitles ? `b${id}` : undefined,
            author: user.seesAuthors ? { id: 1, name: 'a1' } : undefined,
            tags: shown,
          })),
        );
      }
    }
  });

  it('serves more selections than it keeps', async () => {
    const names = ['id', 'title', 'isbn', 'author', 'tags', 'reviewCount'];
    const whole = await app.serializer.render(BookDto, { id: 1 });
    for (const bits of [...range(63), 63, 1]) {
      const select = names.filter((_, index) => bits & (1 << index));
      expect(await app.serializer.render(BookDto, { id: 1 }, { select })).toEqual(
        Object.fromEntries(select.map((name) => [name, whole[name]])),
      );
    }
  });

  it('runs a load subscriber that is added after the first read', async () => {
    const author = async () => (await app.serializer.render(BookDto, { id: 1 })).author.name;
    expect(await author()).toBe('a1');
    app.dataSource.subscribers.push({ afterLoad: (row) => void (row.name &&= 'loaded') });
    expect(await author().finally(() => app.dataSource.subscribers.pop())).toBe('loaded');
    expect(await author()).toBe('a1');
  });
});

describe('prepared statements', () => {
  const app = useApp({
    entities: SHOP,

    orm: IS_SQLITE ? {} : { poolSize: 1 },
  });
  beforeEach(() => seedBooks(app));
  const read = (id: number, call = {}) => app.serializer.render(BookDto, { id }, call);
  const prepared = async (): Promise<string[]> =>
    (await app.db.query('SELECT statement FROM pg_prepared_statements')).map(
      ({ statement }) => statement,
    );

  it("gives the same rows, and shows each statement to TypeORM's logger and subscribers", async () => {
    const heard: string[] = [];
    app.dataSource.subscribers.push({ afterQuery: ({ query }) => void heard.push(query) });
    const logged = await app.statements(async () => {
      for (const id of [1, 2, 1, 2])
        expect(await read(id)).toMatchObject({ id, title: `b${id}`, tags: ['t1', 't2', 't3'] });
    });
    app.dataSource.subscribers.pop();
    expect(logged).toEqual(Array(4).fill(logged[0]));
    expect(heard).toEqual(logged);
    if (IS_POSTGRES) expect(await prepared()).toEqual([logged[0]]);
  });

  it("reads inside the caller's transaction", async () => {
    await app.db.transaction(async (manager) => {
      for (const title of ['x', 'y', 'z']) {
        await manager.update(Book, 1, { title });
        expect(await read(1, { manager })).toMatchObject({ title });
      }
    });
  });

  if (!IS_POSTGRES) return;

  it('prepares a hundred statements at most', async () => {
    for (const limit of range(110)) {
      await app.serializer.page(BookDto, { limit });
      expect(await app.serializer.page(BookDto, { limit })).toMatchObject({ count: 2 });
    }
    expect(await prepared()).toHaveLength(100);
  });

  it('prepares one again that the server has lost', async () => {
    await read(1);
    const expected = await read(1);
    await app.db.query('DEALLOCATE ALL');
    const warnings = await warningsDuring(async () => {
      for (let turn = 0; turn < 3; turn++) expect(await read(1)).toEqual(expected);
    });
    expect(warnings).toEqual([]);
    expect(await prepared()).toHaveLength(1);
  });
});

if (IS_SQLITE)
  describe('a page on SQLite, where any column holds any type', () => {
    @Entity()
    class Loose {
      @PrimaryGeneratedColumn() id: number;
      @Column({ type: 'int', nullable: true }) whole;
      @Column({ type: 'text', nullable: true }) text;
      @Column({ type: 'real', nullable: true }) real;
      @VirtualColumn({ type: 'text', query: (alias) => `json_object('real', ${alias}.id)` }) json;
    }
    @Serializer(() => Loose)
    class LooseDto {
      @Field() id;
    }
    const app = useApp({ entities: [Loose] });
    const expectAsFound = async () => {
      const { results } = await app.serializer.page(LooseDto, { limit: 1000 });
      const found = await app.db.find(Loose, { order: { id: 'ASC' } });
      // TypeORM 0.3.20 finds an entity without its virtual columns.
      for (const row of found) row.json ??= `{"real":${row.id}}`;
      expect(results).toStrictEqual(found);
    };

    it('has the values that `find` gives', async () => {
      const numbers = ['0', '1.0', '0.1 + 0.2', '9e999', '-9e999', '5e-324', '9223372036854775807'];
      const texts = ["''", "'[1]'", `'"\\'`, "'a' || char(0, 10, 128512)", "CAST(x'61e2' AS TEXT)"];
      // The last of these is JSONB for "a".
      for (const value of [...numbers, ...texts, 'NULL', "x''", "x'00ff'", "x'1761'"])
        await app.db.query(
          `INSERT INTO "loose" (whole, text, real) VALUES (${Array(3).fill(value)})`,
        );
      await expectAsFound();
    });

    it('has values that are too long to be sent as one list', async () => {
      for (const n of range(3))
        await app.db.query(`INSERT INTO "loose" (text) VALUES (? || hex(zeroblob(6000000)))`, [
          `${n}`,
        ]);
      const lengths = async (manager?) =>
        (await app.serializer.page<Loose>(LooseDto, {}, { manager })).results.map(
          ({ text }) => text.length,
        );
      expect(await lengths()).toEqual(Array(3).fill(12_000_001));
      expect(await app.db.transaction(lengths)).toEqual(Array(3).fill(12_000_001));
      expect(await app.statements(lengths)).toHaveLength(DRIVER === 'sqlite' ? 3 : 1);
    });

    it.each(range(Number(process.env.SEEDS ?? 2)))('keeps every bit of floats %i', async (seed) => {
      const word = () => (seed = (seed * 48271) % 2147483647) * 2;
      const anyBits = () => new Float64Array(new Uint32Array([word(), word()]).buffer)[0] || 0;
      const values = range(1000).map((n) => (n % 2 ? anyBits() : word() / 1000));
      await app.db.query(`INSERT INTO "loose" (real) VALUES ${values.map(() => '(?)')}`, values);
      await expectAsFound();
    });
  });
