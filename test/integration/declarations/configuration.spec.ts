import { Controller, Get, Post } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import { IsString } from 'class-validator';
import {
  Action,
  Aggregate,
  Computed,
  Field,
  HiddenFor,
  Hyperlinked,
  Input,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
  SerializerConfigError,
  SlugRelated,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { TestApp, useApp } from '../../support/app.js';
import { Author, Book, Chapter, Cover, SHOP, Tag } from '../../support/shop.js';

const app = useApp({ entities: SHOP });

@Serializer(() => Cover, { scope: () => ({}) })
class CoverDto {
  @Field() id;
}

@Serializer(() => Tag)
class TagDto {
  @Field() id;
}

function bookDto(properties: Record<string, PropertyDecorator[]>, options = {}) {
  class Faulty {}
  for (const [name, decorators] of Object.entries(properties)) {
    for (const decorate of decorators) decorate(Faulty.prototype, name);
  }
  Serializer(() => Book, options)(Faulty);
  return Faulty;
}

it.each<[string, PropertyDecorator[], RegExp]>([
  ['titel', [Field()], /Book has no column or getter "titel". Use one of: id, title/],
  ['title', [Field(), HiddenFor('lsit')], /"lsit" is not an action. Use one of: list/],
  ['title', [Field(), ReadOnly({ except: ['craete'] })], /"craete" is not an action/],
  ['title', [Field(), HiddenFor({ except: 5 } as any)], /is no occasion/],
  ['title', [Field(), HiddenFor({ exept: ['list'] } as any)], /is no occasion/],
  ['title', [Field({ byAction: { updat: {} } })], /"updat" is not an action/],
  ['title', [Field(), IsString({ groups: ['craete'] })], /"craete" is not an action/],
  ['title', [Field({ requierd: true } as any)], /"requierd" is not an option/],
  ['title', [Field({ filter: () => ({}) })], /`filter` has no meaning/],
  ['title', [Field({ source: 'title.x' })], /not a JSON column/],
  ['title', [Field({ validate: 'x' as any })], /`validate` is not a function/],
  ['title', [Field({ byAction: { create: { source: 5 as any } } })], /`source` is not a string/],
  ['title', [Field({ schema: {} as any })], /`schema` is not a Standard Schema/],
  ['title', [Field(), Computed(() => 1)], /it has both @Computed and @Field/],
  ['label', [Computed('x' as any)], /Write it like @Computed/],
  ['tags', [Nested(TagDto as any)], /Write it like @Nested\(\(\) =>/],
  ['tags', [SlugRelated('name', { serializer: TagDto as any })], /`serializer` is not a function/],
  ['colour', [Computed(() => 1, { needs: ['cover.book'] })], /no relation "book". There is none/],
  ['author', [Field()], /is an object, not a value. Use @Nested/],
  ['autor', [PrimaryKeyRelated()], /Book has no relation "autor". Use one of: author/],
  ['autor', [Hyperlinked('/authors/:id')], /Book has no relation "autor"/],
  ['author', [Hyperlinked('/authors/:key')], /no column "key"/],
  ['author', [SlugRelated('nmae')], /Author has no column "nmae". Use one of: id, name/],
  ['author', [SlugRelated('name', { create: true })], /needs a unique index over Author.name/],
  ['author', [PrimaryKeyRelated({ create: true })], /cannot make a row/],
  ['author', [Nested(() => TagDto)], /TagDto is not a DTO of Author/],
  ['author', [Nested(() => undefined as any)], /undefined. Check the import/],
  ['author', [PrimaryKeyRelated({ limit: 1 })], /the relation is to one row/],
  [
    'tags',
    [Nested(() => TagDto, { byAction: { list: { orderBy: { nmae: 'ASC' } } } })],
    /`orderBy` names "nmae"/,
  ],
  ['tags', [Nested(() => TagDto, { lookup: 'nmae' })], /`lookup` names "nmae"/],
  [
    'tags',
    [Nested(() => TagDto, { owned: true, scope: () => ({}) })],
    /owned rows are not references/,
  ],
  ['tags', [Nested(() => TagDto, { onOmit: 'drop' as any })], /Use one of: delete/],
  [
    'tags',
    [SlugRelated('name', { serializer: () => CoverDto })],
    /CoverDto, is for another entity/,
  ],
  ['count', [Aggregate('count', 'tagz')], /"tagz" is not a relation/],
  ['total', [Aggregate('sum', 'tags.name')], /sum cannot be taken/],
  ['label', [Computed(() => 1, { needs: ['author.boks'] })], /Author has no relation "boks"/],
  [
    'cover',
    [PrimaryKeyRelated()],
    /CoverDto limits with a scope. Add `serializer: \(\) => CoverDto`/,
  ],
  ['colour', [Field({ source: 'cover.colour' })], /CoverDto limits with a scope/],
  ['covered', [Aggregate('exists', 'cover')], /CoverDto limits with a scope/],
])(
  'names the class, the property, the cause and the remedy: %s, case %#',
  async (name, decorators, message) => {
    const error = await app.serializer
      .render(bookDto({ [name]: decorators }), [])
      .catch((thrown) => thrown);
    expect(error).toBeInstanceOf(SerializerConfigError);
    expect(error.message).toMatch(new RegExp(`^Faulty.${name}: `));
    expect(error.message).toMatch(message);
  },
);

it('refuses mistakes that span fields, DTOs and calls', async () => {
  @Serializer(() => Author)
  class AuthorDto {
    @Nested(() => Cyclic) books;
  }
  const Cyclic = bookDto({ author: [Nested(() => AuthorDto)] });
  const fine = bookDto({ title: [Field()] });
  const render = (dto, call = {}) => expect(app.serializer.render(dto, [], call)).rejects;
  await render(Cyclic).toThrow(
    /nests itself without end \(Faulty.author, then AuthorDto.books\). Give .* `depth`/,
  );
  await render(bookDto({ title: [Field()], name: [Field({ source: 'title' })] })).toThrow(
    /writes the same thing as "title"/,
  );
  await render(bookDto({ tags: [Nested(() => TagDto, { omit: ['nmae' as any] })] })).toThrow(
    /TagDto: it has no field "nmae"/,
  );
  await render(bookDto({}, { scpoe: () => ({}) })).toThrow(/"scpoe" is not an option/);
  await render(class Bare {}).toThrow(/Bare: it has no @Serializer/);
  await render(fine, { action: 'pubilsh' }).toThrow(/"pubilsh" is not an action/);
  await render(fine, { fields: { titel: { hidden: true } } }).toThrow(/no field "titel"/);
  await render(bookDto({ title: [Field(), HiddenFor(async () => false)] })).toThrow(
    /returned a promise/,
  );
});

describe('at boot', () => {
  @Serializer(() => Chapter)
  class ChapterDto {
    @Field() title;
  }
  const resource = (options, path = 'x', dto: any = ChapterDto) => {
    @Controller(path)
    class Resource extends ResourceController(dto, options) {}
    return Resource;
  };
  @Controller()
  @UseSerializer(TagDto)
  class Misnamed {
    @Get() @Action('pubilsh') list() {}
  }
  @Controller()
  class Unbound {
    @Post() create(@Input() _input) {}
  }
  const parent = { dto: bookDto({}), relation: 'book', param: 'bookId' };

  it.each([
    [resource({}, 'x', bookDto({ title: [Field(), HiddenFor('lsit')] })), /Faulty.title: "lsit"/],
    [Misnamed, /Misnamed.list: "pubilsh" is not an action/],
    [Unbound, /Unbound.create: .* Add @UseSerializer/],
    [resource({ filters: ['titel'] }), /`filters` names "titel"/],
    [resource({ envelope: 'data' }), /^Resource.\w+.envelope: it is not an object/],
    [resource({ filters: { by: { path: 5 } } }), /`path` is not a string/],
    [resource({ toggles: { like: null } }), /its options are not an object/],
    [resource({ lookup: 'title' }), /Chapter.title is not unique/],
    [resource({ createOnPut: true }), /a key that the database counts/],
    [resource({ parent }), /its path needs a ":bookId"/],
    [
      resource({ parent: { ...parent, relation: 'editor' } }, ':bookId'),
      /Chapter.editor does not point at/,
    ],
  ])('stops the app: case %#', async (controller, message) => {
    const broken = new TestApp();
    await expect(
      broken.start({ entities: SHOP, controllers: [controller] }).finally(() => broken.stop()),
    ).rejects.toThrow(message);
  });

  it('reports them all from a document that is made before the app starts', async () => {
    const controllers = ['titel', 'prize'].map((name) =>
      resource({}, name, bookDto({ [name]: [Field()] })),
    );
    const configure = (nest) => createSerializerDocument(nest, new DocumentBuilder().build());
    const broken = new TestApp();
    await expect(
      broken.start({ entities: SHOP, controllers, configure }).finally(() => broken.stop()),
    ).rejects.toThrow(/Faulty.titel[^]*Faulty.prize/);
  });

  it('reports every mistake at once, by DTO, and none that only follows from another', async () => {
    @Serializer(() => Author, { beforeSave: 'x' as any })
    class Inner {
      @Field() nmae;
    }
    const Outer = bookDto({
      titel: [Field({ requierd: true } as any), HiddenFor('lsit')],
      isbn: [Field({ required: 'yes' as any })],
      autor: [Nested(() => Inner)],
    });
    const controllers = [
      resource({ filters: ['titel', 'prize'], search: 'isbn', alow: true }, 'a', Outer),
      resource({ lookup: 'title', only: ['retrieve', 'lsit'] }),
      resource({ lookup: 'title' }),
      Misnamed,
    ];
    const options: any = { user: 'x', naming: 'kebab', limits: { depth: 'deep' } };
    const broken = new TestApp();
    const error = await broken
      .start({ entities: SHOP, controllers, options })
      .catch((thrown) => thrown);
    await expect(broken.serializer.render(TagDto, [])).rejects.toThrow('`user` is not a function');
    await broken.stop();
    expect(error).toBeInstanceOf(SerializerConfigError);
    const [heading, ...groups] = error.message.split('\n\n');
    const causes = groups.map((group) =>
      group.split('\n').map((line) => line.replace(/^ {2}- |\. [A-Z].*/g, '')),
    );
    expect(heading).toBe('There are 16 mistakes in the configuration.');
    expect(Object.fromEntries(causes.map(([owner, ...lines]) => [owner, lines]))).toEqual({
      RelationalSerializerModule: [
        'RelationalSerializerModule: `user` is not a function',
        "RelationalSerializerModule: `naming` is not 'snake_case', or a function",
        'RelationalSerializerModule.limits: `depth` is not a number',
      ],
      Faulty: [
        'ResourceController(Faulty): `search` is not a list of strings',
        'ResourceController(Faulty): "alow" is not an option here',
        'Faulty.titel: "requierd" is not an option here',
        'Faulty.titel: Book has no column or getter "titel"',
        'Faulty.titel: "lsit" is not an action',
        'Faulty.isbn: `required` is not true or false',
        'Faulty.autor: Book has no relation "autor"',
        'Faulty: `filters` names "prize", but there is no field "prize"',
      ],
      Inner: [
        'Inner: `beforeSave` is not a function',
        'Inner.nmae: Author has no column or getter "nmae"',
      ],
      ChapterDto: ['ResourceController(ChapterDto): `only` names "lsit"'],
      Resource: [expect.stringContaining('Chapter.title is not unique')],
      Misnamed: ['Misnamed.list: "pubilsh" is not an action'],
    });
  });
});

it('refuses an option of the wrong type, even one that would work', async () => {
  const Dto = bookDto({ isbn: [Field({ required: 1 as any })] });
  await expect(app.serializer.validate(Dto, {})).rejects.toThrow(
    'Faulty.isbn: `required` is not true or false',
  );
});
