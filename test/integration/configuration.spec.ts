import { Controller, Get, Post } from '@nestjs/common';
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
import { TestApp, useApp } from '../support/app.js';
import { Author, Book, Chapter, Cover, SHOP, Tag } from '../support/shop.js';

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
  ['title', [Field(), HiddenFor({ exept: ['list'] } as any)], /is no occasion/],
  ['title', [Field({ byAction: { updat: {} } })], /"updat" is not an action/],
  ['title', [Field(), IsString({ groups: ['craete'] })], /"craete" is not an action/],
  ['title', [Field({ requierd: true } as any)], /"requierd" is not an option/],
  ['title', [Field({ filter: () => ({}) })], /`filter` has no meaning/],
  ['title', [Field({ source: 'title.x' })], /not a JSON column/],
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
});
