import { NotFoundException } from '@nestjs/common';
import {
  Aggregate,
  Computed,
  Field,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { AuthorDto, BookDto } from '../../support/shop-dtos.js';
import { Author, Book, Chapter, Reader, Review, SHOP, Tag } from '../../support/shop.js';

const app = useApp({ entities: SHOP });

async function seedBooks(count: number) {
  await app.fill(Reader, 2, (n) => ({ name: `r${n}` }));
  await app.fill(Author, count, (n) => ({ name: `a${n}` }));
  await app.fill(Book, count, (n) => ({ title: `b${n}`, author: { id: n }, price: n }));
  await app.fill(Chapter, count * 2, (n) => ({ book: { id: Math.ceil(n / 2) }, position: n }));
  await app.fill(Review, count * 2, (n) => ({
    book: { id: Math.ceil(n / 2) },
    reader: { id: 1 + (n % 2) },
    stars: n,
  }));
  return app.db.find(Book, { order: { id: 'ASC' } });
}

it('shows fields in the order of the DTO, with null and [] for what is missing', async () => {
  const [book] = await app.seed(Book, { title: 'Bare' });
  expect(JSON.stringify(await app.serializer.render(BookDto, book))).toBe(
    '{"id":1,"title":"Bare","isbn":null,"price":null,"author":null,"cover":null,"tags":[],"chapters":[],"reviewers":[],"reviewCount":0}',
  );
});

it('takes one statement for all relations, for 1 row and for 200', async () => {
  const books = await seedBooks(200);
  let json;
  const one = await app.statements(() => app.serializer.render(BookDto, books.slice(0, 1)));
  const all = await app.statements(
    async () => (json = await app.serializer.render(BookDto, books)),
  );
  expect([one.length, all.length]).toEqual([1, 1]);
  expect(json[199]).toMatchObject({
    price: '200.00',
    author: { id: 200, name: 'a200' },
    chapters: [{ position: 399, editor: null, notes: [] }, { position: 400 }],
    reviewers: [{ name: 'r1' }, { name: 'r2' }],
    reviewCount: 2,
  });
});

it('runs no statement for no rows', async () => {
  expect(await app.statements(() => app.serializer.render(BookDto, []))).toEqual([]);
});

it('splits a statement only at the parameter limit', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() id;
    @SlugRelated('title') books;
  }
  await app.fill(Author, 1, () => ({ name: 'a' }));
  await app.seed(Book, { title: 'last', author: { id: 1 } });
  const rows = range(70_000)
    .reverse()
    .map((id) => ({ id }));
  let json;
  const statements = await app.statements(
    async () => (json = await app.serializer.render(Dto, rows)),
  );
  expect(statements.length).toBeLessThanOrEqual(3);
  expect(json.slice(-2)).toEqual([
    { id: 2, books: [] },
    { id: 1, books: ['last'] },
  ]);
});

it('reaches the rows of many-to-many links without scanning their table', async () => {
  @Serializer(() => Book)
  class Dto {
    @SlugRelated('name') tags;
  }
  await app.fill(Book, 100, (n) => ({ title: `b${n}` }));
  await app.fill(Tag, 10_000, (n) => ({ name: `t${n}` }));
  const links = range(1000).map((n) => `(${Math.ceil(n / 10)}, ${n * 10})`);
  await app.db.query(`INSERT INTO book_tag VALUES ${links.join()}`);
  await app.db.query(IS_POSTGRES || IS_SQLITE ? 'ANALYZE' : 'ANALYZE TABLE tag, book_tag');
  const books = await app.db.find(Book, { order: { id: 'ASC' } });

  const statements: [string, unknown[]?][] = [];
  app.onStatement = (...statement) => statements.push(statement);
  const json = await app.serializer.render(Dto, books);
  expect(json[0].tags).toEqual(range(10).map((n) => `t${n * 10}`));
  expect(statements).toHaveLength(1);

  const [[text, values]] = statements;
  const plan = await app.db.query(`EXPLAIN ${IS_SQLITE ? 'QUERY PLAN ' : ''}${text}`, values);
  expect(JSON.stringify(plan)).toMatch(
    /SEARCH t1 USING INTEGER PRIMARY KEY|Index Cond: \(id = |"table":"t1",("partitions":null,)?"type":"eq_ref"/,
  );
});

it('spends nothing on a hidden relation, and loads one hidden row by row only where it shows', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() id;
    @Nested(() => AuthorDto) @HiddenFor('list') author;
    @SlugRelated('name') @HiddenFor(({ user }) => !user) tags;
    @PrimaryKeyRelated() @HiddenFor((_, book) => book.id === 1) chapters;
  }
  const books = await seedBooks(2);
  expect(await app.statements(() => app.serializer.render(Dto, books.slice(0, 1)))).toEqual([]);
  expect(await app.serializer.render(Dto, books)).toEqual([{ id: 1 }, { id: 2, chapters: [3, 4] }]);
});

it('asks a predicate about each row even where a wrapper hides its parameters', async () => {
  const wrap =
    (predicate) =>
    (...args) =>
      predicate(...args);
  @Serializer(() => Book)
  class Dto {
    @Field() @HiddenFor(wrap((_, book) => book?.id === 1)) title;
  }
  expect(await app.serializer.render(Dto, await seedBooks(2))).toEqual([{}, { title: 'b2' }]);
});

it("loads afresh and leaves the handler's objects alone, unless told to use what they hold", async () => {
  @Serializer(() => Book)
  class Dto {
    @SlugRelated('position') chapters;
    @Computed((book) => book.author.name, { needs: ['author'] }) by;
  }
  const [book] = await seedBooks(1);
  book.chapters = [await app.db.findOneBy(Chapter, { id: 2 })];
  const before = JSON.stringify(Object.freeze(book));
  expect(await app.serializer.render(Dto, book)).toEqual({ chapters: [1, 2], by: 'a1' });
  expect(await app.serializer.render(Dto, book, { useLoaded: true })).toEqual({
    chapters: [2],
    by: 'a1',
  });
  expect(JSON.stringify(book)).toBe(before);
});

it('fills in columns that a narrow select left out before any predicate sees the row', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Field() @HiddenFor((_, book) => book.draft) price;
  }
  await app.seed(Book, { title: 'Draft', draft: true, price: 5 });
  expect(await app.serializer.render(Dto, { id: 1 })).toEqual({ title: 'Draft' });
});

it('shows only declared fields of a plain copy or a wrapper', async () => {
  @Serializer(() => Reader)
  class Dto {
    @Field() name;
  }
  const [reader] = await app.seed(Reader, { name: 'r' });
  expect(await app.serializer.render(Dto, { ...reader, extra: 1 })).toEqual({ name: 'r' });
  expect(await app.serializer.render(Dto, { data: reader })).toEqual({});
  await expect(app.serializer.render(Dto, null)).rejects.toThrow(NotFoundException);
});

it('refuses a computed value that holds a whole entity', async () => {
  @Serializer(() => Book)
  class Dto {
    @Computed((book) => ({ by: book.author }), { needs: ['author'] }) credit;
  }
  await expect(app.serializer.render(Dto, await seedBooks(1))).rejects.toThrow(
    /Dto.credit: .* whole Author/,
  );
});

it('shares one statement among fields and callbacks that read the same relation', async () => {
  @Serializer(() => Book)
  class Dto {
    @Nested(() => AuthorDto) @ReadOnly() author;
    @PrimaryKeyRelated({ source: 'author' }) authorId;
    @Field({ source: 'author.name' }) authorName;
    @Computed(async (book) => book.author.name.toUpperCase(), { needs: ['author'] }) shout;
  }
  const [book] = await seedBooks(1);
  expect(await app.statements(() => app.serializer.render(Dto, book))).toHaveLength(1);
  expect(await app.serializer.render(Dto, book)).toEqual({
    author: { id: 1, name: 'a1' },
    authorId: 1,
    authorName: 'a1',
    shout: 'A1',
  });
});

it('orders and limits each parent’s rows in SQL, with nulls last and ties by key', async () => {
  @Serializer(() => Author)
  class Dto {
    @SlugRelated('title', { source: 'books', orderBy: { price: 'DESC' }, limit: 3 }) dearest;
    @SlugRelated('title', { source: 'books', orderBy: { price: 'ASC' } }) cheapest;
  }
  const authors = await app.seed(Author, { name: 'a' }, { name: 'b' });
  const prices = { free: null, low: 1, high: 9, same: 9 };
  for (const [title, price] of Object.entries(prices))
    await app.seed(Book, { title, price, author: authors[0] });
  await app.seed(Book, { title: 'other', author: authors[1] });
  expect(await app.serializer.render(Dto, authors)).toEqual([
    { dearest: ['high', 'same', 'low'], cheapest: ['low', 'high', 'same', 'free'] },
    { dearest: ['other'], cheapest: ['other'] },
  ]);
});

it('orders by a related row, and by the join row', async () => {
  @Serializer(() => Book)
  class Dto {
    @SlugRelated('name', { source: 'reviews.reader', orderBy: { stars: 'ASC' } })
    @ReadOnly()
    harshestFirst;
    @SlugRelated('stars', { source: 'reviews', orderBy: { reader: { name: 'ASC' } } }) byReader;
  }
  const [book] = await seedBooks(1);
  expect(await app.serializer.render(Dto, book)).toEqual({
    harshestFirst: ['r2', 'r1'],
    byReader: [2, 1],
  });
});

it('computes every aggregate, with filters and over several relations', async () => {
  @Serializer(() => Author)
  class Dto {
    @Aggregate('count', 'books') count;
    @Aggregate('exists', 'books', { filter: () => ({ draft: true }) }) drafting;
    @Aggregate('sum', 'books.price') total;
    @Aggregate('sum', 'books.price') totalNumber: number;
    @Aggregate('sum', 'books.reviews.stars') stars;
    @Aggregate('avg', 'books.reviews.stars') average;
    @Aggregate('min', 'books.price') cheapest;
    @Aggregate('max', 'books.title') last;
  }
  const authors = await app.seed(Author, { name: 'a' }, { name: 'none' });
  const readers = await app.seed(Reader, { name: 'x' }, { name: 'y' }, { name: 'z' });
  const [book] = await app.seed(
    Book,
    { title: 'A', price: '0.10', author: authors[0] },
    { title: 'B', price: '0.20', author: authors[0], draft: true },
  );
  await app.seed(
    Review,
    ...readers.map((reader, index) => ({ book, reader, stars: [1, 1, 2][index] })),
  );
  expect(await app.serializer.render(Dto, authors)).toEqual([
    {
      count: 2,
      drafting: true,
      total: '0.30',
      totalNumber: 0.3,
      stars: 4,
      average: 4 / 3,
      cheapest: '0.10',
      last: 'B',
    },
    {
      count: 0,
      drafting: false,
      total: '0.00',
      totalNumber: 0,
      stars: 0,
      average: null,
      cheapest: null,
      last: null,
    },
  ]);
});

it('follows a tree to its depth, even round a loop in the data', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() name;
    @Nested(() => Dto, { depth: 2 }) pupils;
  }
  const [a] = await app.seed(Author, { name: 'a' }, { name: 'b', mentor: { id: 1 } });
  await app.db.update(Author, 1, { mentor: { id: 2 } });
  expect(await app.serializer.render(Dto, a)).toEqual({
    name: 'a',
    pupils: [{ name: 'b', pupils: [{ name: 'a' }] }],
  });
  expect(await app.statements(() => app.serializer.render(Dto, a))).toHaveLength(1);
});

it('reads a many-to-many from either side', async () => {
  @Serializer(() => Tag)
  class Dto {
    @SlugRelated('title') books;
  }
  const tags = await app.seed(Tag, { name: 'x' }, { name: 'y' });
  await app.seed(Book, { title: 'A', tags }, { title: 'B', tags: [tags[1]] });
  expect(await app.serializer.render(Dto, tags)).toEqual([{ books: ['A'] }, { books: ['A', 'B'] }]);
});

it('explains as many statements as loading takes', async () => {
  const books = await seedBooks(2);
  const { length } = await app.statements(() => app.serializer.render(BookDto, books));
  expect(app.serializer.explain(BookDto, { action: 'list' })).toContain(`at most ${length}\n`);
});

it('expands a key, but not round a cycle', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() name;
    @Nested(() => Dto, { pkOnly: true }) mentor;
  }
  const [, , c] = await app.seed(
    Author,
    { name: 'a' },
    { name: 'b', mentor: { id: 1 } },
    { name: 'c', mentor: { id: 2 } },
  );
  expect(await app.serializer.render(Dto, c, { expand: ['mentor'] })).toEqual({
    name: 'c',
    mentor: { name: 'b', mentor: 1 },
  });
  expect(
    await app.refused(() => app.serializer.render(Dto, c, { expand: ['mentor.mentor'] })),
  ).toEqual(['expand invalid']);
});
