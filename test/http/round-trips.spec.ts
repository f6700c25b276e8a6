import { Controller, Get, Patch } from '@nestjs/common';
import {
  Computed,
  Field,
  Input,
  Nested,
  ResourceController,
  Rows,
  Serializer,
  UseSerializer,
  type SerializerInput,
  type SerializerRows,
} from 'nestjs-relational-serializer';

import { DataSource } from 'typeorm';
import { range, useApp } from '../support/app.js';
import { DRIVER, IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../support/database.js';
import { Author, Book, Chapter, Reader, SHOP } from '../support/shop.js';
import { AuthorDto, BookDto, ReaderDto } from '../support/shop-dtos.js';

@Controller('books')
class Books extends ResourceController(BookDto, { filters: ['author.name'] }) {}

@Serializer(() => Book, { needs: ['reviews'] })
class GuardedDto {
  @Field() id;
  @Nested(() => AuthorDto) author;
}

@Controller('guarded')
class Guarded extends ResourceController<Book>(GuardedDto, {
  allow: (_, book) => !book || book.reviews.length === 0,
}) {}

@Controller('changed')
@UseSerializer(BookDto)
class Changing {
  constructor(private readonly db: DataSource) {}

  @Get('stored') async stored(@Rows() rows: SerializerRows<Book>) {
    const book = await rows.one({ id: 1 });
    await this.db.manager.insert(Chapter, { position: 9, book: { id: 1 } });
    return book;
  }
  @Get('retitled') async retitled(@Rows() rows: SerializerRows<Book>) {
    return Object.assign(await rows.one({ id: 1 }), { title: 'other' });
  }
  @Get('replaced') async replaced(@Rows() rows: SerializerRows<Book>) {
    return Object.assign(await rows.one({ id: 1 }), { id: 2 });
  }
  @Patch() async patch(@Input() input: SerializerInput<Book>) {
    const book = await input.update({ id: 1 } as Book);
    await this.db.manager.insert(Chapter, { position: 9, book: { id: 1 } });
    return book;
  }
}

@Controller('by-cursor')
class ByCursor extends ResourceController(BookDto, {
  ordering: ['title'],
  paging: { style: 'cursor' },
  envelope: { rows: 'results', count: 'count', next: 'next' },
}) {}

const seen: unknown[] = [];
const note = (found) => void seen.push((found.results?.[0] ?? found).password);

@Controller('readers')
class Readers extends ResourceController(ReaderDto) {}

@Controller('overridden')
class Overridden extends ResourceController<Reader>(ReaderDto) {
  override async retrieve(@Rows() rows: SerializerRows<Reader>) {
    const reader = await super.retrieve(rows);
    note(reader);
    return reader;
  }
}

@Controller('allowed')
class Allowed extends ResourceController<Reader>(ReaderDto, {
  allow: (_, reader) => note(reader) ?? true,
}) {}

@Serializer(() => Reader)
class ComputingDto extends ReaderDto {
  @Computed((reader) => note(reader) ?? 1) one;
}

@Controller('computing')
class Computing extends ResourceController(ComputingDto) {}

const app = useApp({
  entities: SHOP,
  controllers: [Books, Guarded, Changing, ByCursor, Readers, Overridden, Allowed, Computing],
});
const positions = ({ chapters }) => chapters.map(({ position }) => position);
// MySQL sets the isolation level in a statement of its own.
const BEGIN = IS_MYSQL ? 2 : 1;

async function counted(line: string, body?: object) {
  let response;
  const statements = await app.statements(async () => (response = await app.send(line, body)));
  return { body: response.body, count: statements.length, statements };
}

beforeEach(async () => {
  await app.seed(Author, { name: 'a1' }, { name: 'a2' });
  const bodies = range(2).map((n) => ({
    title: `b${n}`,
    author: n,
    tags: ['x', `t${n}`],
    chapters: [{ position: n, notes: [{ text: 'n' }] }],
  }));
  await app.serializer.create(BookDto, bodies);
});

it('reads a row, or a page with its count, in one statement', async () => {
  const results = await app.serializer.render(BookDto, [{ id: 1 }, { id: 2 }], { useLoaded: true });
  expect(await counted('GET /books/2')).toMatchObject({ count: 1, body: results[1] });
  expect(await counted('GET /books')).toMatchObject({ count: 1, body: { count: 2, results } });
  expect(await counted('GET /guarded/1')).toMatchObject({
    count: 1,
    body: { author: { name: 'a1' } },
  });
});

it('reads a page by cursor, with its count, in one statement', async () => {
  const { results } = (await app.send('GET /books')).body;
  const first = await counted('GET /by-cursor?ordering=-title&limit=1');
  expect(first).toMatchObject({ count: 1, body: { count: 2, results: [results[1]] } });
  expect(await counted(`GET ${first.body.next}`)).toMatchObject({
    count: 1,
    body: { count: 2, results: [results[0]], next: null },
  });
});

it('selects only the columns that a resource shows', async () => {
  await app.seed(Reader, { name: 'ann' });
  for (const [line, body, unread] of [
    ['GET /readers/1', { id: 1, name: 'ann' }, /password|active/],
    ['GET /readers', { results: [{ id: 1, name: 'ann' }] }, /password|active/],
    ['GET /books/1?fields=author.name', { author: { name: 'a1' } }, /title|draft|isbn/],
    ['GET /by-cursor?fields=id', { results: [{ id: 1 }, { id: 2 }] }, /title|draft|isbn/],
  ] as const) {
    const statements = [expect.not.stringMatching(unread)];
    expect(await counted(line)).toMatchObject({ body, statements });
  }
});

it.each(['overridden/1', 'allowed/1', 'computing'])(
  "gives the app's code whole entities in /%s",
  async (path) => {
    await app.seed(Reader, { name: 'ann' });
    expect((await app.send(`GET /${path}`)).status).toBe(200);
    expect(seen.splice(0)).toEqual(['secret']);
  },
);

it('lets a filter through a relation start at the related rows', async () => {
  const { body, statements } = await counted('GET /books?author.name=a2&fields=id');
  expect(body.results).toEqual([{ id: 2 }]);
  expect(statements[0].includes('EXISTS')).toBe(IS_POSTGRES);
});

it('fetches the response of a write with the statement that reads its row back', async () => {
  const patched = await counted('PATCH /books/1', { title: 'new' });
  expect(patched).toMatchObject({ count: 4 + BEGIN, body: (await app.send('GET /books/1')).body });
  expect(patched.body.title).toBe('new');
  await app.seed(Reader, { name: 'ann' }, { name: 'bob' });
  const posted = await counted('POST /books', {
    title: 'b3',
    author: 1,
    tags: ['x', 't2'],
    chapters: range(2).map((position) => ({ position, title: 'c', editor: position })),
  });
  expect(posted.body).toEqual((await app.send('GET /books/3')).body);
  expect(posted.body).toMatchObject({
    author: { name: 'a1' },
    tags: ['t2', 'x'],
    chapters: [{ editor: 1 }, { editor: 2 }],
  });
  // With no RETURNING, a column's default is read back, and MySQL is asked how far apart ids are.
  // PostgreSQL sends its lookups side by side.
  expect(posted.count).toBeLessThanOrEqual(
    6 + BEGIN + (DRIVER === 'mysql' ? 3 : IS_POSTGRES ? 2 : Number(IS_SQLITE)),
  );
});

it('shows what a handler stores after it has found or written its row', async () => {
  expect(positions((await app.send('GET /changed/stored')).body)).toEqual([1, 9]);
  await app.db.delete(Chapter, { position: 9 });
  expect(positions((await app.send('PATCH /changed', { title: 'new' })).body)).toEqual([1, 9]);
});

it('shows a row as the handler leaves it', async () => {
  expect(await counted('GET /changed/retitled')).toMatchObject({
    count: 2,
    body: { title: 'other' },
  });
  expect((await app.send('GET /changed/replaced')).body).toMatchObject({
    author: { id: 2 },
    chapters: [{ position: 2 }],
  });
});
