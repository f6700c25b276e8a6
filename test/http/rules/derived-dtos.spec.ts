import { OmitType, PartialType, PickType } from '@nestjs/mapped-types';
import { OmitType as SwaggerOmitType } from '@nestjs/swagger';
import { Expose, Transform } from 'class-transformer';
import { IsString } from 'class-validator';
import {
  Columns,
  Field,
  FromContext,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  problemDetails,
  ReadOnly,
  Serializer,
  SerializerService,
  SerializerValidationException,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import { TestApp, useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { brief } from '../../support/http.js';
import { resource } from '../../support/recipes.js';
import { Cat, Doc, DOCS, Dog, Like, Line, Person, Pet } from './schema.js';

const options = { actions: ['confirm'] };

describe('a mapped type', () => {
  @Serializer(() => Doc, {
    scope: ({ user }: any) => ({ orgId: user?.orgId }),
    allow: ({ user }: any) => !user.isGuest,
  })
  class BaseDto {
    @Field() id;
  }
  class DocDto extends BaseDto {
    @Field() title;
    @IsString() pin;
  }
  @Serializer(() => Doc)
  class OwnDto extends BaseDto {
    @Field() title;
  }
  const dtos = {
    omitted: OmitType(DocDto, ['id', 'pin']),
    swagger: SwaggerOmitType(DocDto, ['id', 'pin']),
    own: OmitType(OwnDto, ['id']),
    twice: PartialType(OmitType(DocDto, ['id'])),
    untraced: PickType(DocDto, ['pin']),
  };
  const app = useApp({
    entities: DOCS,
    options,
    controllers: Object.entries(dtos).map(([path, dto]) => resource(path, dto)),
  });

  it.each(Object.keys(dtos))(
    'keeps the rules of a class that it takes no field of (%s)',
    async (path) => {
      await app.seed(Doc, { orgId: 1 }, { orgId: 2 });
      const body = path === 'untraced' ? { pin: 'x' } : { title: 'x' };
      const as = { orgId: 1 };
      const answers = await app.unchanging(async () => [
        await app.send(`GET /${path}/1`, undefined, { as }),
        await app.send(`GET /${path}/2`, undefined, { as }),
        await app.send(`PATCH /${path}/2`, body, { as }),
        await app.send(`PATCH /${path}/1`, body, { as: { ...as, isGuest: true } }),
      ]);
      expect(answers.map(({ status }) => status)).toEqual([200, 404, 404, 403]);
    },
  );
});

describe('a mask on a field that a base class has too', () => {
  const app = useApp({ entities: DOCS, options });

  it('is kept by a mapped type', async () => {
    @Serializer(() => Doc, { scope: everyRow })
    class MaskedDto extends Columns(() => Doc, ['title', 'pin']) {
      @Transform(() => '***', { toPlainOnly: true }) declare pin: string;
    }
    const [doc] = await app.seed(Doc, { pin: '7312' });
    for (const dto of [PickType(MaskedDto, ['pin']), PartialType(OmitType(MaskedDto, ['title']))])
      expect(await app.serializer.render(dto, doc)).toEqual({ pin: '***' });
  });
});

describe('a field that is left out', () => {
  @Serializer(() => Doc, { allow: () => true, scope: everyRow })
  class DocDto {
    @Field({ serializer: 'unscoped' }) @FromContext(({ user }: any) => user.id) ownerId;
    @PrimaryKeyRelated({ serializer: 'unscoped' }) owner;
    @Field() @ReadOnly('update') status;
    @Field({ source: 'status', byAction: { create: { source: 'title' } } }) state;
  }
  @Serializer(() => Line)
  class LineDto {
    @Nested(() => DocDto, { owned: true, serializer: 'unscoped', omit: ['ownerId', 'status'] }) doc;
  }
  const app = useApp({ entities: DOCS, options });
  const Mapped = OmitType(DocDto, ['ownerId', 'status']);
  const call = { user: { id: 1 } };

  it('still binds the other field of its column', async () => {
    await app.seed(Person, {}, {});
    await app.serializer.create(Mapped, { owner: 2 }, call);
    await app.serializer.create(LineDto, { doc: { owner: 2 } }, call);
    await app.serializer.update(Mapped, { id: 1 }, { owner: 2 }, call);
    await app.serializer.update(LineDto, { id: 1 }, { doc: { owner: 2 } }, call);
    expect([
      await app.refused(() => app.serializer.update(Mapped, { id: 1 }, { state: 'x' }, call)),
      await app.refused(() =>
        app.serializer.update(LineDto, { id: 1 }, { doc: { state: 'x' } }, call),
      ),
    ]).toEqual([['state read_only'], ['doc.state read_only']]);
    expect(await app.stored('doc', 'ownerId', 'status')).toEqual([
      [1, 'draft'],
      [1, 'draft'],
    ]);
    expect(await app.serializer.render(Mapped, { id: 1 })).toEqual({ owner: 1, state: 'draft' });
  });
});

describe('two fields over one path', () => {
  const scope = () => ({ shown: true });
  @Serializer(() => Like, { scope })
  class LikeDto {}
  @Serializer(() => Person, { scope })
  class PersonDto {}
  @Serializer(() => Doc, { allow: () => true, scope: everyRow })
  class DocDto {
    @SlugRelated('name', { source: 'likes.person', serializer: 'unscoped' }) @ReadOnly() all;
    @Nested(() => OpenDto, { source: 'likes.person', serializer: () => [LikeDto, OpenDto] })
    @ReadOnly()
    byLike;
    @Nested(() => ShownDto, { source: 'likes.person', serializer: 'unscoped' })
    @ReadOnly()
    byPerson;
  }
  @Serializer(() => Person)
  class OpenDto {
    @Field() name;
  }
  class ShownDto extends PersonDto {
    @Field() name;
  }
  const app = useApp({ entities: DOCS, options });

  it('each keep their own scopes, although both are one function', async () => {
    const [doc] = await app.seed(Doc, {});
    const [ann, bea] = await app.seed(Person, { name: 'ann', shown: false }, { name: 'bea' });
    await app.seed(Like, { doc, person: ann }, { doc, person: bea, shown: false });
    expect(await app.serializer.render(DocDto, doc)).toEqual({
      all: ['ann', 'bea'],
      byLike: [{ name: 'ann' }],
      byPerson: [{ name: 'bea' }],
    });
  });
});

describe("rows from two tenants' databases", () => {
  @Serializer(() => Line)
  class LineDto {
    @Field({ source: 'doc.title', serializer: 'unscoped' }) title;
  }
  const [home, other] = [new TestApp(), new TestApp()];
  afterAll(() => Promise.all([home.stop(), other.stop()]));

  it('each get the relations of their own, or are refused', async () => {
    const rows: object[] = [];
    for (const [title, app] of Object.entries({ home, other })) {
      await app.start({ entities: DOCS, options });
      await app.seed(Line, { doc: (await app.seed(Doc, { title }))[0] });
      rows.push(
        await home.serializer.findOneOrFail(
          LineDto,
          { id: 1 },
          app === home ? {} : { manager: app.db },
        ),
      );
    }
    const [first, second] = rows;
    expect(await home.serializer.render(LineDto, [second, first, second])).toEqual(
      ['other', 'home', 'other'].map((title) => ({ title })),
    );
    for (const [given, call] of [
      [[second, { id: 1 }], {}],
      [rows, { manager: other.db }],
    ] as const)
      await expect(home.serializer.render(LineDto, given, call)).rejects.toThrow(
        'rows from different data sources',
      );
  });
});

describe('variants and masks', () => {
  @Serializer(() => Pet, { variants: () => [CatDto, DogDto] })
  class PetDto {
    @Field() name;
    @Field() chip;
  }
  @Serializer(() => Cat)
  class CatDto extends PetDto {}
  @Serializer(() => Dog)
  class DogDto extends PetDto {
    @HiddenFor() declare chip;
  }
  @Serializer(() => Doc, { allow: () => true, scope: everyRow })
  class DocDto {
    @Field() id;
    @Field() @Transform(({ value }) => `**${value.slice(2)}`, { toPlainOnly: true }) pin;
    @Nested(() => PetDto, { lookup: 'name', create: true }) pet;
  }
  const app = useApp({
    entities: DOCS,
    options,
    controllers: [
      resource('pets', PetDto, {
        filters: ['chip', 'name'],
        ordering: ['chip'],
        search: ['chip', 'name'],
        etag: true,
      }),
      resource('docs', DocDto, { filters: ['pet.chip'] }),
      resource('named', DocDto, {
        filters: {
          chip: { path: 'pet.chip' },
          a: { type: 'integer', where: (id) => ({ id }) },
        },
      }),
    ],
  });
  beforeEach(async () =>
    app.seed(Doc, { pet: (await app.seed(Dog, { name: 'rex', chip: 'zq1' }))[0] }),
  );

  it.each([
    'pets?chip__startswith=zq',
    'pets?chip=zq1',
    'pets?ordering=chip',
    'docs?pet.chip__contains=q',
    'named?chip__startswith=zq',
  ])('refuse /%s', async (url) => {
    expect((await app.send(`GET /${url}`)).status).toBe(400);
  });

  it('keep a hidden value out of a search and a tag', async () => {
    const counts = [await app.send('GET /pets?search=zq'), await app.send('GET /pets?search=rex')];
    expect(counts.map(({ body }) => body.count)).toEqual([0, 1]);
    const { headers } = await app.send('GET /pets/1');
    await app.db.update(Pet, 1, { chip: 'other' });
    expect((await app.send('GET /pets/1')).headers.etag).toBe(headers.etag);
  });

  it('get a row of a known kind, and create none of no kind', async () => {
    expect(await app.refused(() => app.send('POST /docs', { pet: 'tom' }))).toEqual([
      'pet does_not_exist',
    ]);
    expect((await app.send('POST /docs', { pet: 'rex' })).body.pet).toEqual({
      kind: 'dog',
      name: 'rex',
    });
  });

  it("answer no 500 to a named filter's number that its column cannot hold", async () => {
    const { status, body } = await app.send('GET /named?a=3000000000');
    expect([400, 0]).toContain(status === 200 ? body.count : status);
  });
});

describe('issues', () => {
  @Serializer(() => Line, {
    validate: (line) => (line.text === 'bad' ? { cost: 'no', text: 'no' } : undefined),
    async beforeSave(line, { get }) {
      if (line.text === 'call') await get(SerializerService).create(PinDto, { title: 5 });
      if (line.text === 'throw')
        throw new SerializerValidationException([{ path: ['cost'], code: 'odd', message: 'no' }]);
    },
  })
  class LineDto {
    @Field() id;
    @Field() @Expose({ name: 'unit_cost' }) cost;
    @Field({ source: 'text' }) label;
  }
  @Serializer(() => Doc, {
    scope: everyRow,
    allow: ({ user }: any) => !user?.isGuest,
    validate: ({ views }) => (views === 13 ? { 'lines.0.cost': 'no' } : undefined),
  })
  class DocDto {
    @Field() @HiddenFor() @FromContext(() => 1) orgId;
    @Field() @Expose({ name: 'handle' }) slug;
    @Field() views;
    @Nested(() => LineDto, { owned: true }) lines;
  }
  @Serializer(() => Doc, { scope: everyRow, allow: () => true })
  class PinDto {
    @Field() title;
    @Field({ required: true, validate: (pin) => (pin === '7312' ? undefined : 'is wrong') })
    @WriteOnly()
    pin;
  }
  const app = useApp({
    entities: DOCS,
    options: { ...options, errorFactory: problemDetails },
    controllers: [
      resource('docs', DocDto),
      resource('wrapped', DocDto, { envelope: { body: 'data.doc' }, bulk: true }),
    ],
  });
  const issuesOf = async (body: object, as?: object) =>
    (await app.unchanging(() => app.send('POST /docs', body, { as }))).body.issues;

  it("have the client's names and indexes, whichever hook raised them", async () => {
    const pathsFor = async (label: string) => brief(await issuesOf({ lines: [{}, { label }] }));
    expect(await pathsFor('bad')).toEqual(['lines.1.unit_cost invalid', 'lines.1.label invalid']);
    expect(await issuesOf({ views: 13 })).toMatchObject([{ path: ['lines', 0, 'unit_cost'] }]);
    expect(await pathsFor('throw')).toEqual(['lines.1.unit_cost odd']);
    expect(await pathsFor('call')).toEqual(expect.arrayContaining(['lines.1.pin required']));
  });

  it('name no hidden column of a unique key', async () => {
    await app.seed(Doc, { slug: 'a' });
    expect(await issuesOf({ handle: 'a' })).toMatchObject([
      { path: ['handle'], message: 'another Doc has this handle' },
    ]);
  });

  it('tell a user who may create nothing of no taken value', async () => {
    await app.seed(Doc, { slug: 'a' });
    for (const handle of ['free', 'a']) {
      expect(brief(await issuesOf({ handle }, { isGuest: true }))).toEqual(['forbidden']);
      expect(brief(await issuesOf({ handle, views: 'x' }, { isGuest: true }))).toEqual([
        'views invalid',
      ]);
    }
    expect(brief(await issuesOf({ handle: 'a', views: 'x' }))).toEqual([
      'handle unique',
      'views invalid',
    ]);
  });

  it('demand a required write-only field of a custom action, and not of a PUT', async () => {
    const [doc] = await app.seed(Doc, {});
    const confirm = (body: object) =>
      app.serializer.update(PinDto, doc, body, { action: 'confirm' });
    await expect(confirm({})).rejects.toMatchObject({
      response: { issues: [{ path: ['pin'], code: 'required' }] },
    });
    await expect(confirm({ pin: '1' })).rejects.toMatchObject({
      response: { issues: [{ message: 'is wrong' }] },
    });
    expect(await app.serializer.update(PinDto, doc, { title: 'x' })).toMatchObject({ title: 'x' });
  });

  it.each([
    ['data[doc]', '{"handle":"a","lines":[{"label":"b"}]}'],
    ['data', '{"doc":{"handle":"a","lines":[{"label":"b"}]}}'],
    ['data[doc]', '[{"handle":"a","lines":[{"label":"b"}]}]'],
  ])('do not arise from a form whose %s is the JSON text %s', async (key, text) => {
    expect((await app.send('POST /wrapped', new URLSearchParams({ [key]: text }))).status).toBe(
      201,
    );
    expect([await app.stored('doc', 'slug'), await app.stored('line', 'text')]).toEqual([
      ['a'],
      ['b'],
    ]);
  });
});
