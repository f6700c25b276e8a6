import { Controller, Get, Logger, Next, Res, ValidationPipe } from '@nestjs/common';
import * as mappedTypes from '@nestjs/mapped-types';
import * as swagger from '@nestjs/swagger';
import { instanceToPlain, plainToInstance } from 'class-transformer';
import { MinLength } from 'class-validator';
import {
  Computed,
  Field,
  HiddenFor,
  Nested,
  ReadOnly,
  ResourceController,
  Serializer,
  SerializerConfigError,
  SlugRelated,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { TestApp, useApp, type Setup } from '../support/app.js';
import { Author, Book, Chapter, Cover, Reader, SHOP, Tag } from '../support/shop.js';

const strict = useApp({ entities: SHOP, options: { strict: true, actions: ['reveal'] } });
const lax = useApp({ entities: SHOP, options: { strict: false, actions: ['reveal'] } });

@Serializer(() => Book, { scope: () => ({ draft: false }) })
class BookDto {
  @Field() id: number;
  @Field() @MinLength(2) title: string;
  @Field() @ReadOnly() @MinLength(2) isbn: string;
  @Field() @HiddenFor(({ user }) => !user) price;
  @SlugRelated('name', { create: true }) tags;
  @Computed(({ title }) => title.length) letters;
}

describe.each<[string, any]>([
  ['@nestjs/mapped-types', mappedTypes],
  ['@nestjs/swagger', swagger],
])('the mapped types of %s', (_, { PartialType, PickType, OmitType, IntersectionType }) => {
  const serialized = (base, options?): any => {
    @Serializer(() => Book, options)
    class Derived extends base {}
    return Derived;
  };
  const shown = { id: 1, title: 'Old', isbn: 'kept', tags: [], letters: 3 };
  let book, draft;
  beforeEach(async () => {
    [book, draft] = await strict.seed(
      Book,
      { title: 'Old', isbn: 'kept' },
      { title: 'D', draft: true },
    );
  });

  @Serializer(() => Book)
  class Open {
    @Field() isbn;
    @Field() draft;
  }

  it.each<[string, any, object]>([
    ['PartialType', PartialType(BookDto), shown],
    ['PickType', PickType(BookDto, ['title', 'isbn']), { title: 'Old', isbn: 'kept' }],
    ['OmitType', OmitType(BookDto, ['tags', 'letters']), { id: 1, title: 'Old', isbn: 'kept' }],
    ['IntersectionType', IntersectionType(BookDto, Open), { ...shown, draft: false }],
    [
      'one of another',
      PartialType(
        PickType(IntersectionType(PickType(BookDto, ['isbn', 'title']), Open), ['isbn', 'title']),
      ),
      { title: 'Old', isbn: 'kept' },
    ],
  ])('%s carries fields, rules and the scope', async (_, base, expected) => {
    const dto = serialized(base);
    expect(await strict.serializer.render(dto, [book, draft])).toEqual([expected]);
    await strict.serializer.update(dto, book, { title: 'New', isbn: 'changed' });
    expect(await strict.stored('book', 'id', 'title', 'isbn')).toEqual([
      [1, 'New', 'kept'],
      [2, 'D', null],
    ]);
    expect(await strict.refused(() => strict.serializer.update(dto, book, { title: 'x' }))).toEqual(
      ['title minLength'],
    );
  });

  it('needs no @Serializer of its own', async () => {
    class Bare extends PickType(BookDto, ['isbn']) {}
    expect(await strict.serializer.render(Bare, [book, draft])).toEqual([{ isbn: 'kept' }]);
    await expect(lax.serializer.render(Bare, book)).rejects.toThrow(/has no @Serializer/);
  });

  it('makes fields optional under PartialType alone', async () => {
    @Serializer(() => Book)
    class Titled {
      @Field() title;
    }
    const update = (base) => strict.serializer.update(serialized(base), book, {});
    expect(await strict.refused(() => update(PickType(Titled, ['title'])))).toEqual([
      'title required',
    ]);
    expect(await update(PickType(PartialType(Titled), ['title']))).toMatchObject({ title: 'Old' });
  });

  it("keeps a subclass's rule, and lets an omitted field be declared afresh", async () => {
    class Frozen extends Open {
      @ReadOnly() declare isbn;
    }
    await strict.serializer.update(serialized(IntersectionType(Frozen, class {})), book, {
      isbn: 'no',
    });
    expect(await strict.db.findOneBy(Book, { id: 1 })).toMatchObject({ isbn: 'kept' });
    const afresh = serialized(IntersectionType(OmitType(BookDto, ['isbn']), Open));
    expect(
      await strict.serializer.update(afresh, book, { title: 'Old', isbn: 'yes' }),
    ).toMatchObject({ isbn: 'yes' });
  });

  it('runs the hooks of both sides of an intersection', async () => {
    const refusing = (text) =>
      serialized(Open, { validate: ({ isbn }) => (isbn === text ? 'no' : undefined) });
    const dto = serialized(IntersectionType(refusing('a'), refusing('b')));
    for (const isbn of ['a', 'b'])
      expect(await strict.refused(() => strict.serializer.update(dto, book, { isbn }))).toEqual([
        'invalid',
      ]);
    expect(await strict.serializer.update(dto, book, { isbn: 'c' })).toMatchObject({ isbn: 'c' });
  });

  it('is as it was in an app of the same process without strict', async () => {
    const dto = serialized(PickType(BookDto, ['id']));
    expect(await strict.serializer.render(dto, [book, draft])).toEqual([{ id: 1 }]);
    expect(await lax.serializer.render(dto, [book, draft])).toEqual([{}, {}]);
  });
});

it("leaves a DTO as it was for Nest's pipe and for class-transformer", async () => {
  const body = { id: 1, title: 'Frogs', isbn: 'ab' };
  const pipe = new ValidationPipe({ whitelist: true });
  expect(await pipe.transform(body, { type: 'body', metatype: BookDto })).toEqual({
    title: 'Frogs',
    isbn: 'ab',
  });
  expect(instanceToPlain(plainToInstance(BookDto, body))).toEqual(body);
});

describe("a subclass's scope", () => {
  @Serializer(() => Book, { scope: () => [{ tags: { name: 'a' } }, { title: 'Listed' }] })
  class ParentDto {
    @Field() title;
  }
  @Serializer(() => Book, { scope: async () => ({ tags: { name: 'b' } }) })
  class ChildDto extends ParentDto {}
  @Serializer(() => Book, { scope: undefined })
  class LiftedDto extends ParentDto {}
  @Serializer(() => Author)
  class ShelfDto {
    @Nested(() => ChildDto) books;
  }
  const titles = async (app: TestApp) => {
    const [a, b] = await app.seed(Tag, { name: 'a' }, { name: 'b' });
    const [author] = await app.seed(Author, { name: 'A' });
    const books = await app.seed(
      Book,
      ...[[a], [b], [a, b]].map((tags) => ({
        title: tags.map(({ name }) => name).join(''),
        tags,
        author,
      })),
    );
    const lists = [
      (await app.serializer.page(ChildDto)).results,
      (await app.serializer.render(ShelfDto, author)).books,
      await app.serializer.render(LiftedDto, books),
    ];
    return lists.map((rows) => rows.map(({ title }) => title).join());
  };

  it("adds to its parent's, on the same property too", async () => {
    expect(await titles(strict)).toEqual(['ab', 'ab', 'a,ab']);
    expect(await titles(lax)).toEqual(['b,ab', 'b,ab', 'a,b,ab']);
  });
});

describe('nesting an unscoped DTO of a scoped entity', () => {
  @Serializer(() => Book)
  class TitleDto {
    @Field() title;
  }
  const titles = async (app: TestApp, options) => {
    @Serializer(() => Author)
    class AuthorDto {
      @Nested(() => TitleDto, options) books;
    }
    const [author] = await app.seed(Author, { name: 'A' });
    await app.seed(Book, { title: 'Out', author }, { title: 'Draft', draft: true, author });
    return (await app.serializer.render(AuthorDto, author)).books.map(({ title }) => title);
  };

  it('has to say whose scope applies', async () => {
    await expect(titles(strict, {})).rejects.toThrow(
      /AuthorDto.books: .* TitleDto does not.*'unscoped'/,
    );
    expect(await titles(strict, { serializer: () => BookDto })).toEqual(['Out']);
    expect(await titles(strict, { serializer: 'unscoped' })).toEqual(['Out', 'Draft']);
    expect(await titles(lax, {})).toEqual(['Out', 'Draft']);
  });
});

describe('a field that is hidden for reading', () => {
  @Serializer(() => Reader)
  class SecretDto {
    @Field() @HiddenFor('list') name;
    @Field() @HiddenFor('list', 'retrieve') password;
    @Field() @HiddenFor(({ action }) => action === 'retrieve') active;
    @Field() @HiddenFor({ except: ['create'] }) id;
  }
  const keys = async (app: TestApp, action) => {
    const reader = await app.serializer.create(SecretDto, {
      name: action,
      password: 'p',
      active: false,
    });
    expect(await app.db.findOneBy(Reader, { name: action })).toMatchObject({
      password: 'p',
      active: false,
    });
    return Object.keys(await app.serializer.render(SecretDto, reader, { action }));
  };

  it('is written, and shown in no response', async () => {
    expect(await keys(strict, 'update')).toEqual(['name']);
    expect(await keys(strict, 'destroy')).toEqual(['name']);
    expect(await keys(lax, 'update')).toEqual(['name', 'password', 'active']);
  });

  it('is shown where its rule names the action', async () => {
    expect(await keys(strict, 'create')).toEqual(['name', 'id']);
    expect(await keys(strict, 'reveal')).toEqual(['name', 'active']);
  });
});

describe('a misspelt property in a scope', () => {
  it.each<[string, object, object | undefined]>([
    ['a reference', { scope: () => ({ nmae: 'a' }) }, { tags: ['a'] }],
    ['get-or-create', { scope: () => ({ nmae: 'a' }), create: true }, { tags: ['new'] }],
    ['a related row', { scope: async () => [{ books: { nmae: 'a' } }] }, { tags: { add: ['a'] } }],
    ['a filter', { filter: () => ({ nmae: undefined }) }, undefined],
  ])('is named for %s', async (_, options, body) => {
    @Serializer(() => Book)
    class TaggedDto {
      @SlugRelated('name', options) tags;
    }
    await lax.seed(Tag, { name: 'a' });
    const [book] = await lax.seed(Book, { title: 'T' });
    const error: any = await lax.unchanging<unknown>(() =>
      (body
        ? lax.serializer.update(TaggedDto, book, body)
        : lax.serializer.render(TaggedDto, book)
      ).catch((thrown) => thrown),
    );
    expect(error).toBeInstanceOf(SerializerConfigError);
    expect(error.message).toMatch(
      body ? /^TaggedDto.tags: .*no property "nmae"/ : /no property "nmae"/,
    );
  });
});

describe('at boot', () => {
  async function warningsOf(setup: Setup) {
    const app = new TestApp();
    const warnings: string[] = [];
    const ignore = () => undefined;
    const logger = { log: ignore, error: ignore, warn: (text) => warnings.push(text) };
    try {
      await app.start({ entities: SHOP, configure: (nest) => nest.useLogger(logger), ...setup });
    } finally {
      await app.stop();
      Logger.overrideLogger(false);
    }
    return warnings.filter((text) => !text.includes('have no index'));
  }
  const resource = (dto, options?) => {
    @Controller(dto.name)
    class Rows extends ResourceController(dto, options) {}
    return Rows;
  };
  const owning = (options) => {
    @Serializer(() => Chapter, options)
    class ChapterDto {
      @Field() position;
    }
    @Serializer(() => Book)
    class OwnerDto {
      @Nested(() => ChapterDto, { owned: true }) chapters;
    }
    return [resource(OwnerDto), resource(ChapterDto, { allow: () => false })];
  };
  const handling = (parameter: ParameterDecorator, dto: any = BookDto) => {
    @Controller('own')
    @UseSerializer(BookDto)
    class Own {
      @Get() @UseSerializer(dto) send(@parameter _response) {}
    }
    return Own;
  };
  const options = { strict: true };

  it("refuses owned rows that only a controller's allow protects", async () => {
    await expect(warningsOf({ options, controllers: owning({}) })).rejects.toThrow(
      /OwnerDto.chapters: .*`allow` of Rows.*@Serializer of ChapterDto/,
    );
    expect(await warningsOf({ options, controllers: owning({ allow: () => false }) })).toEqual([]);
  });

  it('refuses a handler that sends its own response', async () => {
    for (const parameter of [Res(), Next()])
      await expect(warningsOf({ options, controllers: [handling(parameter)] })).rejects.toThrow(
        /Own.send: .*passthrough/,
      );
    const controllers = [handling(Res({ passthrough: true })), handling(Res(), null)];
    expect(await warningsOf({ options, controllers })).toEqual([]);
  });

  it('warns once of all that strict would change, unless it is set', async () => {
    @Serializer(() => Book)
    class PartialDto extends mappedTypes.PartialType(BookDto) {}
    @Serializer(() => Book, { scope: () => ({}) })
    class WiderDto extends BookDto {}
    @Serializer(() => Book)
    class TitleDto {
      @Field() title;
    }
    @Serializer(() => Author)
    class WriterDto {
      @Field() @HiddenFor('list', 'retrieve') name;
      @Nested(() => TitleDto) books;
    }
    @Serializer(() => Cover, { scope: () => ({}) })
    class OnlyReadDto {}
    const controllers = [
      ...[PartialDto, WiderDto, WriterDto].map((dto) => resource(dto)),
      resource(OnlyReadDto, { only: ['list'] }),
      ...owning({}),
      handling(Res()),
    ];
    const [warning, ...others] = await warningsOf({ controllers });
    expect(others).toEqual([]);
    expect(warning.split('\n- ').slice(1)).toEqual(
      [
        /^PartialDto: its mapped type would carry .* BookDto/,
        /^WiderDto: its `scope` would add to its parent's/,
        /^WiderDto: a write that leaves a row outside/,
        /^WiderDto.tags: get-or-create would trim/,
        /^WriterDto.books: the app would not start/,
        /^WriterDto.name: .* left out of the response to a write/,
        /^OwnerDto.chapters: the app would not start/,
        /^Own.send: the app would not start/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect(await warningsOf({ controllers, options: { strict: false } })).toEqual([]);
  });
});
