import { Field, HiddenFor, Nested, Serializer } from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { DocumentBuilder } from '@nestjs/swagger';
import { ChildEntity, Column, Entity, ManyToOne, TableInheritance } from 'typeorm';
import { TestApp, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';
import { Numbered, resource } from '../../support/recipes.js';
import { get, ids, inUrl, walk } from './helpers.js';

const paging = { style: 'cursor' } as const;
const staff = { id: 1, isStaff: true };
const unlessStaff = () => HiddenFor(({ user }) => !user?.isStaff);
const parametersOf = (app: TestApp, path: string) =>
  Object.fromEntries(
    createSerializerDocument(app.nest, new DocumentBuilder().build()).paths[
      path
    ].get!.parameters!.map((one: any) => [one.name, one.schema]),
  );

describe.each([
  'simple-json',
  ...(IS_POSTGRES ? ['jsonb'] : []),
  ...(IS_MYSQL || IS_POSTGRES ? ['json'] : []),
])('a key in a %s column', (type) => {
  @Entity('member')
  class Member extends Numbered {
    @Column({ type: type as any, nullable: true }) prefs;
    @Column({ type: type as any, nullable: true }) labels;
    @ManyToOne(() => Member) mentor;
    // One narrow character set changes how every expression is compared with text.
    @Column({ default: '', ...(IS_MYSQL && { charset: 'latin1' }) }) legacy: string;
  }

  class PageDto {
    @Field() size: number;
    @Field() @unlessStaff() pin: string;
  }

  @Serializer(() => Member)
  class MemberDto {
    @Field() id;
    @Field({ source: 'prefs.theme' }) theme: string;
    @Field({ source: 'prefs.page.size' }) size: number;
    @Field({ source: 'prefs.beta' }) beta: boolean;
    @Field({ source: 'prefs.seen' }) seen: Date;
    @Field({ source: 'prefs.budget', type: 'decimal' }) budget;
    @Field({ source: 'prefs.any' }) any;
    @Field({ source: 'prefs.tags', type: [String] }) tags;
    @Field({ source: 'prefs.note' }) @unlessStaff() note: string;
    @Nested(() => PageDto, { source: 'prefs.page' }) page;
    @Field({ source: 'mentor.prefs.theme' }) mentorTheme: string;
    @Field() labels;
  }

  const ordering = 'theme size beta seen budget any note page.size page.pin mentorTheme'.split(' ');
  const filters = [...ordering, 'tags', 'labels', 'labels.main'];
  const app = new TestApp();
  beforeAll(async () => {
    await app.start({
      entities: [Member],
      controllers: [
        resource('members', MemberDto, {
          only: ['list'],
          filters,
          ordering,
          search: ['theme', 'note'],
        }),
        resource('feed', MemberDto, { only: ['list'], ordering, paging }),
      ],
    });
    const first = { theme: 'Café 😀', page: { size: 10, pin: '1' }, beta: true, note: 'x' };
    const second = { theme: 'dark', page: { size: 9.5 }, beta: false, tags: ['Red', 'blue'] };
    await app.seed(
      Member,
      {
        prefs: {
          ...first,
          seen: '2027-03-01T09:30:00.000Z',
          budget: '10.50',
          any: 5,
          tags: ['red', 'blue'],
        },
        labels: [5, 'a "b"', true],
      },
      {
        prefs: { ...second, seen: '2026-03-01T09:30:00.000Z', budget: '9.00', any: ['x'] },
        labels: ['5', 1],
        mentor: { id: 1 },
      },
      {
        prefs: { theme: null, page: { size: 'big' }, tags: 'red', any: true },
        labels: { main: 'a' },
      },
      { prefs: { theme: 'null', any: 'word' }, labels: 5 },
      { labels: [['a'], [5], { a: 'a' }] },
    );
  });
  afterAll(() => app.stop());

  it('filters by the type of its field', async () => {
    const expected = {
      [`theme=${inUrl('Café 😀')}`]: [1],
      'theme=dark&theme=null': [2, 4],
      'theme=DARK': [],
      'theme__ne=dark': [1, 3, 4, 5],
      'theme__isnull=true': [3, 5],
      'theme__contains=AR': [2],
      [`search=${inUrl('café')}`]: [1],
      'size=9.5': [2],
      'size__gt=9.5': [1],
      'size__lte=10': [1, 2],
      'page.size__lt=10': [2],
      'beta=true': [1],
      'beta=false': [2],
      'seen=2027-03-01T10:30%2B01:00': [1],
      'seen__lt=2027-01-01': [2],
      'budget=10.5': [1],
      'budget__lt=10': [2],
      'any=5&any=true&any=word': [1, 3, 4],
      'mentorTheme__startswith=caf': [2],
      'labels.main=a': [3],
      [`tags=${inUrl(['red', 'blue'])}`]: [1],
      'tags__has=red': [1],
      'tags__has=blue': [1, 2],
      'tags__has=blue&tags__has=Red': [2],
      'any__has=x': [2],
      'labels__has=5': [1, 2],
      'labels__has=true': [1],
      'labels__has=1.0': [2],
      [`labels__has=${inUrl('a "b"')}`]: [1],
      'labels__has=a': [],
    };
    const found = {};
    for (const query in expected) found[query] = await ids(app, `/members?fields=id&${query}`);
    expect(found).toEqual(expected);
    expect(await app.refused(() => app.send('GET /members?size=big&labels__has={}'))).toEqual([
      'size invalid',
      'labels__has invalid',
    ]);
  });

  it('sorts by the type of its field, by offset and by cursor', async () => {
    const expected = {
      '-theme': [4, 2, 1, 3, 5],
      size: [2, 1, 3, 4, 5],
      '-page.size': [1, 2, 3, 4, 5],
      beta: [2, 1, 3, 4, 5],
      seen: [2, 1, 3, 4, 5],
      budget: [2, 1, 3, 4, 5],
      mentorTheme: [2, 1, 3, 4, 5],
    };
    for (const [key, order] of Object.entries(expected)) {
      const query = `fields=id&ordering=${key}`;
      const offset = await ids(app, `/members?${query}`);
      expect({ key, offset, ...(await walk(app, `/feed?${query}&limit=1`)) }).toEqual({
        key,
        offset: order,
        forwards: order,
        backwards: order,
      });
    }
  });

  it('is closed to a user who does not see it', async () => {
    for (const query of ['note=x', 'page.pin=1', 'ordering=note', 'ordering=page.pin']) {
      expect((await app.send(`GET /members?${query}`)).status).toBe(400);
      expect((await ids(app, `/members?fields=id&${query}`, staff))[0]).toBe(1);
    }
    expect(await ids(app, '/members?fields=id&search=x')).toEqual([]);
    expect(await ids(app, '/members?fields=id&search=x', staff)).toEqual([1]);
    expect(await app.refused(() => app.send('GET /members?codes__has=a'))).toEqual([
      'codes__has unknown_field',
    ]);
  });

  it('is in OpenAPI', () => {
    const parameters = parametersOf(app, '/members');
    expect(parameters).toMatchObject({
      size__gte: { type: 'number' },
      theme__isnull: { type: 'boolean' },
      tags__has: { type: 'array', items: { type: 'string' } },
    });
    expect(Object.keys(parameters).filter((name) => name.endsWith('__has'))).toEqual(
      ['any', 'tags', 'labels', 'labels.main'].map((name) => `${name}__has`),
    );
  });
});

describe('a key in JSON that other code has stored', () => {
  @Entity('note')
  class Note extends Numbered {
    @Column({ type: IS_POSTGRES || IS_MYSQL ? 'json' : 'simple-json' }) doc;
  }
  @Serializer(() => Note)
  class NoteDto {
    @Field() id;
    @Field({ source: 'doc.value' }) number: number;
    @Field({ source: 'doc.value' }) flag: boolean;
    @Field({ source: 'doc.value' }) at: Date;
  }
  const paths = ['number', 'flag', 'at'];
  const app = useApp({
    entities: [Note],
    controllers: [
      resource('notes', NoteDto, { only: ['list'], filters: paths, ordering: paths, paging }),
    ],
    orm: IS_POSTGRES ? { extra: { options: '-c timezone=Asia/Tokyo' } } : {},
  });
  const store = (values: unknown[]) =>
    app.seed(Note, ...values.map((value) => ({ doc: { value } })));

  it('is found as the number or the boolean that is shown', async () => {
    await store([7, '7', ' +7 ', '.5', 0, '0', '', 1, true, false, 'true', 'false', null, {}, [1]]);
    const { results } = await get(app, '/notes');
    for (const name of ['number', 'flag']) {
      const shown = results.map((row) => (typeof row[name] === 'object' ? null : row[name]));
      for (const value of new Set(shown)) {
        const expected = shown.flatMap((one, at) => (one === value ? at + 1 : []));
        const found = await ids(app, `/notes?${name}=${value}`);
        expect({ name, value, found }).toEqual({ name, value, found: expected });
      }
    }
  });

  it('is found and sorted as an instant, in any zone and with any digits', async () => {
    const instants = [
      '2020-01-01T00:00:00Z',
      '2020-01-01T01:00:00+02:00',
      '2019-12-31T18:30:00.000-05:30',
      '2020-01-01',
      '2020-01-01 00:00:00.1239999',
      '2020-01-01T02:00:00.123+0200',
      '2019-12-31T23:30-01',
      '2020-02-29T00:00:00.5Z',
    ];
    await store([...instants, '2021-02-29T00:00:00Z', '2020-01-01T25:00:00Z', 'now', 2459000]);
    const found: number[][] = [];
    for (const { at } of (await get(app, '/notes?at__isnull=false')).results)
      found.push(await ids(app, `/notes?at=${inUrl(at)}`));
    const [midnight, day] = [
      [1, 3, 4],
      [1, 3, 4, 5, 6, 7],
    ];
    expect(found).toEqual([midnight, [2], midnight, day, [5, 6], [5, 6], [7], [8]]);
    expect(await ids(app, '/notes?at__gt=2020-01-01T00:00:00Z')).toEqual([5, 6, 7, 8]);
    expect(await ids(app, '/notes?at__gt=2020-01-01')).toEqual([8]);
    const order = [2, 1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12];
    expect(await walk(app, '/notes?ordering=at&limit=3')).toEqual({
      forwards: order,
      backwards: order,
    });
  });
});

describe('an item of a list', () => {
  const at = '2027-03-01T09:30:00.123Z';
  const lists: Record<string, [object, unknown, unknown]> = {
    joined: [{ type: 'simple-array' }, 'red', 'dark red'],
    wild: [{ type: 'simple-array' }, 'r_%', 'red'],
    ...(IS_MYSQL && {
      set: [{ type: 'set', enum: ['red', 'dark red'] }, 'red', 'dark red'],
      latin: [{ type: 'simple-array', charset: 'latin1' }, 'café', 'tea'],
    }),
    ...(IS_POSTGRES && {
      words: [{ type: 'varchar', array: true }, 'a,"b"', 'a'],
      numbers: [{ type: 'int', array: true }, 1, 11],
      big: [{ type: 'bigint', array: true }, '9007199254740993', '9007199254740992'],
      floats: [{ type: 'real', array: true }, 4.3, 4.4],
      choices: [{ type: 'enum', enum: ['a', 'b'], array: true }, 'a', 'b'],
      instants: [{ type: 'timestamptz', array: true }, at, '2027-03-01T09:30:00.124Z'],
    }),
  };
  @Entity('post')
  class Post extends Numbered {}
  @Serializer(() => Post)
  class PostDto {
    @Field() id;
  }
  for (const [name, [options]] of Object.entries(lists)) {
    Column({ ...options, nullable: true })(Post.prototype, name);
    Field()(PostDto.prototype, name);
  }
  const app = useApp({
    entities: [Post],
    controllers: [resource('posts', PostDto, { filters: Object.keys(lists) })],
  });

  it.each(Object.keys(lists))('is found whole in %s', async (name) => {
    const [, item, other] = lists[name];
    const rows = [[item], [other], [other, item], [], null].map((list) => ({ [name]: list }));
    for (const row of rows) expect((await app.send('POST /posts', row)).status).toBe(201);
    const has = (value) => `${name}__has=${inUrl(value)}`;
    expect(await ids(app, `/posts?${has(item)}`)).toEqual([1, 3]);
    expect(await ids(app, `/posts?${has(item)}&${has(other)}`)).toEqual([3]);
  });

  it('is refused if the list cannot hold it', async () => {
    expect(await app.refused(() => app.send('GET /posts?joined__has=a,b'))).toEqual([
      'joined__has invalid',
    ]);
  });
});

describe('the kind of a DTO with variants', () => {
  @Entity('pet')
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Pet extends Numbered {
    @ManyToOne(() => Pet) friend;
  }
  @ChildEntity('cat')
  class Cat extends Pet {}
  @ChildEntity('dog')
  class Dog extends Pet {}

  @Serializer(() => Pet, { variants: () => [CatDto, DogDto] })
  class PetDto {
    @Field() id;
    @Nested(() => PetDto, { depth: 1 }) @unlessStaff() friend;
  }
  @Serializer(() => Cat)
  class CatDto extends PetDto {}
  @Serializer(() => Dog)
  class DogDto extends PetDto {}

  const paths = ['kind', 'friend.kind'];
  const app = useApp({
    entities: [Pet, Cat, Dog],
    controllers: [
      resource('pets', PetDto, { only: ['list'], filters: paths, ordering: paths, paging }),
    ],
  });

  it('filters and sorts, where the user sees it', async () => {
    await app.seed(Dog, {});
    await app.seed(Cat, { friend: { id: 1 } });
    await app.seed(Dog, { friend: { id: 2 } });
    expect((await get(app, '/pets?kind=cat')).results).toEqual([{ id: 2, kind: 'cat' }]);
    expect(await ids(app, '/pets?kind__ne=cat')).toEqual([1, 3]);
    expect(await ids(app, '/pets?friend.kind=cat', staff)).toEqual([3]);
    expect(await ids(app, '/pets?ordering=friend.kind', staff)).toEqual([3, 2, 1]);
    expect(await walk(app, '/pets?ordering=-kind&limit=1')).toEqual({
      forwards: [1, 3, 2],
      backwards: [1, 3, 2],
    });
    expect(await app.refused(() => app.send('GET /pets?kind=fish&friend.kind=cat'))).toEqual([
      'kind invalid_choice',
      'friend.kind unknown_field',
    ]);
    expect(parametersOf(app, '/pets').kind.items.enum.toSorted()).toEqual(['Pet', 'cat', 'dog']);
  });
});
