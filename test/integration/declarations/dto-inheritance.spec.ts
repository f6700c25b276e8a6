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
import { TestApp, useApp, type Setup } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { Author, Book, Chapter, Reader, SHOP, Tag } from '../../support/shop.js';

const app = useApp({ entities: SHOP, options: { actions: ['reveal'] } });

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
    @Serializer(() => Book, { scope: everyRow, ...options })
    class Derived extends base {}
    return Derived;
  };
  const shown = { id: 1, title: 'Old', isbn: 'kept', tags: [], letters: 3 };
  let book, draft;
  beforeEach(async () => {
    [book, draft] = await app.seed(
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
    expect(await app.serializer.render(dto, [book, draft])).toEqual([expected]);
    await app.serializer.update(dto, book, { title: 'New', isbn: 'changed' });
    expect(await app.stored('book', 'id', 'title', 'isbn')).toEqual([
      [1, 'New', 'kept'],
      [2, 'D', null],
    ]);
    expect(await app.refused(() => app.serializer.update(dto, book, { title: 'x' }))).toEqual([
      'title minLength',
    ]);
  });

  it('needs no @Serializer of its own', async () => {
    class Bare extends PickType(BookDto, ['isbn']) {}
    expect(await app.serializer.render(Bare, [book, draft])).toEqual([{ isbn: 'kept' }]);
  });

  it('makes fields optional under PartialType alone', async () => {
    @Serializer(() => Book, { scope: everyRow })
    class Titled {
      @Field() title;
    }
    const update = (base) => app.serializer.update(serialized(base), book, {});
    expect(await app.refused(() => update(PickType(Titled, ['title'])))).toEqual([
      'title required',
    ]);
    expect(await update(PickType(PartialType(Titled), ['title']))).toMatchObject({ title: 'Old' });
  });

  it("keeps a subclass's rule, and lets an omitted field be declared afresh", async () => {
    class Frozen extends Open {
      @ReadOnly() declare isbn;
    }
    await app.serializer.update(serialized(IntersectionType(Frozen, class {})), book, {
      isbn: 'no',
    });
    expect(await app.db.findOneBy(Book, { id: 1 })).toMatchObject({ isbn: 'kept' });
    const afresh = serialized(IntersectionType(OmitType(BookDto, ['isbn']), Open));
    expect(await app.serializer.update(afresh, book, { title: 'Old', isbn: 'yes' })).toMatchObject({
      isbn: 'yes',
    });
  });

  it('runs the hooks of both sides of an intersection', async () => {
    const refusing = (text) =>
      serialized(Open, { validate: ({ isbn }) => (isbn === text ? 'no' : undefined) });
    const dto = serialized(IntersectionType(refusing('a'), refusing('b')));
    for (const isbn of ['a', 'b'])
      expect(await app.refused(() => app.serializer.update(dto, book, { isbn }))).toEqual([
        'invalid',
      ]);
    expect(await app.serializer.update(dto, book, { isbn: 'c' })).toMatchObject({ isbn: 'c' });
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
  const titles = async () => {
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
    expect(await titles()).toEqual(['ab', 'ab', 'a,ab']);
  });
});

describe('nesting an unscoped DTO of a scoped entity', () => {
  @Serializer(() => Book)
  class TitleDto {
    @Field() title;
  }
  const titles = async (options) => {
    @Serializer(() => Author)
    class AuthorDto {
      @Nested(() => TitleDto, options) books;
    }
    const [author] = await app.seed(Author, { name: 'A' });
    await app.seed(Book, { title: 'Out', author }, { title: 'Draft', draft: true, author });
    return (await app.serializer.render(AuthorDto, author)).books.map(({ title }) => title);
  };

  it('has to say whose scope applies', async () => {
    await expect(titles({})).rejects.toThrow(/AuthorDto.books: .* TitleDto does not.*'unscoped'/);
    expect(await titles({ serializer: () => BookDto })).toEqual(['Out']);
    expect(await titles({ serializer: 'unscoped' })).toEqual(['Out', 'Draft']);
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
  const keys = async (action) => {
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
    expect(await keys('update')).toEqual(['name']);
    expect(await keys('destroy')).toEqual(['name']);
  });

  it('is shown where its rule names the action', async () => {
    expect(await keys('create')).toEqual(['name', 'id']);
    expect(await keys('reveal')).toEqual(['name', 'active']);
  });
});

describe('a misspelt property in a scope', () => {
  it.each<[string, object, object | undefined]>([
    ['a reference', { scope: () => ({ nmae: 'a' }) }, { tags: ['a'] }],
    ['get-or-create', { scope: () => ({ nmae: 'a' }), create: true }, { tags: ['new'] }],
    ['a related row', { scope: async () => [{ books: { nmae: 'a' } }] }, { tags: { add: ['a'] } }],
    ['a filter', { filter: () => ({ nmae: undefined }) }, undefined],
  ])('is named for %s', async (_, options, body) => {
    @Serializer(() => Book, { scope: everyRow })
    class TaggedDto {
      @SlugRelated('name', options) tags;
    }
    await app.seed(Tag, { name: 'a' });
    const [book] = await app.seed(Book, { title: 'T' });
    const error: any = await app.unchanging<unknown>(() =>
      (body
        ? app.serializer.update(TaggedDto, book, body)
        : app.serializer.render(TaggedDto, book)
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
      @Field() id;
    }
    @Serializer(() => Book, { scope: everyRow })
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

  it("refuses owned rows that only a controller's allow protects", async () => {
    await expect(warningsOf({ controllers: owning({}) })).rejects.toThrow(
      /OwnerDto.chapters: .*`allow` of Rows.*@Serializer of ChapterDto/,
    );
    expect(await warningsOf({ controllers: owning({ allow: () => false }) })).toEqual([]);
  });

  it('refuses a handler that sends its own response', async () => {
    for (const parameter of [Res(), Next()])
      await expect(warningsOf({ controllers: [handling(parameter)] })).rejects.toThrow(
        /Own.send: .*passthrough/,
      );
    const controllers = [handling(Res({ passthrough: true })), handling(Res(), null)];
    expect(await warningsOf({ controllers })).toEqual([]);
  });
});
