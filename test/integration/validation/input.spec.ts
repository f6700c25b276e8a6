import { UnprocessableEntityException } from '@nestjs/common';
import { MinLength } from 'class-validator';
import {
  Field,
  FromContext,
  HiddenFor,
  Nested,
  ReadOnly,
  Serializer,
  SerializerValidationException,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { range, useApp } from '../../support/app.js';
import { AuthorDto, BookDto } from '../../support/shop-dtos.js';
import { Author, Book, Chapter, Reader, SHOP } from '../../support/shop.js';

const app = useApp({ entities: SHOP, options: { actions: ['publish'] } });
const partial = { partial: true };

it('reports every problem together, with its path', async () => {
  await app.seed(Book, { title: 'Taken', isbn: 'x' });
  const body = {
    isbn: 'x',
    price: 'dear',
    author: 99,
    chapters: [{ position: 1, notes: [{}] }],
    colour: 'red',
  };
  expect((await app.refused(() => app.serializer.create(BookDto, body))).sort()).toEqual([
    'author does_not_exist',
    'chapters.0.notes.0.text required',
    'colour unknown_field',
    'isbn unique',
    'price invalid',
    'title required',
  ]);
});

it('answers in one format', async () => {
  const error = await app.serializer
    .create(BookDto, { title: 'T', reviewers: [99] })
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SerializerValidationException);
  expect(error.getResponse()).toEqual({
    statusCode: 400,
    error: 'Bad Request',
    message: ['reviewers.0: no Reader has id 99'],
    issues: [{ path: ['reviewers', 0], code: 'does_not_exist', message: 'no Reader has id 99' }],
  });
});

it("keeps a client's line breaks out of the message that logs print", async () => {
  const error = await app.serializer
    .create(AuthorDto, { name: 'a', 'x\nFORGED': 1 })
    .catch((thrown) => thrown);
  expect(error.message).toBe('x FORGED: is not a known field');
});

it.each([
  [null, 'null'],
  ['text', 'invalid'],
  [5, 'invalid'],
  [undefined, 'invalid'],
])('refuses the body %j', async (body, code) => {
  expect(await app.refused(() => app.serializer.create(AuthorDto, body))).toEqual([code]);
});

it('takes keys that objects inherit for the unknown keys they are', async () => {
  const body = JSON.parse('{"name":"a","__proto__":{"x":1},"constructor":1}');
  expect(await app.refused(() => app.serializer.create(AuthorDto, body))).toEqual([
    '__proto__ unknown_field',
    'constructor unknown_field',
  ]);
});

it('demands required fields of a full update, but not of a partial one, nor any never shown', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Field({ required: true }) @WriteOnly() isbn;
    @Field({ required: true }) @HiddenFor('retrieve') price;
  }
  const [book] = await app.seed(Book, { title: 'T' });
  expect(await app.refused(() => app.serializer.update(Dto, book, {}))).toEqual(['title required']);
  expect(await app.writes(() => app.serializer.update(Dto, book, {}, partial))).toEqual([]);
  expect(await app.refused(() => app.serializer.create(Dto, {}, partial))).toEqual([
    'title required',
    'isbn required',
    'price required',
  ]);
});

it('ignores whatever is sent for a read-only field with `reject: false`', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() id;
    @Field() @ReadOnly('update', { reject: false }) title;
    @Field() @ReadOnly((_, book) => !book.draft, { reject: false }) price;
    @Field() draft;
  }
  const book = await app.serializer.create(Dto, { id: 'junk', title: 'T' });
  // The predicate sees the stored row, not the one that the body would make.
  await app.serializer.update(Dto, book, { id: 7, title: {}, price: 'junk', draft: true });
  await app.serializer.update(Dto, book, { price: 5 });
  expect(await app.serializer.render(Dto, { id: 1 })).toEqual({
    id: 1,
    title: 'T',
    price: '5.00',
    draft: true,
  });
});

it("shows a new row's predicates the server's values, and the relations they need", async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Nested(() => AuthorDto) @FromContext(({ user }) => user) author;
    @Field({ default: '1.00' })
    @ReadOnly((_, book) => !book.author.mentor, { needs: ['author.mentor'], reject: false })
    price;
  }
  await app.seed(Author, { name: 'a' }, { name: 'b', mentor: { id: 1 } });
  for (const id of [1, 2])
    await app.serializer.create(Dto, { title: 'T', price: 9, author: 1 }, { user: { id } });
  expect(await app.serializer.render(Dto, [{ id: 1 }, { id: 2 }])).toMatchObject([
    { author: { id: 1 }, price: '1.00' },
    { author: { id: 2 }, price: '9.00' },
  ]);
});

it('refuses to go on when the server has no value for a required field', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() @FromContext(({ user }: any) => user?.name) name;
  }
  expect(await app.refused(() => app.serializer.create(Dto, { name: 'forged' }))).toEqual([
    'name required',
  ]);
});

it("writes each row under its own action, and a custom action's rules as well", async () => {
  @Serializer(() => Chapter)
  class ChapterDto {
    @Field() id;
    @Field() @ReadOnly('update', { reject: false }) position;
    @Field() @ReadOnly({ except: ['publish'] }, { reject: false }) title;
  }
  @Serializer(() => Book)
  class Dto {
    @Field() @FromContext(({ action }) => action === 'create', 'publish') draft;
    @Field() title;
    @Nested(() => ChapterDto, { owned: true }) chapters;
  }
  const book = await app.serializer.create(Dto, {
    title: 'T',
    chapters: [{ position: 1, title: 'no' }],
  });
  const chapters = [
    { id: 1, position: 5, title: 'one' },
    { position: 2, title: 'two' },
  ];
  await app.serializer.update(Dto, book, { chapters }, { ...partial, action: 'publish' });
  expect(await app.stored('chapter', 'position', 'title')).toEqual([
    [1, 'one'],
    [2, 'two'],
  ]);
  expect(await app.db.findOneBy(Book, { id: 1 })).toMatchObject({ draft: false });
});

it('applies options in order: column, field, byAction.default, byAction, the call', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field({ required: false, default: 'T' }) title;
    @Field({
      default: 'field',
      byAction: { default: { default: 'others' }, publish: { default: 'named' }, list: {} },
    })
    isbn;
  }
  const isbn = async (call) => (await app.serializer.validate(Dto, {}, call)).isbn;
  expect(await isbn({})).toBe('others');
  expect(await isbn({ action: 'publish' })).toBe('named');
  expect(await isbn({ action: 'publish', fields: { isbn: { default: 'call' } } })).toBe('call');
  expect(await isbn({ action: 'list' })).toBe('field');
});

it('keeps an override to its own call, at any depth', async () => {
  const book = await app.serializer.create(BookDto, { title: 'T', chapters: [{ position: 1 }] });
  const fields = { title: { hidden: true }, 'chapters.position': { hidden: true } };
  const [altered, plain] = await Promise.all([
    app.serializer.render(BookDto, book, { fields }),
    app.serializer.render(BookDto, book),
  ]);
  expect([altered.title, altered.chapters[0].position]).toEqual([undefined, undefined]);
  expect([plain.title, plain.chapters[0].position]).toEqual(['T', 1]);
});

it('repeats no write-only value in a message', async () => {
  @Serializer(() => Reader)
  class Dto {
    @Field() @WriteOnly() @MinLength(20, { message: '$value is short' }) name;
    @Field() @WriteOnly() @MinLength(20, { message: ({ value }) => `${value} is short` }) password;
    @SlugRelated('phone', { source: 'profile' }) @WriteOnly() link;
  }
  const error = await app.serializer
    .create(Dto, { name: 'hunter2', password: 'hunter2', link: 'hunter2' })
    .catch((thrown) => thrown);
  expect(error.issues).toHaveLength(3);
  expect(JSON.stringify(error.getResponse())).not.toContain('hunter2');
});

it('validates without storing, and gives references as entities', async () => {
  await app.seed(Author, { name: 'a' });
  const values = await app.unchanging(() =>
    app.serializer.validate(BookDto, { title: 'T', author: '1', tags: ['new'] }),
  );
  expect(values).toEqual({ title: 'T', author: expect.any(Author), tags: [{ name: 'new' }] });
});

describe('limits', () => {
  const nested = (depth) => range(depth - 1).reduce((inner) => ({ a: inner }), {} as any);

  it.each([
    ['nesting', () => nested(17), `${Array(16).fill('a').join('.')} limit_exceeded`],
    [
      'nesting that would overflow the stack',
      () => nested(100_000),
      `${Array(16).fill('a').join('.')} limit_exceeded`,
    ],
    ['a list', () => ({ reviewers: range(10_001) }), 'reviewers limit_exceeded'],
    [
      'objects',
      () => ({ chapters: range(11).map(() => ({ notes: range(10_000).map(() => ({})) })) }),
      'limit_exceeded',
    ],
  ])('refuses too much %s before any query', async (_, body, issue) => {
    expect(await app.refused(() => app.serializer.create(BookDto, body()))).toEqual([issue]);
    expect(
      await app.statements(() => app.serializer.create(BookDto, body()).catch(() => undefined)),
    ).toEqual([]);
  });

  it('lets the deepest allowed body through, and reports at most 100 issues', async () => {
    expect(
      await app.refused(() => app.serializer.create(AuthorDto, { name: 'a', ...nested(16) })),
    ).toEqual(['a unknown_field']);
    expect(
      await app.refused(() =>
        app.serializer.create(BookDto, { title: 'T', reviewers: range(500) }),
      ),
    ).toHaveLength(100);
  });
});

describe('with other module options', () => {
  const lenient = useApp({
    entities: SHOP,
    options: {
      unknownFields: 'ignore',
      limits: { listItems: 2 },
      errorFactory: ({ issues }) => new UnprocessableEntityException(issues),
    },
  });

  it('ignores unknown keys, and throws what the app chose', async () => {
    await lenient.serializer.create(AuthorDto, { name: 'a', extra: 1 });
    expect(await lenient.stored('author', 'name')).toEqual(['a']);
    await expect(lenient.serializer.create(BookDto, { tags: ['a', 'b', 'c'] })).rejects.toThrow(
      UnprocessableEntityException,
    );
  });
});
