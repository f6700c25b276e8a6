import {
  ClassSerializerInterceptor,
  Controller,
  Delete,
  Get,
  HttpException,
  Param,
  Post,
  Query,
  ValidationPipe,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Aggregate,
  Field,
  HiddenFor,
  Nested,
  problemDetails,
  ResourceController,
  Rows,
  Serializer,
  SerializerRows,
  SerializerService,
  SlugRelated,
  UseSerializer,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Max } from 'class-validator';
import { In } from 'typeorm';
import { ADAPTERS, range, SECRET, TestApp, useApp } from '../support/app.js';
import { responseChecker } from '../support/openapi.js';
import { resource } from '../support/recipes.js';
import { Author, Book, Chapter, Reader, Review, SHOP, Tag } from '../support/shop.js';

@Serializer(() => Reader, { scope: () => ({ active: true }) })
class ReaderDto {
  @Field() id;
  @Field() name;
  @Field() @WriteOnly() password;
}

@Serializer(() => Chapter)
class ChapterDto {
  @Field() id;
  @Field() @Max(9) position;
  @Field() title;
}

@Serializer(() => Book, {
  scope: () => ({ draft: false }),
  allow: ({ user }: any) => !user?.isGuest,
})
class BookDto {
  @Field() id;
  @Field() title;
  @Field() isbn;
  @Field() @HiddenFor(({ user }: any) => !user?.isStaff) price;
  @SlugRelated('name', { create: true }) tags;
  @Nested(() => ChapterDto, { owned: true }) chapters;
  @Aggregate('count', 'reviews') reviewCount;
}

const review = { relation: 'reviews.reader', target: ({ user }) => user };

@Controller('books')
class BooksController extends ResourceController(BookDto, {
  etag: true,
  filters: ['title', 'isbn', 'tags', 'price', 'reviewCount'],
  toggles: { review },
  allow: ({ user }: any, book) => !user?.isBanned || !book,
}) {}

@Controller('bare')
class BareOverride extends ResourceController(BookDto, { filters: ['title'] }) {
  override list(@Rows() rows) {
    return rows.page();
  }
}

@Controller('queried')
class QueryOverride extends ResourceController(BookDto, { filters: ['title'] }) {
  override list(rows: SerializerRows, @Query() query) {
    return rows.page(query.only ? { id: Number(query.only) } : {});
  }
}

@Controller('own')
@UseSerializer(BookDto)
class OwnController {
  constructor(private readonly serializer: SerializerService) {}

  @Post(':id/tags/:tag') tag(
    @Param('id') id,
    @Rows({ toggles: { tag: { relation: 'tags', target: ({ params }) => params.tag } } }) rows,
  ) {
    return rows.one({ id }).then((book) => rows.toggle('tag', book));
  }
  @Delete(':id/review') async unreview(@Param('id') id, @Rows({ toggles: { review } }) rows) {
    return rows.toggle('review', await rows.one({ id }));
  }
  @Get('paginated') paginated() {
    return { data: [{ id: 1 }], total: 1 };
  }
  @Get('exempt') @UseSerializer(null) exempt() {
    return { password: 'secret' };
  }
  @Post('service') @UseSerializer(null) service() {
    return this.serializer.create(BookDto, {});
  }
}

const controllers = [
  BooksController,
  BareOverride,
  QueryOverride,
  OwnController,
  resource('readers', ReaderDto, { etag: 'required', createOnPut: true, lookup: 'name' }),
  resource('books/:bookId/chapters', ChapterDto, {
    parent: { dto: BookDto, relation: 'book', param: 'bookId' },
  }),
  resource('named', BookDto, {
    paging: { style: 'none' },
    defaultOrdering: '-author.name',
    filters: {
      name: 'title',
      writer: 'author.name',
      cost: 'price',
      from: { path: 'price', op: 'gte' },
      reviewer: 'reviews.reader.name',
      anyReviewer: { path: 'reviews.reader.name', serializer: 'unscoped' },
      ids: { type: ['integer'], where: (ids: number[]) => ({ id: In(ids) }) },
      mine: {
        type: Boolean,
        where: (mine, { user }) => (mine ? { reviews: { reader: { id: user?.id } } } : {}),
      },
    },
  }),
  resource('wrapped', BookDto, {
    bulk: true,
    partialPut: true,
    envelope: { body: 'data.item', row: 'item', rows: 'items', next: 'links.next' },
    paging: { style: 'page', size: 2, maxSize: 3, params: { limit: 'per_page' } },
  }),
];

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    entities: SHOP,
    controllers,
    adapter,
    options: {
      secret: SECRET,
      errorFactory: problemDetails,
      limits: { responseObjects: 40, bodyBytes: 500 },
    },
    configure(nest) {
      nest.useGlobalPipes(new ValidationPipe({ validateCustomDecorators: true, transform: true }));
      nest.useGlobalInterceptors(
        new ClassSerializerInterceptor(nest.get(Reflector), { strategy: 'excludeAll' }),
      );
    },
  });
  const get = async (url: string, as?: object) =>
    (await app.send(`GET ${url}`, undefined, { as })).body;
  const ids = async (url: string, as?: object) => {
    const body = await get(url, as);
    return (body.results ?? body.items ?? body).map(({ id }) => id);
  };
  const tagOf = async (url: string, as?: object) =>
    (await app.send(`GET ${url}`, undefined, { as })).headers.etag;
  const ifMatch = (line: string, tag: string, body?: object, as?: object) =>
    app.send(line, body, { as, headers: { 'if-match': tag } });

  it('reads and answers in an envelope, by numbered pages that are not counted', async () => {
    const created = await app.send('POST /wrapped?fields=id', { data: { item: { title: 'a' } } });
    expect([created.body, created.headers.location]).toEqual([{ item: { id: 1 } }, '/wrapped/1']);
    const bulk = await app.send('POST /wrapped?fields=id', {
      data: { item: [{ title: 'b' }, { title: 'c' }] },
    });
    expect([bulk.body, bulk.headers.location]).toEqual([
      { items: [{ id: 2 }, { id: 3 }], links: { next: null } },
      undefined,
    ]);
    expect(
      (await app.send('PUT /wrapped/1', { data: { item: { isbn: '1' } } })).body.item,
    ).toMatchObject({ title: 'a', isbn: '1' });
    expect(await app.refused(() => app.send('POST /wrapped', { data: { item: {} } }))).toEqual([
      'title required',
    ]);
    expect(await app.refused(() => app.send('POST /wrapped', { title: 'a' }))).toEqual([
      'required',
    ]);
    expect(
      await app.refused(() => app.send('PATCH /wrapped/1', { data: { item: {} }, title: 'b' })),
    ).toEqual(['unknown_field']);

    expect(await app.statements(() => get('/wrapped?fields=id'))).toEqual([
      expect.not.stringContaining('COUNT'),
    ]);
    const { links } = await get('/wrapped');
    expect(links).toEqual({ next: '/wrapped?per_page=2&page=2' });
    expect(await get(`${links.next}&fields=id`)).toEqual({
      items: [{ id: 3 }],
      links: { next: null },
    });
    expect(await app.refused(() => app.send('GET /wrapped?per_page=4&page=0&limit=1'))).toEqual([
      'per_page out_of_range',
      'page out_of_range',
      'limit unknown_field',
    ]);
  });

  it('never cuts a list that is not paged', async () => {
    await app.fill(Book, 40, (n) => ({ title: `${n}` }));
    expect(await get('/named?fields=id')).toHaveLength(40);
    await app.seed(Book, { title: 'one more' });
    expect(await app.refused(() => app.send('GET /named?fields=id'))).toEqual(['limit_exceeded']);
  });

  it('filters by operators and by name, within the scopes on the way', async () => {
    const [ann, bea] = await app.seed(Author, { name: 'ann' }, { name: 'bea' });
    const [on, off] = await app.seed(Reader, { name: 'on' }, { name: 'off', active: false });
    const tags = await app.seed(Tag, { name: 'x' }, { name: 'y' });
    const books = await app.seed(
      Book,
      { title: 'Old pond', isbn: 'null', price: 5, author: ann, tags },
      { title: '100% old', price: 9, author: bea },
      { title: 'New', isbn: '3' },
    );
    await app.seed(Review, { book: books[0], reader: on }, { book: books[1], reader: off });
    for (const [url, expected] of Object.entries({
      'books?isbn__ne=3': [1, 2],
      'books?isbn__isnull=true': [2],
      'books?tags__isnull=false': [1],
      'books?tags__ne=x': [2, 3],
      'books?title__contains=OLD': [1, 2],
      'books?title__contains=%25': [2],
      'books?title__startswith=old': [1],
      'books?title__startswith=_': [],
      'books?reviewCount__ne=0': [1, 2],
      'named?': [2, 1, 3],
      'named?name__startswith=n': [3],
      'named?writer=ann': [1],
      'named?reviewer=on&reviewer=off': [1],
      'named?anyReviewer=off': [2],
      'named?ids=1&ids=3': [1, 3],
      'named?mine=true': [],
    }))
      expect([url, await ids(`/${url}`)]).toEqual([url, expected]);
    expect(await ids('/named?mine=true', { id: off.id })).toEqual([2]);
    expect(await ids('/named?cost__lt=6', { isStaff: true })).toEqual([1]);
    expect(await ids('/named?from=6', { isStaff: true })).toEqual([2]);
    expect(
      await app.refused(() =>
        app.send('GET /named?writer__startswith=a&cost__lt=6&mine=x&ids=x&constructor=1'),
      ),
    ).toEqual([
      'writer__startswith unknown_field',
      'cost__lt unknown_field',
      'mine invalid',
      'ids invalid',
      'constructor unknown_field',
    ]);
  });

  it('keeps the list options and parameters in an override', async () => {
    await app.seed(Book, { title: 'a' }, { title: 'b' }, { title: 'b' });
    expect([
      await ids('/bare?title=b'),
      await ids('/queried?title=b'),
      await ids('/queried?title=b&only=3'),
    ]).toEqual([[2, 3], [2, 3], [3]]);
  });

  it('toggles a link once however many ask, with scope and allow but as no update', async () => {
    await app.seed(Book, { title: 'a' }, { title: 'b', draft: true });
    await app.fill(Reader, 5, (n) => ({ name: `${n}` }));
    const toggle = (line: string, as?: object) => app.send(line, undefined, { as });
    const all = await Promise.all(
      range(15).map((n) =>
        toggle(`${n % 2 ? 'POST' : 'PUT'} /books/1/review`, { id: 1 + (n % 5), isGuest: true }),
      ),
    );
    expect([...new Set(all.map(({ status }) => status))]).toEqual([200]);
    expect(await app.stored('review', 'readerId')).toEqual(range(5));
    expect(await app.writes(() => toggle('PUT /books/1/review', { id: 1 }))).toEqual([]);
    for (const [line, id, reviewCount] of [
      ['DELETE /books/1/review', 1, 4],
      ['DELETE /books/1/review', 1, 4],
      ['DELETE /own/1/review', 2, 3],
    ] as const)
      expect(await toggle(line, { id, isGuest: true })).toMatchObject({
        status: 200,
        body: { reviewCount },
      });
    await app.unchanging(async () => {
      for (const [id, as, status] of [
        [1, undefined, 403],
        [1, { id: 99 }, 403],
        [1, { id: 1, isBanned: true }, 403],
        [2, { id: 1 }, 404],
      ] as const)
        expect((await toggle(`POST /books/${id}/review`, as)).status).toBe(status);
    });
    await app.seed(Tag, { name: 'x' });
    expect((await toggle('POST /own/1/tags/1')).body.tags).toEqual(['x']);
    expect((await toggle('POST /own/1/tags/x')).status).toBe(403);
  });

  it('tags all that a user can write, and nothing that is hidden from them', async () => {
    const staff = { isStaff: true };
    let { headers } = await app.send(
      'POST /books',
      { title: 'a', price: '1.5', chapters: [{ position: 1 }] },
      { as: staff },
    );
    const seen = new Set([headers.etag]);
    for (const body of [
      { title: 'b' },
      { price: 2 },
      { tags: ['x'] },
      { chapters: [{ id: 1, title: 'c' }] },
      { chapters: [] },
    ]) {
      const before = headers.etag;
      expect(await tagOf('/books/1', staff)).toBe(before);
      ({ headers } = await ifMatch('PATCH /books/1', before, body, staff));
      expect(
        (await app.unchanging(() => ifMatch('DELETE /books/1', before, undefined, staff))).status,
      ).toBe(412);
      seen.add(headers.etag);
    }
    expect(seen.size).toBe(6);
    const tag = await tagOf('/books/1');
    await app.db.update(Book, 1, { price: 7 });
    expect(await tagOf('/books/1')).toBe(tag);

    const conditional = () =>
      app.send('GET /books/1', undefined, { headers: { 'if-none-match': `"x", W/${tag}` } });
    expect(await conditional()).toMatchObject({ status: 304, body: '' });
    await app.seed(Review, { book: { id: 1 }, reader: (await app.seed(Reader, { name: 'r' }))[0] });
    expect((await conditional()).status).toBe(200);
    expect(
      (await ifMatch('PUT /books/1', await tagOf('/books/1?fields=id'), { title: 'z' })).status,
    ).toBe(200);
  });

  it('lets exactly one of several writes with one tag through, after any 403 or 404', async () => {
    await app.seed(Book, { title: 'a' });
    const tag = await tagOf('/books/1');
    const answers = await Promise.all(
      range(4).map((position) =>
        ifMatch('PATCH /books/1', tag, { chapters: { add: [{ position }] } }),
      ),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 412, 412, 412]);
    expect(await app.stored('chapter', 'id')).toHaveLength(1);
    for (const [id, as, status] of [
      [1, { isGuest: true }, 403],
      [1, { isBanned: true }, 403],
      [9, {}, 404],
    ] as const)
      expect((await ifMatch(`PATCH /books/${id}`, tag, { title: 'b' }, as)).status).toBe(status);
  });

  it('demands a tag where it is required, and tags a write-only value', async () => {
    expect((await ifMatch('PUT /readers/ann', '*', {})).status).toBe(412);
    const { status, headers } = await app.send('PUT /readers/ann', {});
    expect([status, headers.location]).toEqual([201, '/readers/ann']);
    expect((await app.send('POST /readers', { name: 'é/ b' })).headers.location).toBe(
      '/readers/%C3%A9%2F%20b',
    );
    expect((await app.send('DELETE /readers/ann')).body).toMatchObject({
      status: 428,
      code: 'precondition_required',
    });
    for (const expected of [200, 412])
      expect((await ifMatch('PATCH /readers/ann', headers.etag, { password: 'new' })).status).toBe(
        expected,
      );
  });

  it('answers every refusal as a problem, with its entity and params', async () => {
    await app.seed(Book, { title: 'a' });
    const long = await app.send('POST /books', { title: 'x'.repeat(51) });
    expect(long.body).toEqual({
      type: 'about:blank',
      title: 'Bad Request',
      status: 400,
      detail: 'title: expected at most 50 characters',
      code: 'invalid',
      entity: 'Book',
      issues: [
        {
          path: ['title'],
          code: 'max_length',
          message: 'expected at most 50 characters',
          params: { max: 50 },
        },
      ],
    });
    const chapters = [{ position: 10 }];
    expect((await app.send('POST /books', { title: 'a', chapters })).body.issues).toMatchObject([
      { code: 'max', params: { max: 9 } },
    ]);
    await expect(app.serializer.findOneOrFail(BookDto, { id: 9 })).rejects.toMatchObject({
      response: { code: 'not_found', entity: 'Book' },
    });
    const others = [
      await app.send('GET /books/9/chapters/1'),
      await app.send('GET /books/1/chapters/1'),
      await app.send('POST /books', new URLSearchParams({ title: 'x'.repeat(600) })),
      await app.send('POST /books', Buffer.from('x'), {
        headers: { 'content-type': 'text/plain' },
      }),
      await app.send('DELETE /books/1', undefined, { as: { isBanned: true } }),
    ];
    expect(others.map(({ body }) => `${body.status} ${body.entity}`)).toEqual([
      '404 Book',
      '404 Chapter',
      '413 Book',
      '415 Book',
      '403 Book',
    ]);
    const all = [long, ...others, await app.send('POST /own/service')];
    expect(all.map(({ headers }) => headers['content-type'].split(';')[0])).toEqual(
      all.map(() => 'application/problem+json'),
    );
  });

  it('leaves the class serializer in force on a route with no DTO', async () => {
    expect(await get('/own/exempt')).toEqual({});
  });

  it('describes all of it in OpenAPI', async () => {
    await app.seed(Book, { title: 'a' }, { title: 'b' }, { title: 'c' });
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    const check = responseChecker(document);
    for (const line of ['GET /wrapped', 'GET /wrapped/1', 'GET /named', 'GET /books'])
      check(line, await app.send(line));
    const paths: any = document.paths;
    const names = ({ parameters }) => parameters.map(({ name }) => name);
    expect(names(paths['/wrapped'].get)).toEqual(['per_page', 'page', 'fields']);
    expect(names(paths['/named'].get)).toEqual(
      expect.arrayContaining(['name__contains', 'writer', 'from', 'mine']),
    );
    expect(names(paths['/named'].get).filter((name) => /^(limit|writer__)/.test(name))).toEqual([]);
    expect(
      paths['/wrapped/{id}'].put.requestBody.content['application/json'].schema.properties.data
        .properties.item.$ref,
    ).toMatch(/PatchBookDto/);
    const { responses, parameters } = paths['/readers/{name}'].patch;
    expect(Object.keys(responses)).toEqual([
      '200',
      '400',
      '403',
      '404',
      '409',
      '412',
      '413',
      '415',
      '428',
      'default',
    ]);
    expect(parameters).toContainEqual(
      expect.objectContaining({ name: 'If-Match', in: 'header', required: true }),
    );
    expect(Object.keys(paths['/books'].post.responses[201].headers)).toEqual([
      'ETag',
      'Serializer-Omitted',
      'Location',
    ]);
    expect([Object.keys(responses[409].headers), Object.keys(responses[409].content)]).toEqual([
      ['Retry-After'],
      ['application/problem+json'],
    ]);
  });
});

describe('with an errorFactory of its own', () => {
  const errors: string[] = [];
  const app = useApp({
    entities: SHOP,
    controllers: [BooksController, OwnController],
    options: {
      secret: SECRET,
      errorFactory: ({ status, code }) => new HttpException({ code }, status),
    },
    configure: (nest) =>
      nest.useLogger({
        log() {},
        warn() {},
        error: (error) => errors.push(error.message ?? error),
      }),
  });

  it('answers with what that one makes', async () => {
    expect((await app.send('POST /books', { title: 'x'.repeat(51) })).body).toEqual({
      code: 'invalid',
    });
    expect((await app.send('GET /books/1')).body).toEqual({ code: 'not_found' });
  });

  it('names `key` for a result that is not a row', async () => {
    expect((await app.send('GET /own/paginated')).status).toBe(500);
    expect(errors.join()).toContain("@UseSerializer(BookDto, { key: 'data' })");
  });
});

it.each([
  [{ envelope: { count: 'n' } }, 'a bare list has no place for `count`'],
  [{ paging: { style: 'pages' } }, 'Use one of: offset, page, cursor, none'],
  [{ paging: { style: 'page' }, filters: { page: 'title' } }, 'the filter "page" is a parameter'],
  [{ filters: { a: 'nothing' } }, 'there is no field "nothing"'],
  [{ toggles: { a: { ...review, relation: 'author' } } }, '"author" is not a list of links'],
])('refuses %j at boot', async (options: any, message) => {
  const app = new TestApp();
  const setup = {
    entities: SHOP,
    orm: { synchronize: false },
    controllers: [resource('x', BookDto, options)],
  };
  await expect(app.start(setup).finally(() => app.stop())).rejects.toThrow(message);
});
