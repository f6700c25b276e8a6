import {
  Field,
  Nested,
  Serializer,
  Upload,
  WriteOnly,
  type SerializerChange,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { brief, multipart } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';
import { Dice } from '../secrecy/dice.js';
import { dune, hooks, LIBRARY, TopicDto, Volume, VolumeDto, Writer, WriterDto } from './library.js';

@Entity('album')
class Album extends Numbered {
  @Column({ type: 'varchar', nullable: true }) cover: string | null;
  @Column({ type: 'varchar', nullable: true, select: false }) master: string | null;
  @OneToMany(() => Photo, (photo) => photo.album) photos;
}

@Entity('photo')
class Photo extends Numbered {
  @Column() file: string;
  @ManyToOne(() => Album, (album) => album.photos, { nullable: false }) album;
}

const removed: unknown[] = [];
const files = {
  maxBytes: 99,
  store: (file) => file.filename,
  remove: (name) => removed.push(name),
};

@Serializer(() => Photo)
class PhotoDto {
  @Field() id: number;
  @Upload(files) file: string;
}

@Serializer(() => Album, { afterSave: (row, context) => hooks['album.afterSave']?.(row, context) })
class AlbumDto {
  @Upload(files) cover: string;
  @Upload(files) @WriteOnly() master: string;
  @Nested(() => PhotoDto, { owned: true }) photos: PhotoDto[];
}

let calls: { changes: SerializerChange[]; action: string }[];
const toggles = { star: { relation: 'topics', target: () => 1 } };
const app = useApp({
  entities: [...LIBRARY, Album, Photo],
  controllers: [
    resource('volumes', VolumeDto, { toggles, trash: true, bulk: ['create', 'update', 'destroy'] }),
    resource('topics', TopicDto),
    resource('writers', WriterDto),
    resource('albums', AlbumDto),
  ],
  options: {
    onChange(changes, context) {
      calls.push({ changes, action: context.action });
      return hooks.onChange?.(changes, context);
    },
  },
});

beforeEach(() => {
  calls = [];
  removed.length = 0;
});

/** The changes of a request that makes one write. */
async function changesOf(line: string, body?: unknown) {
  calls = [];
  expect((await app.send(line, body)).status).toBeLessThan(300);
  expect(calls.length).toBeLessThan(2);
  return calls[0]?.changes ?? [];
}

const outline = (changes: SerializerChange[]) =>
  changes
    .map(({ kind, entity, key, path }) =>
      `${kind} ${entity} ${key.id} ${path?.join('.') ?? '-'}`.trim(),
    )
    .sort();

describe('onChange', () => {
  it('gets every row of a create, as plain JSON', async () => {
    await app.seed(Writer, { name: 'Frank' });
    const changes = await changesOf('POST /volumes', { ...dune(), writer: 1 });
    expect(outline(changes)).toEqual([
      'create Chapter 1 chapters.0',
      'create Chapter 2 chapters.1',
      'create Footnote 1 chapters.0.footnotes.0',
      'create Topic 1 topics.0',
      'create Volume 1',
      'link Volume 1 topics.0',
    ]);
    expect(changes).toStrictEqual(JSON.parse(JSON.stringify(changes)));
    expect(changes.find(({ kind }) => kind === 'link')).toEqual({
      kind: 'link',
      entity: 'Volume',
      key: { id: 1 },
      path: ['topics', 0],
      columns: [],
      relation: 'topics',
      target: { id: 1 },
    });
    expect(changes.find(({ entity }) => entity === 'Volume')).toEqual({
      kind: 'create',
      entity: 'Volume',
      key: { id: 1 },
      path: [],
      columns: ['id', 'title', 'words', 'ownerId', 'prefs', 'version', 'deletedAt', 'writer'],
      after: { id: 1, title: 'Dune', words: 0, prefs: null, version: 1, writer: { id: 1 } },
    });
  });

  it('gets the old and new values of an update, with what `beforeSave` changed', async () => {
    await app.send('POST /volumes', dune());
    hooks['volume.beforeSave'] = (volume) => (volume.words = 7);
    hooks['volume.afterSave'] = (volume) => (volume.words = 8);
    expect(await changesOf('PATCH /volumes/1', { title: 'Arrakis' })).toEqual([
      {
        kind: 'update',
        entity: 'Volume',
        key: { id: 1 },
        path: [],
        columns: ['title', 'words', 'version'],
        before: { title: 'Dune', words: 0, version: 1 },
        after: { title: 'Arrakis', words: 7, version: 2 },
      },
    ]);
  });

  it('names what no field shows, and gives no value for it', async () => {
    await app.send('POST /writers', { name: 'Frank', passwordHash: 'old' });
    expect(await changesOf('PATCH /writers/1', { passwordHash: 'new' })).toMatchObject([
      { columns: ['passwordHash'] },
    ]);
    await app.send('POST /volumes', { title: 'Dune', theme: 'dark', token: 'new' });
    expect(calls[1].changes[0].after!.prefs).toEqual({ theme: 'dark' });
    await app.send('DELETE /writers/1');
    expect(JSON.stringify(calls)).not.toMatch(/"old"|"new"/);
  });

  it('gets dropped, detached and reordered rows, toggles, deletes and restores', async () => {
    await app.send('POST /volumes', { ...dune(), reviews: [{ text: 'good' }] });
    expect(outline(await changesOf('PATCH /volumes/1', { chapters: [2, 1] }))).toEqual([
      'update Chapter 1 chapters.1',
      'update Chapter 2 chapters.0',
      'update Volume 1',
    ]);
    const changes = await changesOf('PATCH /volumes/1', { chapters: [2], reviews: [], topics: [] });
    expect(outline(changes)).toEqual([
      'delete Chapter 1 -',
      'delete Footnote 1 -',
      'unlink Volume 1 -',
      'update Review 1 -',
      'update Volume 1',
    ]);
    expect(changes.find(({ entity }) => entity === 'Review')).toMatchObject({
      columns: ['volume'],
      before: { volume: { id: 1 } },
      after: { volume: null },
    });
    expect(changes.find(({ entity }) => entity === 'Footnote')).toEqual({
      kind: 'delete',
      entity: 'Footnote',
      key: { id: 1 },
      columns: ['id', 'text', 'deletedAt', 'chapter'],
      before: { id: 1, text: 'note', chapter: { id: 1 } },
      owners: [
        { entity: 'Chapter', key: { id: 1 } },
        { entity: 'Volume', key: { id: 1 } },
      ],
    });
    expect(outline(await changesOf('POST /volumes/1/star'))).toEqual(['link Volume 1 -']);
    expect(await changesOf('PATCH /topics/1', { volumes: [] })).toMatchObject([
      { kind: 'unlink', entity: 'Topic', relation: 'volumes' },
    ]);
    expect(outline(await changesOf('DELETE /volumes/1'))).toEqual([
      'delete Chapter 2 -',
      'delete Volume 1 -',
    ]);
    expect(outline(await changesOf('POST /volumes/1/restore'))).toEqual([
      'restore Chapter 2 -',
      'restore Volume 1 -',
    ]);
    expect(calls[0].action).toBe('restore');
  });

  it('is not called for a write that changes nothing, or for `validate`', async () => {
    const { body } = await app.send('POST /volumes', dune());
    expect(await changesOf('PUT /volumes/1', { ...body, theme: undefined })).toEqual([]);
    await app.serializer.validate(VolumeDto, { title: 'Emma', topics: ['new'] });
    expect(calls).toEqual([]);
  });

  it('stores nothing if it throws', async () => {
    hooks.onChange = () => Promise.reject(new Error('no audit'));
    expect((await app.unchanging(() => app.send('POST /volumes', dune()))).status).toBe(500);
  });

  it("reports a hook's service call on its own, and none of its own", async () => {
    hooks['volume.afterSave'] = () => app.serializer.create(WriterDto, { name: 'By a hook' });
    hooks.onChange = () => app.serializer.create(WriterDto, { name: 'By onChange' });
    await app.send('POST /volumes', { title: 'Dune' });
    expect(calls.map(({ changes }) => outline(changes))).toEqual([
      ['create Writer 1'],
      ['create Volume 1'],
    ]);
    expect(await app.stored('writer', 'name')).toEqual(['By a hook', 'By onChange', 'By onChange']);
  });

  const SEED = Number(process.env.SEED ?? 1);
  it.each(range(Number(process.env.RUNS ?? 1)).map((n) => SEED * 1000 + n))(
    'gives changes that turn the old database into the new one, with seed %d',
    async (seed) => {
      const dice = new Dice(seed);
      const id = () => 1 + dice.below(4);
      const word = () => dice.pick('a', 'b', 'c', 'd', 'e', 'f');
      const child = (more) => ({ ...dice.some({ id: id() }, 3), ...more });
      const volume = () =>
        dice.some({
          title: word() + word(),
          words: id(),
          writer: dice.pick(1, 2, null),
          topics: dice.pick<unknown>(dice.few(word), { add: dice.few(word) }),
          reviews: dice.few(() => child({ text: word() })),
          chapters: dice.few(
            () => child({ title: word(), footnotes: dice.few(() => ({ text: word() })) }),
            3,
          ),
        });
      const read = async () => {
        const rows: Record<string, unknown> = {};
        for (const entity of LIBRARY) {
          const found = await app.db.find<any>(entity, {
            withDeleted: true,
            loadRelationIds: false,
            relations: Object.fromEntries(
              app.dataSource
                .getMetadata(entity)
                .manyToOneRelations.map(({ propertyName }) => [propertyName, true]),
            ),
          });
          for (const { deletedAt, passwordHash: _hash, ownerId: _owner, ...row } of found) {
            for (const key of ['writer', 'volume', 'chapter'])
              if (row[key]) row[key] = { id: row[key].id };
            // A soft delete has no `after`, so the version that it counts up is not told.
            rows[`${entity.name} ${row.id}`] = {
              ...row,
              version: undefined,
              isDeleted: Boolean(deletedAt),
            };
          }
        }
        for (const link of await app.stored('volume_topic', 'volumeId', 'topicId'))
          rows[`link ${link}`] = true;
        return rows;
      };
      await app.seed(Writer, { name: 'A' }, { name: 'B' });
      await app.send(
        'POST /volumes',
        range(4).map((n) => dune(`first ${n}`)),
      );
      const copy: Record<string, any> = await read();
      let applied = 0;
      for (let step = 0; step < 60; step++) {
        calls = [];
        await dice.pick(
          () => app.send('POST /volumes', { title: `v${step}`, ...volume() }),
          () => app.send(`PATCH /volumes/${id()}`, volume()),
          () => app.send(`PATCH /volumes/${id()}`, volume()),
          () =>
            app.send(
              'PATCH /volumes',
              [1, 2].map((key) => ({ id: key, ...volume() })),
            ),
          () => app.send(`${dice.pick('POST', 'DELETE')} /volumes/${id()}/star`),
          () => app.send(dice.pick(`DELETE /volumes/${id()}`, `POST /volumes/${id()}/restore`)),
        )();
        for (const { kind, entity, key, before, after, target } of calls.flatMap(
          ({ changes }) => changes,
        )) {
          const name = target ? `link ${key.id},${target.id}` : `${entity} ${key.id}`;
          if (before) expect(copy[name]).toMatchObject({ ...before, version: undefined });
          if (kind === 'unlink') delete copy[name];
          else if (kind === 'link') copy[name] = true;
          else
            copy[name] = {
              ...copy[name],
              ...after,
              version: undefined,
              isDeleted: kind === 'delete',
            };
          applied++;
        }
        expect(copy).toEqual(await read());
      }
      expect(applied).toBeGreaterThan(20);
    },
  );
});

describe('delete hooks', () => {
  it('run for each row at any depth, owners first and then last', async () => {
    await app.send('POST /volumes', dune());
    const log: string[] = [];
    for (const entity of ['volume', 'chapter', 'footnote'])
      for (const hook of ['beforeDelete', 'afterDelete'])
        hooks[`${entity}.${hook}`] = (row, { action }) =>
          void log.push(`${hook} ${entity} ${row.id} ${row.volume?.title ?? action}`);
    await app.send('PATCH /volumes/1', { chapters: [1] });
    expect(log.splice(0)).toEqual(['beforeDelete chapter 2 Dune', 'afterDelete chapter 2 Dune']);
    await app.send('DELETE /volumes/1');
    expect(log).toEqual([
      'beforeDelete volume 1 destroy',
      'beforeDelete chapter 1 Dune',
      'beforeDelete footnote 1 destroy',
      'afterDelete footnote 1 destroy',
      'afterDelete chapter 1 Dune',
      'afterDelete volume 1 destroy',
    ]);
  });

  it('refuse with the message of `beforeDelete`', async () => {
    await app.send('POST /volumes', dune());
    hooks['footnote.beforeDelete'] = () => 'is cited';
    expect(await app.refused(() => app.send('PATCH /volumes/1', { chapters: [] }))).toEqual([
      'chapters protected',
    ]);
    const { status, body } = await app.unchanging(() => app.send('DELETE /volumes/1'));
    expect([status, body.issues]).toEqual([
      409,
      [{ path: [], code: 'protected', message: 'is cited' }],
    ]);
  });

  it('store nothing if `afterDelete` throws', async () => {
    await app.send('POST /volumes', dune());
    hooks['volume.afterDelete'] = () => Promise.reject(new Error('no'));
    await app.unchanging(() =>
      expect(
        app.serializer.destroy(VolumeDto, Object.assign(new Volume(), { id: 1 })),
      ).rejects.toThrow('no'),
    );
  });
});

describe("an upload's `remove`", () => {
  const form = (names: Record<string, string>) =>
    multipart(Object.entries(names).map(([key, name]) => [key, new File(['x'], name)]));
  const create = () =>
    app.send(
      'POST /albums',
      form({ cover: 'c1', master: 'm1', 'photos[0][file]': 'p1', 'photos[1][file]': 'p2' }),
    );

  it('gets the files that are replaced, cleared or gone with their rows', async () => {
    expect(brief((await create()).body.issues ?? [])).toEqual([]);
    await app.send('PATCH /albums/1', form({ cover: 'c1' }));
    expect(removed).toEqual([]);
    await app.send('PATCH /albums/1', form({ cover: 'c2', master: 'm2' }));
    expect(removed.splice(0)).toEqual(['c1', 'm1']);
    await app.send('PATCH /albums/1', { cover: null, photos: [2] });
    expect(removed.splice(0).sort()).toEqual(['c2', 'p1']);
    await app.send('DELETE /albums/1');
    expect(removed.sort()).toEqual(['m2', 'p2']);
  });

  it('keeps a file that another row of the write takes over, and all of a write that fails', async () => {
    await create();
    await app.send('PATCH /albums/1', form({ 'photos[0][file]': 'p1' }));
    expect(removed.splice(0)).toEqual(['p2']);
    await app.send('PATCH /albums/1', form({ cover: 'm1', master: 'c1' }));
    hooks['album.afterSave'] = () => Promise.reject(new Error('no'));
    await app.unchanging(() => app.send('PATCH /albums/1', form({ cover: 'c2' })));
    expect(removed).toEqual([]);
  });
});
