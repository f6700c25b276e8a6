import { Controller, ForbiddenException, Post, Req, UseGuards } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  Nested,
  ResourceController,
  Serializer,
  SerializerService,
  Upload,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { from, lastValueFrom } from 'rxjs';
import {
  AfterRecover,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';
import { ADAPTERS, range, SECRET, TestApp, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';
import { multipart } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';
import {
  Chapter,
  ChapterDto,
  dune,
  hooks,
  LIBRARY,
  Review,
  ReviewDto,
  Volume,
  VolumeDto,
  Writer,
  WriterDto,
} from './library.js';

const seen: unknown[] = [];

@Entity('handle')
@Index(['name'], { unique: true, where: '"deletedAt" IS NULL' })
class Handle extends Numbered {
  @Column({ length: 20 }) name: string;
  @Column({ length: 8, default: '' }) avatar: string;
  @DeleteDateColumn() deletedAt: Date;
  @AfterRecover() recovered() {
    seen.push(`recovered ${this.id}`);
  }
}

@Serializer(() => Handle, {
  beforeDelete: (row, context) => hooks['handle.beforeDelete']?.(row, context),
})
class HandleDto {
  @Field() name: string;
  @Upload({ maxBytes: 9, store: () => String(seen.push('stored')) }) avatar: string;
}

@Entity('shelf')
class Shelf extends Numbered {
  @Column({ default: false }) isPrivate: boolean;
  @DeleteDateColumn(IS_POSTGRES ? { type: 'timestamptz' } : {}) deletedAt: Date;
  @ManyToOne(() => Shelf, (shelf) => shelf.parts) whole;
  @OneToMany(() => Shelf, (shelf) => shelf.whole) parts;
  @OneToOne(() => Handle) @JoinColumn() handle;
}

@Serializer(() => Shelf, {
  scope: ({ user }) => (user ? {} : { isPrivate: false }),
  beforeDelete: () => void seen.push('shelf'),
})
class ShelfDto {
  @Field() id: number;
  @Field() isPrivate: boolean;
  @Nested(() => ShelfDto, { owned: true, depth: 1 }) parts: ShelfDto[];
  @Nested(() => HandleDto, { owned: true }) handle: HandleDto;
}

@Entity('seat')
class Seat {
  @PrimaryColumn({ length: 2 }) line: string;
  @PrimaryColumn() place: number;
  @Column({ default: 0 }) price: number;
}

@Serializer(() => Seat)
class SeatDto {
  @Field() line: string;
  @Field() place: number;
  @Field() price: number;
}

@Controller('writers')
class WritersController extends ResourceController<Writer>(WriterDto, { dryRun: true }) {
  constructor(
    private readonly dataSource: DataSource,
    private readonly serializer: SerializerService,
  ) {
    super();
  }

  override async create(input) {
    await this.dataSource.getRepository(Review).save({ text: 'by a repository' });
    await this.dataSource.transaction((manager) =>
      manager.insert(Review, { text: 'in a transaction' }),
    );
    await this.serializer.create(ReviewDto, { text: 'by the service' });
    seen.push(await this.dataSource.manager.count(Review));
    return super.create(input);
  }

  @Post('import') @UseSerializer(null) async import() {
    await this.dataSource.manager.insert(Review, { text: 'imported' });
  }
}

const bulk = ['create', 'update', 'destroy'] as const;
const allow = (context, row) => hooks.allow?.(row, context) ?? true;
const toggles = { star: { relation: 'topics', target: () => 1 } };
const ENTITIES = [...LIBRARY, Handle, Seat, Shelf];

beforeEach(() => (seen.length = 0));

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: ENTITIES,
    controllers: [
      resource('volumes', VolumeDto, {
        dryRun: true,
        trash: true,
        etag: true,
        bulk,
        allow,
        toggles,
        filters: ['title'],
      }),
      resource('titles', VolumeDto, { lookup: 'title', bulk }),
      resource('volumes/:volumeId/chapters', ChapterDto, {
        parent: { dto: VolumeDto, relation: 'volume', param: 'volumeId' },
        bulk,
        trash: true,
      }),
      resource('handles', HandleDto, { dryRun: true, trash: true }),
      resource('seats', SeatDto, { bulk }),
      resource('shelves', ShelfDto, { bulk, trash: true }),
      WritersController,
    ],
    options: { secret: SECRET, onChange: () => hooks.onChange?.(undefined, undefined) },
  });
  const statusOf = async (line: string, body?: unknown) =>
    (await app.unchanging(() => app.send(line, body))).status;

  describe('a dry run', () => {
    it('answers as the real request does, and stores nothing', async () => {
      await app.send('POST /volumes', { title: 'First', topics: ['sand'] });
      await app.send('POST /volumes', dune());
      const requests: [string, unknown?][] = [
        [
          'PATCH /volumes/2',
          { title: 'Arrakis', chapters: [{ id: 2, title: 'Last' }], topics: ['spice'] },
        ],
        ['PATCH /volumes/2', { title: 'First' }],
        ['POST /volumes/2/star'],
        ['PATCH /volumes', [{ id: 1, words: 3 }]],
        ['DELETE /volumes/2'],
        ['POST /volumes/2/restore'],
      ];
      for (const [line, body] of requests) {
        const dry = await app.unchanging(() => app.send(`${line}?dryRun=true`, body));
        const real = await app.send(`${line}?dryRun=false`, body);
        expect([line, dry.status, dry.body]).toEqual([line, real.status, real.body]);
        expect([dry.headers['dry-run'], real.headers['dry-run']]).toEqual(['true', undefined]);
      }
    });

    it('runs hooks, but no `afterCommit`, `onChange` or `store`, and sends no `Location` or `ETag`', async () => {
      hooks.onChange = () => seen.push('onChange');
      hooks['volume.afterSave'] = async (_, { dryRun, afterCommit }) => {
        seen.push(dryRun);
        afterCommit(() => seen.push('afterCommit'));
        await app.serializer.create(WriterDto, { name: 'By a hook' });
      };
      const { status, headers, body } = await app.unchanging(() =>
        app.send('POST /volumes?dryRun=true', dune()),
      );
      expect([status, headers.location, headers.etag]).toEqual([201, undefined, undefined]);
      expect(body).toMatchObject(dune());
      const form = multipart([
        ['name', 'ann'],
        ['avatar', new File(['x'], 'a.png')],
      ]);
      expect(await statusOf('POST /handles?dryRun=true', form)).toBe(201);
      expect(seen).toEqual([true]);
    });

    it("rolls back an override's own statements and service calls", async () => {
      expect([await statusOf('POST /writers?dryRun=true', { name: 'Frank' }), seen]).toEqual([
        201,
        [3],
      ]);
    });

    it.each([
      ['POST /volumes?dryRun=1', 'dryRun invalid'],
      ['POST /volumes?dryRun', 'dryRun invalid'],
      ['POST /volumes?dryRun=false&dryRun=true', 'dryRun invalid'],
      ['POST /volumes?dry_run=true', 'dry_run unknown_field'],
      ['POST /titles?dryRun=true', 'dryRun unknown_field'],
      ['POST /writers/import?dryRun=true', 'dryRun unknown_field'],
    ])('refuses %s', async (line, issue) => {
      expect(await app.refused(() => app.send(line, dune()))).toEqual([issue]);
    });

    it('is an option of a service call, inside a real write too', async () => {
      const volume = await app.unchanging(() =>
        app.serializer.create<Volume>(VolumeDto, dune(), { dryRun: true }),
      );
      expect(volume.chapters).toHaveLength(2);
      hooks['volume.afterSave'] = () =>
        app.serializer.create(WriterDto, { name: 'Tried' }, { dryRun: true });
      await app.send('POST /volumes', dune());
      expect([await app.stored('volume', 'title'), await app.stored('writer', 'name')]).toEqual([
        ['Dune'],
        [],
      ]);
    });
  });

  describe('a bulk edit', () => {
    const seed = async (count = 3) => {
      await app.send(
        'POST /volumes',
        range(count).map((n) => dune(`v${n}`)),
      );
      await app.seed(Volume, { title: 'hidden', ownerId: 2 });
    };

    it('updates each row with its own body, and answers in that order', async () => {
      await seed();
      const { body } = await app.send('PATCH /volumes', [
        { id: 3, title: 'v1' },
        { id: '1', title: 'v3', chapters: [] },
      ]);
      expect(body.map(({ id, title, chapters }) => [id, title, chapters.length])).toEqual([
        [3, 'v1', 2],
        [1, 'v3', 0],
      ]);
      expect((await app.send('PATCH /titles', [{ title: 'v2', words: 5 }])).body).toMatchObject([
        { id: 2, words: 5 },
      ]);
      expect((await app.send('PATCH /volumes', [])).body).toEqual([]);
    });

    it('refuses the whole list for one bad item', async () => {
      await seed();
      const refused = (body: unknown, path = '/volumes') =>
        app.refused(() => app.send(`PATCH ${path}`, body));
      expect(
        await refused([{ id: 1, words: 1 }, { id: 4 }, { id: 99 }, { id: 'x' }, {}, { id: 1 }, 5]),
      ).toEqual([
        '4.id required',
        '6 invalid',
        '1 does_not_exist',
        '2 does_not_exist',
        '3 does_not_exist',
        '5 duplicate',
      ]);
      expect(
        await refused([
          { id: 1, words: 1 },
          { id: 2, words: 'many' },
        ]),
      ).toEqual(['1.words invalid']);
      expect(await refused({ id: 1 })).toEqual(['invalid']);
      expect(await refused([{ id: 3, title: 'Of another' }], '/volumes/1/chapters')).toEqual([
        '0 does_not_exist',
      ]);
    });

    it('deletes by key and never by filter', async () => {
      await seed();
      expect(await statusOf('DELETE /volumes?id=1&id=4')).toBe(404);
      expect(await statusOf('DELETE /volumes/1/chapters?id=1&id=3')).toBe(404);
      for (const query of ['', '?title=v1', '?id=1&title=v1', '?id='])
        expect(await statusOf(`DELETE /volumes${query}`)).toBe(400);
      expect((await app.send('DELETE /volumes?id=3&id=1&id=1')).status).toBe(204);
      expect((await app.db.find(Chapter)).map(({ id }) => id).sort()).toEqual([3, 4]);
    });

    it("asks the resource's `allow` about each row", async () => {
      await seed();
      hooks.allow = (row) => row?.id !== 2;
      expect(
        await statusOf('PATCH /volumes', [
          { id: 1, words: 1 },
          { id: 2, words: 1 },
        ]),
      ).toBe(403);
      expect(await statusOf('DELETE /volumes?id=1&id=2')).toBe(403);
    });

    it('refuses to edit a row that another item deletes', async () => {
      await app.send('POST /shelves', { parts: [{}] });
      expect(
        await app.refused(() =>
          app.send('PATCH /shelves', [
            { id: 1, parts: [] },
            { id: 2, isPrivate: true },
          ]),
        ),
      ).toEqual(['1 protected']);
    });

    it('takes composite keys', async () => {
      await app.seed(
        Seat,
        { line: 'A', place: 1 },
        { line: 'A', place: 2 },
        { line: 'B', place: 1 },
      );
      await app.send('PATCH /seats', [
        { line: 'B', place: 1, price: 5 },
        { line: 'A', place: 2, price: 6 },
      ]);
      expect(await statusOf('DELETE /seats?line=A&line=B&place=1')).toBe(400);
      await app.send('DELETE /seats?line=A&place=1');
      expect(await app.stored('seat', 'line', 'place', 'price')).toEqual([
        ['A', 2, 6],
        ['B', 1, 5],
      ]);
    });

    it('sends as many statements for thirty rows as for two', async () => {
      await seed(32);
      const counts = async (ids: number[]) => [
        (
          await app.statements(() =>
            app.send(
              'PATCH /volumes',
              ids.map((id) => ({ id, words: id, topics: [] })),
            ),
          )
        ).length,
        (
          await app.statements(() =>
            app.send(`DELETE /volumes?${ids.map((id) => `id=${id}`).join('&')}`),
          )
        ).length,
      ];
      expect(await counts(range(32).slice(2))).toEqual(await counts([1, 2]));
      expect(await app.db.count(Volume)).toBe(1);
    });
  });

  describe('the trash', () => {
    it('lists deleted rows in scope, as the list does', async () => {
      await app.send('POST /volumes', [dune('a'), dune('b'), dune('c')]);
      await app.seed(Volume, { title: 'hidden', ownerId: 2, deletedAt: new Date() });
      await app.send('DELETE /volumes?id=1&id=2');
      hooks.allow = (_, { action }) => seen.push(action);
      expect((await app.send('GET /volumes/trash')).body).toMatchObject({
        count: 2,
        results: [{ title: 'a' }, { title: 'b' }],
      });
      expect(seen).toEqual(['list', 'trash']);
      expect((await app.send('GET /volumes/trash?title=b')).body.count).toBe(1);
      expect([
        await statusOf('POST /volumes/4/restore'),
        await statusOf('POST /volumes/3/restore'),
      ]).toEqual([404, 404]);
    });

    it('restores what was deleted with a row, and not what was deleted earlier', async () => {
      await app.send('POST /volumes', {
        title: 'Dune',
        chapters: range(4).map((n) => ({
          title: `c${n}`,
          footnotes: [{ text: 'a' }, { text: 'b' }],
        })),
      });
      await app.send('PATCH /volumes/1/chapters/1', { footnotes: [1] });
      await app.send('DELETE /volumes/1/chapters/2');
      for (const dropped of [3, 4]) {
        const { body: before } = await app.send('PATCH /volumes/1', {
          chapters: { remove: [dropped] },
        });
        await app.send('DELETE /volumes/1');
        expect(await app.db.count(Chapter)).toBe(0);
        const { status, body } = await app.send('POST /volumes/1/restore');
        expect([status, body]).toEqual([200, { ...before, version: before.version + 2 }]);
      }
      expect((await app.send('POST /volumes/1/chapters/2/restore')).body.footnotes).toHaveLength(2);
    });

    it('needs the right to destroy each of those rows, and to restore', async () => {
      await app.send('POST /volumes', dune());
      await app.send('DELETE /volumes/1');
      for (const refused of ['destroy', 'restore']) {
        hooks.allow = (_, { action }) => action !== refused;
        expect(await statusOf('POST /volumes/1/restore')).toBe(403);
      }
      delete hooks.allow;
      hooks['chapter.allow'] = ({ volume }, { action }) =>
        !(action === 'destroy' && volume.title === 'Dune');
      expect(await statusOf('POST /volumes/1/restore')).toBe(403);
      await app.serializer.restore(VolumeDto, { id: 1 }, { system: true });
      expect(await app.db.count(Chapter)).toBe(2);
    });

    it('restores neither a part of what was deleted together, nor a row under a deleted owner', async () => {
      const admin = { as: { id: 1 } };
      await app.send(
        'POST /shelves',
        { parts: [{}, { isPrivate: true }], handle: { name: 'top' } },
        admin,
      );
      hooks['handle.beforeDelete'] = () => void seen.push('handle');
      await app.send('DELETE /shelves/1', undefined, admin);
      expect([seen[0], seen.length]).toEqual(['shelf', 4]);
      if (IS_POSTGRES) {
        const { deletedAt } = await app.db.findOneOrFail(Shelf, {
          where: { id: 1 },
          withDeleted: true,
        });
        expect(Math.abs(Date.now() - deletedAt.getTime())).toBeLessThan(600_000);
      }
      expect([
        await statusOf('POST /shelves/1/restore'),
        await statusOf('POST /shelves/2/restore'),
      ]).toEqual([403, 409]);
      expect((await app.send('POST /shelves/1/restore', undefined, admin)).body).toMatchObject({
        parts: [{ id: 2 }, { id: 3 }],
        handle: { name: 'top' },
      });
    });

    it("tells TypeORM's listeners, and refuses a unique value that has been taken", async () => {
      await app.send('POST /handles', { name: 'ann' });
      await app.send('DELETE /handles/1');
      await app.send('POST /handles/1/restore');
      expect(seen).toEqual(['recovered 1']);
      await app.send('DELETE /handles/1');
      // MySQL has no partial index, so there the deleted row keeps its name.
      expect((await app.send('POST /handles', { name: 'ann' })).status).toBe(IS_MYSQL ? 400 : 201);
      if (IS_MYSQL) return;
      const { status, body } = await app.unchanging(() => app.send('POST /handles/1/restore'));
      expect([status, body.issues[0].code]).toEqual([409, 'unique']);
    });

    it('shows a deleted target under `withDeleted`, which stays but cannot be newly linked', async () => {
      await app.seed(Writer, { name: 'Frank' }, { name: 'Gone', deletedAt: new Date() });
      await app.send('POST /volumes', { title: 'Dune', writer: 1 });
      await app.send('DELETE /writers/1');
      const writer = { id: 1, name: 'Frank' };
      expect((await app.send('GET /volumes')).body.results).toMatchObject([{ writer }]);
      for (const sent of [writer, 1])
        expect(await statusOf('PATCH /volumes/1', { writer: sent })).toBe(200);
      expect(await app.refused(() => app.send('PATCH /volumes/1', { writer: 2 }))).toEqual([
        'writer does_not_exist',
      ]);
      expect(
        await app.refused(() => app.send('POST /volumes', { title: 'Emma', writer: 1 })),
      ).toEqual(['writer does_not_exist']);
      expect((await app.send('PATCH /volumes/1', { writer: null })).body.writer).toBeNull();
    });
  });

  it('has each of them in OpenAPI', () => {
    const { paths }: any = createSerializerDocument(app.nest, new DocumentBuilder().build());
    const names = (operation) => operation.parameters.map(({ name }) => name);
    expect(names(paths['/volumes'].delete)).toEqual(['dryRun', 'id']);
    expect(paths['/volumes'].patch.requestBody.content['application/json'].schema).toMatchObject({
      type: 'array',
      items: { required: ['id'] },
    });
    expect(paths['/volumes'].patch.responses[200].content['application/json'].schema.type).toBe(
      'array',
    );
    expect(names(paths['/volumes/trash'].get)).toEqual(names(paths['/volumes'].get));
    expect(Object.keys(paths['/volumes/{id}/restore'].post.responses)).toEqual(
      expect.arrayContaining(['200', '403', '404', '409']),
    );
  });
});

describe("a dry run inside the app's own transaction", () => {
  @Controller('writers')
  class InTransaction extends ResourceController<Writer>(WriterDto, { dryRun: true }) {
    override async create(input, @Req() request?) {
      await request.manager.insert(Review, { text: 'by the override' });
      return super.create(input);
    }
  }

  const intercept = (context, next) =>
    from(
      app.dataSource.transaction((manager) => {
        context.switchToHttp().getRequest().manager = manager;
        return lastValueFrom(next.handle());
      }),
    );
  const app: TestApp = useApp({
    entities: ENTITIES,
    controllers: [InTransaction],
    options: { manager: (request: any) => request?.manager },
    configure: (nest) => nest.useGlobalInterceptors({ intercept }),
  });

  it('is undone although that transaction commits', async () => {
    const { status } = await app.unchanging(() =>
      app.send('POST /writers?dryRun=true', { name: 'Frank' }),
    );
    await app.send('POST /writers', { name: 'Frank' });
    expect([status, await app.stored('review', 'text')]).toEqual([201, ['by the override']]);
  });
});

describe('at boot', () => {
  async function boot(controller: () => any) {
    const app = new TestApp();
    try {
      await app.start({
        entities: ENTITIES,
        controllers: [controller()],
        orm: { synchronize: false },
      });
    } finally {
      await app.stop();
    }
  }

  it.each([
    [{ bulk: ['update'], etag: 'required' }, VolumeDto, "a way round `etag: 'required'`"],
    [{ bulk: ['upsert'] }, VolumeDto, '`bulk` names "upsert"'],
    [{ bulk: ['update'], only: ['put'] }, VolumeDto, 'a bulk `update` is a PATCH'],
    [{ trash: true, only: ['list'] }, VolumeDto, 'Add "destroy" to `only`'],
    [{ trash: true }, ReviewDto, 'Give the entity a @DeleteDateColumn'],
  ])('refuses %j', async (options: any, dto, message) => {
    await expect(boot(() => resource('rows', dto, options))).rejects.toThrow(message);
  });

  it('refuses an override that a new route would be a way round', async () => {
    @Controller('volumes')
    class Guarded extends ResourceController(VolumeDto, { bulk: ['destroy'] }) {
      @UseGuards({ canActivate: () => Promise.reject(new ForbiddenException()) })
      override destroy(rows) {
        return super.destroy(rows);
      }
    }
    await expect(boot(() => Guarded)).rejects.toThrow(
      'it overrides `destroy` but not `bulkDestroy`',
    );
  });
});
