import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  ResourceController,
  Serializer,
  Upload,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import Papa from 'papaparse';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { z } from 'zod';
import { range, useApp } from '../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../support/database.js';
import { dtoOf } from '../support/dtos.js';
import { responseChecker } from '../support/openapi.js';
import { Numbered, resource } from '../support/recipes.js';

const KEY = randomBytes(32);
const encrypted = {
  to(text?: string) {
    const iv = randomBytes(16);
    return (
      text &&
      Buffer.concat([iv, createCipheriv('aes-256-ctr', KEY, iv).update(text)]).toString('hex')
    );
  },
  from(stored?: string) {
    const bytes = Buffer.from(stored ?? '', 'hex');
    return (
      stored &&
      createDecipheriv('aes-256-ctr', KEY, bytes.subarray(0, 16))
        .update(bytes.subarray(16))
        .toString()
    );
  },
};

@Entity()
class Town extends Numbered {
  @Column({ default: '', ...(IS_MYSQL && { collation: 'utf8mb4_turkish_ci' }) }) name: string;
  @Column('int', { nullable: true }) score;
}

@Entity()
class Card extends Numbered {
  @Column({ type: 'varchar', nullable: true, transformer: encrypted }) number: string;
  @Column('text', { nullable: true }) text;
  @Column(IS_POSTGRES ? 'money' : 'decimal', { nullable: true }) owed;
  @Column({ default: 'draft' }) status: string;
  @Column({ default: '' }) title: string;
  @Column('simple-json', { nullable: true }) data;
  @ManyToOne(() => Town) town;
  @ManyToMany(() => Town) @JoinTable({ name: 'visit' }) visits;
  @OneToMany(() => Scan, (scan) => scan.card) scans;
}

@Entity()
class Scan extends Numbered {
  @Column() file: string;
  @ManyToOne(() => Card, (card) => card.scans) card;
}

@ViewEntity({ expression: 'SELECT id, score FROM town' })
class Rank {
  @PrimaryColumn() id: number;
  @ViewColumn() score: number;
}

const TownDto = dtoOf(Town, { id: Field(), name: Field() });
const CardDto = dtoOf(Card, {
  id: Field(),
  number: Field(),
  text: Field(),
  owed: Field(),
  town: Nested(() => TownDto),
  visits: PrimaryKeyRelated(),
});

describe('values', () => {
  const app = useApp({
    entities: [Town, Card, Scan, Rank],
    controllers: [
      resource('towns', TownDto, { search: ['name'], filters: ['name'], dryRun: true }),
      resource('cards', CardDto, { etag: true, export: true }),
      resource('admin', CardDto, { convention: 'json-server', paging: { maxSize: 130 } }),
      resource(
        'titles',
        dtoOf(Card, { title: Field({ default: ({ user }) => (user as any)?.name }) }),
      ),
      resource('ranks', dtoOf(Rank, { id: Field(), score: Field({ type: 'integer' }) }), {
        only: ['list'],
        ordering: ['score'],
        paging: { style: 'cursor', size: 1 },
      }),
    ],
  });

  it('have one tag, however a transformer stores them', async () => {
    await app.seed(Card, { number: '4111' });
    const { etag } = (await app.send('GET /cards/1')).headers;
    expect((await app.send('GET /cards/1')).headers.etag).toBe(etag);
    const patch = async (number: string) =>
      (await app.send('PATCH /cards/1', { number }, { headers: { 'if-match': etag } })).status;
    expect([await patch('4111'), await patch('5500'), await patch('6011')]).toEqual([
      200, 200, 412,
    ]);
  });

  it.each([
    ['score', [3, 1, 2, 4]],
    ['-score', [1, 3, 2, 4]],
  ])("come with nulls last by a view's %s", async (ordering, expected) => {
    await app.seed(Town, { score: 2 }, {}, { score: 1 }, {});
    const ids: number[] = [];
    for (let url = `/ranks?ordering=${ordering}`; url;) {
      const { body } = await app.send(`GET ${url}`);
      ids.push(body.results[0].id);
      url = body.next;
    }
    expect(ids).toEqual(expected);
  });

  it.each(['search=Isparta', 'search=İzmir', 'name__startswith=Is'])(
    'are found as they are stored by %s',
    async (query) => {
      await app.seed(Town, { name: 'Isparta' }, { name: 'İzmir' });
      expect((await app.send(`GET /towns?${encodeURI(query)}`)).body.count).toBe(1);
    },
  );

  it('are required where their default gives none', async () => {
    expect((await app.send('POST /titles', {})).body.issues).toEqual([
      { path: ['title'], code: 'required', message: 'is required' },
    ]);
  });

  it('are no formula in a CSV with either separator, and a number keeps its sign', async () => {
    const texts = ['x;=1+1;y', 'a\n=1', 'a\r\n@b', 'a;"=1', '=1', '\t=1', 'a; +1', 'a,=1'];
    await app.seed(Card, ...texts.map((text) => ({ text, owed: -5 })));
    const { body } = await app.send('GET /cards/export.csv?fields=id,text,owed');
    for (const delimiter of [',', ';']) {
      const cells = Papa.parse<string[]>(body, { delimiter }).data.flat();
      expect(cells.filter((cell) => /^\s*[=+@]/.test(cell))).toEqual([]);
    }
    expect(Papa.parse<string[]>(body).data[1][2]).toMatch(/^-\D?5/);
  });

  (IS_POSTGRES ? it : it.skip)(
    'are linked in a junction that has a deferrable key too',
    async () => {
      await app.db.query('ALTER TABLE visit ADD UNIQUE ("townId") DEFERRABLE INITIALLY DEFERRED');
      await app.seed(Town, {}, {});
      expect((await app.send('POST /cards', { visits: [1, 2] })).status).toBe(201);
      expect(await app.stored('visit', 'townId')).toEqual([1, 2]);
    },
  );

  describe('in a dry run', () => {
    it('are marked as such for a subscriber', async () => {
      const seen: unknown[] = [];
      app.dataSource.subscribers.push({
        afterInsert: ({ queryRunner }) => void seen.push(queryRunner.data.dryRun),
      });
      await app.send('POST /towns?dryRun=true', {});
      await app.db.transaction(async (manager) => {
        await app.serializer.create(TownDto, {}, { manager, dryRun: true });
        await app.serializer.create(TownDto, {}, { manager });
      });
      app.dataSource.subscribers.pop();
      expect(seen).toEqual([true, true, undefined]);
    });
  });

  describe('under json-server', () => {
    it.each([{ id: null, name: 'old' }, { id: '' }, {}])(
      'clear a reference that is %j, as no other convention does',
      async (town) => {
        await app.seed(Card, { town: (await app.seed(Town, {}))[0] });
        expect(await app.refused(() => app.send('PATCH /cards/1', { town }))).toEqual([
          'town invalid',
        ]);
        expect(
          await app.refused(() => app.send('PATCH /admin/1', { town: { name: 'new' } })),
        ).toEqual(['town invalid']);
        expect((await app.send('PATCH /admin/1', { town })).body.town).toBeNull();
        expect(await app.stored('card', 'townId')).toEqual([null]);
      },
    );

    it('come whole where no range is sent, or not at all', async () => {
      await app.fill(Card, 120, () => ({}));
      expect((await app.send('GET /admin')).body.map(({ id }) => id)).toEqual(range(120));
      await app.fill(Card, 11, () => ({}));
      expect(await app.refused(() => app.send('GET /admin'))).toEqual(['limit_exceeded']);
    });

    it.each([
      ['id=2&id&id=null&id=undefined', [2]],
      ['id', []],
    ])('are found by %s', async (query, expected) => {
      await app.fill(Card, 2, () => ({}));
      expect((await app.send(`GET /admin?${query}`)).body.map(({ id }) => id)).toEqual(expected);
    });

    it.each(['GET /admin/1', 'GET /admin', 'DELETE /admin/1'])(
      'are not embedded by %s',
      async (line) => {
        await app.seed(Card, {});
        expect(await app.refused(() => app.send(`${line}?_embed=town`))).toEqual([
          '_embed unknown_field',
        ]);
      },
    );
  });
});

(IS_MYSQL ? describe : describe.skip)('a table that cannot roll back', () => {
  @Entity({ engine: 'MyISAM' })
  class Hit extends Numbered {}
  const app = useApp({
    entities: [Hit],
    controllers: [resource('hits', dtoOf(Hit, { id: Field() }), { dryRun: true })],
  });

  it('takes no dry run', async () => {
    const { status, body } = await app.unchanging(() => app.send('POST /hits?dryRun=true', {}));
    expect([status, body.message[0]]).toEqual([400, expect.stringContaining('MyISAM')]);
  });
});

describe('OpenAPI', () => {
  const schema = z.object({
    at: z.coerce.date().optional(),
    size: z
      .string()
      .transform((text) => text.length)
      .optional(),
    tone: z.enum(['warm', 'cold']).nullable(),
    part: z.object({ n: z.number() }).meta({ id: 'parts/a~b c' }).nullable(),
  });
  const ScanDto = dtoOf(Scan, { id: Field(), file: Upload({ maxBytes: 9, store: () => '' }) });
  Object.defineProperty(ScanDto, 'name', { value: 'ScanDto' });
  @Serializer()
  class MergeInput {
    @Field() reason: string;
  }
  @Serializer(() => Card, { actions: { merge: { input: () => MergeInput } } })
  class FullDto {
    @Field({ required: true }) @ReadOnly((_, card) => card.status !== 'draft') title;
    @Field({ required: true }) @ReadOnly(({ user }) => !user?.isStaff) text;
    @Field({ schema }) data;
    @Nested(() => ScanDto, { owned: true }) scans;
  }
  @Controller(['cards', 'old/cards'])
  class CardsController extends ResourceController(FullDto, { export: true }) {}
  const app = useApp({
    entities: [Town, Card, Scan],
    controllers: [CardsController, resource('scans', ScanDto)],
  });
  const documentOf = (): any => createSerializerDocument(app.nest, new DocumentBuilder().build());

  it('describes what it can of a Zod schema, and takes its nulls', async () => {
    const document = documentOf();
    const { properties } = document.components.schemas.CreateFullDto.properties.data;
    expect(properties).toMatchObject({
      size: { type: 'string' },
      tone: { enum: ['warm', 'cold', null] },
    });
    expect(document.components.schemas.FullDtoDataInputPartsABC.properties).toEqual({
      n: { type: 'number' },
    });
    const response = await app.send('POST /cards', {
      title: 'a',
      data: { tone: null, part: null },
    });
    expect(response.status).toBe(201);
    responseChecker(document)('POST /cards', response);
  });

  it('asks for what a create needs, in a form that can succeed', () => {
    const { components, paths } = documentOf();
    expect(components.schemas.CreateFullDto.required).toEqual(['title']);
    expect(Object.keys(paths['/scans'].post.requestBody.content)).toEqual(['multipart/form-data']);
    expect(paths['/cards/export.ndjson'].get.responses[200].content).toEqual({
      'application/x-ndjson': { schema: { type: 'string' } },
    });
  });

  it('has names that a person would choose', () => {
    const { components, paths } = documentOf();
    const ids = Object.values<any>(paths).flatMap((item) =>
      Object.values<any>(item).map(({ operationId }) => operationId),
    );
    const names = Object.keys(components.schemas);
    expect(names).toEqual(
      expect.arrayContaining(['MergeInput', 'CreateScanDtoItem', 'CreateScanDtoItemForm']),
    );
    expect(ids).toEqual(
      expect.arrayContaining(['CardsController_exportCsv', 'CardsController_exportCsvAtOld']),
    );
    expect([[...names, ...ids].filter((name) => /\d/.test(name)), new Set(ids).size]).toEqual([
      [],
      ids.length,
    ]);
  });
});
