import { Controller, Get, Patch } from '@nestjs/common';
import {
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
import { IS_MYSQL, IS_SQLITE } from '../support/database.js';
import { Author, Book, Chapter, SHOP } from '../support/shop.js';
import { AuthorDto, BookDto } from '../support/shop-dtos.js';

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

const app = useApp({ entities: SHOP, controllers: [Books, Guarded, Changing] });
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

it('lets a filter through a relation start at the related rows', async () => {
  const { body, statements } = await counted('GET /books?author.name=a2&fields=id');
  expect(body.results).toEqual([{ id: 2 }]);
  expect(statements[0].includes('EXISTS')).toBe(!IS_SQLITE);
});

it('fetches the response of a write with the statement that reads its row back', async () => {
  const patched = await counted('PATCH /books/1', { title: 'new' });
  expect(patched).toMatchObject({ count: 5 + BEGIN, body: (await app.send('GET /books/1')).body });
  expect(patched.body.title).toBe('new');
  const posted = await counted('POST /books', {
    title: 'b3',
    author: 1,
    tags: ['x'],
    chapters: range(2).map((position) => ({ position, title: 'c' })),
  });
  expect(posted.body).toEqual((await app.send('GET /books/3')).body);
  expect(posted.count).toBeLessThanOrEqual(8 + BEGIN);
});

it('shows what a handler stores after it has found or written its row', async () => {
  expect(positions((await app.send('GET /changed/stored')).body)).toEqual([1, 9]);
  await app.db.delete(Chapter, { position: 9 });
  expect(positions((await app.send('PATCH /changed', { title: 'new' })).body)).toEqual([1, 9]);
});

it('shows a row as the handler leaves it', async () => {
  expect(await counted('GET /changed/retitled')).toMatchObject({
    count: 1,
    body: { title: 'other' },
  });
  expect((await app.send('GET /changed/replaced')).body).toMatchObject({
    author: { id: 2 },
    chapters: [{ position: 2 }],
  });
});
