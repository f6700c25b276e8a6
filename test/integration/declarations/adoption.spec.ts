import { Injectable } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Exclude,
  Expose,
  instanceToPlain,
  plainToInstance,
  Transform,
  Type,
} from 'class-transformer';
import * as rules from 'class-validator';
import {
  decoratorsFor,
  Field,
  RelationalSerializerModule,
  Serializer,
} from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { useApp } from '../../support/app.js';
import { Author, Book, Reader, SHOP } from '../../support/shop.js';

const {
  IsEmail,
  IsInt,
  IsNotEmpty,
  IsOptional,
  IsString,
  MaxLength,
  MinLength,
  ValidateIf,
  ValidateNested,
} = rules;

@rules.ValidatorConstraint({ name: 'isFreeName', async: true })
@Injectable()
class IsFreeName {
  constructor(private readonly dataSource: DataSource) {}
  async validate(name: string) {
    return !(await this.dataSource.manager.existsBy(Author, { name }));
  }
  defaultMessage() {
    return '$property is an author';
  }
}

const app = useApp({
  entities: SHOP,
  providers: [IsFreeName],
  configure: (nest) => rules.useContainer(nest, { fallbackOnErrors: true }),
});
const issuesOf = (dto, body, call = {}) =>
  app.serializer.validate(dto, body, call).then(
    () => [],
    (error) => error.issues ?? Promise.reject(error),
  );

describe('each constraint of class-validator', () => {
  const ARGUMENTS = {
    Equals: ['a'],
    NotEquals: ['a'],
    IsIn: [['a', 5]],
    IsNotIn: [['a', 5]],
    IsEnum: [{ A: 'a' }],
    IsDivisibleBy: [2],
    Min: [3],
    Max: [3],
    MinDate: [new Date(0)],
    MaxDate: [new Date(0)],
    Contains: ['a'],
    NotContains: ['a'],
    IsByteLength: [1, 3],
    Length: [2, 4],
    MinLength: [2],
    MaxLength: [2],
    Matches: [/^a/],
    IsHash: ['md5'],
    IsPassportNumber: ['US'],
    IsPostalCode: ['US'],
    IsIdentityCard: ['ES'],
    IsTaxId: ['en-US'],
    ArrayContains: [['a']],
    ArrayNotContains: [['a']],
    ArrayMinSize: [2],
    ArrayMaxSize: [1],
    IsInstance: [Date],
  };
  const NAMES = Object.keys(rules).filter(
    (name) =>
      name in ARGUMENTS || (/^(Is|Array)[A-Z]\w*[a-z0-9A-Z]$/.test(name) && name !== 'IsOptional'),
  );
  const VALUES = [
    undefined,
    null,
    '',
    'a',
    'ABC',
    '12',
    'a@example.com',
    '2027-03-01',
    '127.0.0.1',
    0,
    5,
    -1.5,
    true,
    [],
    ['a', 'a'],
    { a: 1 },
  ];

  it('is covered', () => expect(NAMES.length).toBeGreaterThan(100));

  it.each(NAMES)('%s judges as class-validator does, in the same words', async (name) => {
    for (const options of [undefined, { each: true }]) {
      @Serializer()
      class Dto {}
      const given = ARGUMENTS[name] ?? Array(Math.max(rules[name].length - 1, 0)).fill(undefined);
      rules[name](...given, ...(name === 'Matches' || options ? [options] : []))(
        Dto.prototype,
        'value',
      );
      for (const value of VALUES) {
        const body = value === undefined ? {} : { value };
        const [theirs] = await rules.validate(plainToInstance(Dto, body));
        const expected = Object.entries(theirs?.constraints ?? {}).map(([code, message]) => ({
          code,
          message,
        }));
        const ours = (await issuesOf(Dto, body)).map(({ code, message }) => ({ code, message }));
        if (value !== undefined && value !== null)
          expect({ value, ours }).toEqual({ value, ours: expected });
        else
          expect(ours.map(({ code }) => code)).toEqual(
            expected.map(() => (value === null ? 'null' : 'required')),
          );
      }
    }
  });
});

describe('an input DTO as Nest users write it today', () => {
  class ChapterInput {
    @IsInt() position: number;
  }
  @Serializer(() => Book)
  class CreateBook {
    @IsString() @Transform(({ value }) => value.trim()) @IsNotEmpty() title: string;
    @IsOptional() @MinLength(3) isbn?: string;
    @ValidateIf((book) => !book.draft) @rules.IsPositive() price: number;
    @rules.IsBoolean() draft: boolean = true;
    @IsOptional()
    @ValidateNested({ each: true })
    @Type(() => ChapterInput)
    chapters: ChapterInput[];
  }

  it('is validated and saved, and shows nothing', async () => {
    const book = await app.serializer.create(CreateBook, {
      title: ' T ',
      chapters: [{ position: '1' }],
    });
    expect(await app.db.findOneBy(Book, { id: 1 })).toMatchObject({ title: 'T', draft: true });
    expect(await app.stored('chapter', 'position', 'bookId')).toEqual([[1, 1]]);
    expect(await app.serializer.render(CreateBook, book)).toEqual({});
  });

  it('is refused for what its rules refuse', async () => {
    const body = { title: ' ', isbn: 'x', draft: false, chapters: [{}] };
    expect((await app.refused(() => app.serializer.create(CreateBook, body))).sort()).toEqual([
      'chapters.0.position required',
      'isbn minLength',
      'price required',
      'title isNotEmpty',
    ]);
    expect(await app.refused(() => app.serializer.create(CreateBook, { title: 5 }))).toEqual([
      'title invalid',
    ]);
  });
});

it('runs injected and async rules, and adds the groups of an action to the rest', async () => {
  @Serializer(() => Reader)
  class Dto {
    @Field() @rules.Validate(IsFreeName) @MaxLength(4) @MinLength(2, { groups: ['update'] }) name;
  }
  await app.seed(Author, { name: 'taken' });
  expect(await app.refused(() => app.serializer.create(Dto, { name: 'taken' }))).toEqual([
    'name maxLength',
    'name isFreeName',
  ]);
  const reader = await app.serializer.create(Dto, { name: 'x' });
  expect(await app.refused(() => app.serializer.update(Dto, reader, { name: 'y' }))).toEqual([
    'name minLength',
  ]);
  expect(await app.refused(() => app.serializer.update(Dto, reader, { name: 'yyyyy' }))).toEqual([
    'name maxLength',
  ]);
});

it('lets the column say what is optional under @Field, and shows a condition the stored values', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Field() draft;
    @Field() @ValidateIf((book) => !book.draft) @MinLength(3) isbn;
  }
  const book = await app.serializer.create(Dto, { title: 'T', draft: true, isbn: null });
  await app.serializer.update(Dto, book, { isbn: 'x' }, { partial: true });
  expect(
    await app.refused(() =>
      app.serializer.update(Dto, book, { title: 'T', draft: false, isbn: 'x' }),
    ),
  ).toEqual(['isbn minLength']);
});

it("shows and reads what class-transformer's decorators say, as it does", async () => {
  @Exclude()
  class Base {
    @Expose({ name: 'e_mail' }) @IsEmail() email: string;
  }
  @Serializer()
  @Exclude()
  class Dto extends Base {
    @Expose() @Transform(({ value }) => value.toUpperCase(), { toPlainOnly: true }) name: string;
    @Expose() @Transform(({ value }) => `${value}!`, { toClassOnly: true }) motto: string;
    @Expose() @Exclude({ toPlainOnly: true }) password: string;
    @Expose({ toPlainOnly: true }) role: string;
    @Expose() @Type(() => Date) since: Date;
    @Expose() get initial() {
      return this.name[0];
    }
    secret: string;
  }
  const row = {
    email: 'a@example.com',
    name: 'ann',
    motto: 'm',
    password: 'p',
    role: 'r',
    since: new Date(0),
    secret: 's',
  };
  expect(await app.serializer.render(Dto, row)).toEqual(
    JSON.parse(JSON.stringify(instanceToPlain(Object.assign(new Dto(), row)))),
  );
  const body = {
    e_mail: 'a@example.com',
    name: 'ann',
    motto: 'm',
    password: 'p',
    role: 'r',
    since: '1970-01-01T00:00:00Z',
  };
  expect(await app.serializer.validate(Dto, body)).toEqual({ ...plainToInstance(Dto, body) });
  expect(await issuesOf(Dto, { ...body, e_mail: 'x' })).toMatchObject([
    { path: ['e_mail'], code: 'isEmail' },
  ]);
});

it('runs a @Transform for input on input only', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() @Transform(({ value }) => `${value}!`, { toClassOnly: true }) name;
  }
  const author = await app.serializer.create(Dto, { name: 'a' });
  const json = await app.serializer.render(Dto, author);
  expect(json).toEqual({ name: 'a!' });
  expect(await app.writes(() => app.serializer.update(Dto, author, json))).toEqual([]);
});

it('reads and writes through the decorators that are bound to an entity', async () => {
  const book = decoratorsFor<Book>();
  @book.Serializer(() => Book)
  class Dto {
    @book.Field() title: string;
    @book.SlugRelated('name', { create: true }) tags: string[];
  }
  const body = { title: 'Frogs', tags: ['pond'] };
  expect(await app.serializer.render(Dto, await app.serializer.create(Dto, body))).toEqual(body);
  expect(await app.stored('tag', 'name')).toEqual(['pond']);
});

describe('an unsupported version', () => {
  it('of Nest is named at boot', async () => {
    const { createDecorator } = Reflector;
    const module = Test.createTestingModule({ imports: [RelationalSerializerModule.forRoot()] });
    Object.assign(Reflector, { createDecorator: undefined });
    try {
      await expect(module.compile()).rejects.toThrow(
        /^@nestjs\/core \d+\.\d+\.\d+: this version is not supported.*Install @nestjs\/core from 10.2/,
      );
    } finally {
      Object.assign(Reflector, { createDecorator });
    }
  });

  it('of TypeORM is named', async () => {
    @Serializer(() => Book)
    class Dto {}
    const old = await new DataSource({
      ...app.dataSource.options,
      synchronize: false,
    }).initialize();
    Object.assign(old.driver, { createQueryRunner: () => ({}) });
    try {
      await expect(app.serializer.page(Dto, {}, { manager: old.manager })).rejects.toThrow(
        /^typeorm \d+\.\d+\.\d+: this version is not supported, as it lacks a query runner's/,
      );
    } finally {
      Reflect.deleteProperty(old.driver, 'createQueryRunner');
      await old.destroy();
    }
  });
});
