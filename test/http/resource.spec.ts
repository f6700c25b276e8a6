import { Controller, Get, Param, Patch, Post, UseGuards } from '@nestjs/common';
import {
  Action,
  Aggregate,
  Field,
  HiddenFor,
  Input,
  Nested,
  ResourceController,
  Rows,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { ADAPTERS, range, useApp } from '../support/app.js';
import { Author, Book, Chapter, SHOP, Tag } from '../support/shop.js';

@Serializer(() => Author, {
  scope: ({ user }: any) => (user?.isStaff ? {} : [{ name: 'ann' }, { name: 'bea' }]),
})
class AuthorDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Book, { scope: () => ({ draft: false }) })
class BookDto {
  @Field() id;
  @Field() title;
  @Field() @HiddenFor(({ user }: any) => !user?.isStaff) isbn;
  @Field() price;
  @Field() @HiddenFor((_, book) => book.id > 0) draft;
  @Nested(() => AuthorDto, { byAction: { list: { pkOnly: true } } }) author;
  @SlugRelated('name') tags;
  @Aggregate('count', 'tags') tagCount;
}

@Serializer(() => Chapter)
class ChapterDto {
  @Field() position;
  @Field() title;
  @Nested(() => BookDto, { pkOnly: true }) book;
}

@Serializer(() => Tag)
class TagDto {
  @Field() id;
  @Field() name;
}

@Controller('books')
class BooksController extends ResourceController(BookDto, {
  filters: ['title', 'isbn', 'price', 'draft', 'author', 'author.name', 'tags', 'tagCount'],
  ordering: ['title', 'isbn', 'price', 'draft', 'author.name', 'tagCount'],
  search: ['title', 'isbn', 'author.name', 'tags'],
  allow: ({ action }, book) => action === 'retrieve' || book?.title !== 'Locked',
  bulk: true,
}) {
  @Get('first') @Action('retrieve') first(@Rows() rows) {
    return rows.one({});
  }
  @Post(':id/rename') @Action('update') async rename(@Rows() rows, @Input() input) {
    return input.update(await rows.one());
  }
}

@Controller('books/:bookId/chapters')
class ChaptersController extends ResourceController(ChapterDto, {
  parent: { dto: BookDto, relation: 'book', param: 'bookId' },
  lookup: 'position',
  createOnPut: true,
}) {}

const staffOnly = {
  canActivate: (context) => 'x-user' in context.switchToHttp().getRequest().headers,
};

@Controller('tags')
class TagsController extends ResourceController(TagDto, { only: ['list', 'retrieve', 'update'] }) {
  override list(rows) {
    return rows.page({ name: 'x' });
  }
  @Get('named/:name') override retrieve(@Param('name') name): any {
    return { name };
  }
  @UseGuards(staffOnly) override update(input, rows) {
    return super.update(input, rows);
  }
}

@Controller('labels')
class LabelsController extends ResourceController(TagDto, { only: ['update'] }) {
  @Patch(':id') override update(@Param('id') id, @Input() input) {
    return input.update({ id });
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [BooksController, ChaptersController, TagsController, LabelsController],
  });
  const staff = { as: { isStaff: true } };
  const status = async (line, body?, sending?) => (await app.send(line, body, sending)).status;
  const ids = async (query, sending?) =>
    (await app.send(`GET /books?${query}`, undefined, sending)).body.results.map(({ id }) => id);

  beforeEach(async () => {
    const [ann, bea, hidden] = await app.seed(
      Author,
      { name: 'ann' },
      { name: 'bea' },
      { name: 'aaa' },
    );
    const [x, y] = await app.seed(Tag, { name: 'x' }, { name: 'y' });
    await app.seed(
      Book,
      { title: '100% wool', price: 5, author: bea, tags: [x, y], isbn: 'needle' },
      { title: 'a_b', price: 9, author: ann, tags: [y] },
      { title: 'Locked', author: hidden },
      { title: 'Draft', draft: true },
    );
  });

  it('pages in a stable order, 50 rows unless asked', async () => {
    await app.fill(Book, 57, () => ({ title: 'same' }));
    const seen: number[] = [];
    for (let url = '/books?ordering=-price&limit=25'; url;) {
      const { body } = await app.send(`GET ${url}`);
      expect([body.count, body.previous === null]).toEqual([60, seen.length === 0]);
      seen.push(...body.results.map(({ id }) => id));
      url = body.next;
    }
    expect(seen).toEqual([2, 1, 3, ...range(57).map((n) => n + 4)]);
    expect(await ids('')).toHaveLength(50);
    const [few, many] = [
      await app.statements(() => ids('limit=1')),
      await app.statements(() => ids('limit=200')),
    ];
    expect([few.length, many.length]).toEqual([1, 1]);
  });

  it.each([
    ['title=a_b', [2]],
    ['price=5&price=9', [1, 2]],
    ['price=null', [3]],
    ['price__gt=5&price__lte=9', [2]],
    ['author=1', [2]],
    ['tagCount__gte=1&tagCount__lt=2', [2]],
    ['author.name=bea', [1]],
    ['tags=x&tags=y&limit=2', [1, 2]],
    ['search=%25', [1]],
    ['search=_', [2]],
    ['search=WOOL+bea', [1]],
    ["search=');--", []],
    ['ordering=author.name', [2, 1, 3]],
    ['ordering=tagCount', [3, 2, 1]],
    // A row or a field that the user cannot see gives nothing away.
    ['author=3', []],
    ['author=null', [3]],
    ['search=aaa', []],
    ['search=needle', []],
  ])('answers ?%s', async (query, expected) => {
    expect(await ids(query)).toEqual(expected);
  });

  it('never trims a nested list to a filter, and lets staff use what they see', async () => {
    expect((await app.send('GET /books?tags=x')).body).toMatchObject({
      count: 1,
      results: [{ tags: ['x', 'y'] }],
    });
    expect([
      await ids('isbn=needle', staff),
      await ids('search=needle', staff),
      await ids('ordering=author.name', staff),
    ]).toEqual([[1], [1], [3, 2, 1]]);
  });

  it.each([
    ['limit=201', 'limit out_of_range'],
    ['limit=0', 'limit out_of_range'],
    ['limit=1&limit=2', 'limit invalid'],
    ['offset=-1', 'offset out_of_range'],
    ['offset=x', 'offset invalid'],
    ['price=dear', 'price invalid'],
    ['title__gt=a', 'title__gt unknown_field'],
    ['titel=a', 'titel unknown_field'],
    ['id=1', 'id unknown_field'],
    ['isbn=needle', 'isbn unknown_field'],
    ['draft=true', 'draft unknown_field'],
    ['ordering=isbn', 'ordering invalid_choice'],
    ['ordering=draft', 'ordering invalid_choice'],
    ['search=%00', 'search invalid'],
    ['fields=isbn', 'fields unknown_field'],
    ['fields=title.length', 'fields unknown_field'],
    ['expand=tags', 'expand invalid'],
    ['expand=__proto__', 'expand unknown_field'],
  ])('refuses ?%s', async (query, issue) => {
    expect(await app.refused(() => app.send(`GET /books?${query}`))).toEqual([issue]);
  });

  it('narrows the SQL to ?fields=', async () => {
    const statements = await app.statements(() => app.send('GET /books/1?fields=author.id'));
    expect(statements).toEqual([expect.stringMatching(/(FROM|JOIN) .author. /)]);
    expect(statements[0]).not.toMatch(/chapter|tag|review|\..name.(?! =)/);
  });

  it('answers 404 for a key that is missing, malformed or out of scope, and 403 where allow says no', async () => {
    await app.unchanging(async () => {
      for (const method of ['GET', 'PUT', 'PATCH', 'DELETE']) {
        for (const key of ['99', '1x', '99999999999999999999', '%00', '4'])
          expect(await status(`${method} /books/${key}`, { title: 'T' })).toBe(404);
        expect(await status(`${method} /books/3`, { title: 'T' })).toBe(
          method === 'GET' ? 200 : 403,
        );
      }
      expect(await status('POST /books/3/rename', { title: 'T' })).toBe(403);
    });
    expect((await app.send('GET /books/first')).body.id).toBe(1);
  });

  it('creates a list in bulk, and answers 409 for a row that others need', async () => {
    expect(await app.refused(() => app.send('POST /books', [{ title: 'A' }, {}]))).toEqual([
      '1.title required',
    ]);
    expect(await app.send('POST /books', [{ title: 'A' }, { title: 'B' }])).toMatchObject({
      status: 201,
      body: [{ id: 5 }, { id: 6 }],
    });
    await app.seed(Chapter, { book: { id: 1 }, position: 1 });
    expect([
      await app.unchanging(() => status('DELETE /books/1')),
      await status('DELETE /books/2'),
    ]).toEqual([409, 204]);
  });

  it('keeps rows under the parent in the URL, whatever the body says', async () => {
    expect((await app.send('POST /books/1/chapters', { position: 1, book: 2 })).body.book).toBe(1);
    expect((await app.send('PATCH /books/1/chapters/1', { title: 'T', book: 2 })).body.book).toBe(
      1,
    );
    for (const path of ['2/chapters/1', '4/chapters', '9/chapters', 'x/chapters'])
      expect(await status(`GET /books/${path}`)).toBe(404);
    expect(await status('PATCH /books/2/chapters/1', {})).toBe(404);
    expect(
      (
        await Promise.all(range(4).map(() => status('PUT /books/2/chapters/1', { position: 1 })))
      ).sort(),
    ).toEqual([200, 200, 200, 201]);
    expect(await app.stored('chapter', 'bookId', 'position')).toEqual([
      [1, 1],
      [2, 1],
    ]);
  });

  it('serves a subset, and keeps the route of an override that declares none', async () => {
    expect([
      await status('POST /tags', { name: 'n' }),
      await status('DELETE /tags/1'),
      await status('GET /tags/1'),
    ]).toEqual([404, 404, 404]);
    expect((await app.send('GET /tags')).body.results).toEqual([{ id: 1, name: 'x' }]);
    expect((await app.send('GET /tags/named/n')).body).toEqual({ name: 'n' });
  });

  it.each(['PUT', 'PATCH'])('gives %s whatever an override of update has', async (method) => {
    expect([
      await status(`${method} /tags/1`, { name: 'n' }),
      await status(`${method} /tags/1`, { name: 'n' }, staff),
    ]).toEqual([403, 200]);
    expect((await app.send(`${method} /labels/2`, { name: 'm' })).body).toEqual({
      id: 2,
      name: 'm',
    });
    expect(await status(`${method} /labels/2`, {})).toBe(method === 'PUT' ? 400 : 200);
  });
});
