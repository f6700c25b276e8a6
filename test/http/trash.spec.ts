import {
  Field,
  Nested,
  Policy,
  Serializer,
  SlugRelated,
  Upload,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
} from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { IS_MYSQL } from '../support/database.js';
import { dtoOf } from '../support/dtos.js';
import { brief } from '../support/http.js';
import { Numbered, resource } from '../support/recipes.js';

abstract class Trashable extends Numbered {
  @DeleteDateColumn({ type: Date }) deletedAt;
}

/** MySQL has no partial index, and these are the usual ways round that. */
const LIVE_ONLY = IS_MYSQL
  ? [
      [['slug', 'live'], 'IF(`deletedAt` IS NULL, 1, NULL)'],
      [['live'], 'CASE WHEN deletedAt IS NULL THEN slug END'],
      [['slug', 'live'], "IFNULL(deletedAt, '1970-01-01')"],
    ]
  : [[['slug'], undefined]];

describe.each(LIVE_ONLY as [string[], string | undefined][])(
  'a slug that is unique among live rows, by %j',
  (columns, asExpression) => {
    @Entity('topic')
    @Index(columns, { unique: true, where: '"deletedAt" IS NULL' })
    class Topic extends Trashable {
      @Column({ length: 20 }) slug: string;
    }
    if (asExpression)
      Column({
        type: 'varchar',
        length: 30,
        nullable: true,
        asExpression,
        generatedType: 'STORED',
      })(Topic.prototype, 'live');
    @Entity('post')
    class Post extends Numbered {
      @ManyToOne(() => Topic) topic;
    }
    const app = useApp({
      entities: [Topic, Post],
      controllers: [
        resource('topics', dtoOf(Topic, { id: Field(), slug: Field() }), {
          lookup: 'slug',
          trash: true,
        }),
        resource('posts', dtoOf(Post, { topic: SlugRelated('slug', { create: true }) })),
      ],
    });
    beforeEach(() =>
      app.seed(
        Topic,
        { slug: 'a', deletedAt: new Date(2e12) },
        { slug: 'a', deletedAt: new Date(1e12) },
      ),
    );

    it('names the live row in a URL, and refuses a second one', async () => {
      expect((await app.send('GET /topics/a')).status).toBe(404);
      expect((await app.send('POST /topics', { slug: 'a' })).status).toBe(201);
      expect((await app.send('GET /topics/a')).body).toEqual({ id: 3, slug: 'a' });
      expect(await app.refused(() => app.send('POST /topics', { slug: 'a' }))).toEqual([
        'slug unique',
      ]);
      expect((await app.unchanging(() => app.send('POST /topics/a/restore'))).status).toBe(409);
    });

    it('restores the row that was deleted last', async () => {
      await app.db.update(Topic, 2, { deletedAt: new Date(2.1e12) });
      expect((await app.send('POST /topics/a/restore')).body).toEqual({ id: 2, slug: 'a' });
    });

    // On MySQL one of the indexes covers the delete date, so no two rows can tie.
    (IS_MYSQL ? it.skip : it)(
      'restores the newer of two rows that were deleted in one instant',
      async () => {
        await app.db.update(Topic, [1, 2], { deletedAt: new Date(2.1e12) });
        expect((await app.send('POST /topics/a/restore')).body).toEqual({ id: 2, slug: 'a' });
      },
    );

    it('is created by a reference once', async () => {
      for (const topic of ['a', 'a'])
        expect((await app.send('POST /posts', { topic })).body).toEqual({ topic });
      expect(await app.stored('post', 'topicId')).toEqual([3, 3]);
    });
  },
);

@Entity()
class Label extends Numbered {}

@Entity()
@Policy({ scope: ({ user }) => ({ ownerId: user?.id }) })
class Album extends Trashable {
  @Column({ default: 1 }) ownerId: number;
  @OneToMany(() => Photo, (photo) => photo.album) photos;
  @OneToMany(() => Remark, (remark) => remark.album) remarks;
  @OneToOne(() => Sleeve, (sleeve) => sleeve.album) sleeve;
  @OneToOne(() => Spine, (spine) => spine.album) spine;
  @ManyToMany(() => Label) @JoinTable({ name: 'album_label' }) labels;
}

@Entity()
class Photo extends Trashable {
  @Column({ default: '' }) file: string;
  @Column({ default: false }) isHidden: boolean;
  @ManyToOne(() => Album, (album) => album.photos, { nullable: false, onDelete: 'RESTRICT' }) album;
}

@Entity()
class Remark extends Numbered {
  @ManyToOne(() => Album, (album) => album.remarks, { nullable: false, onDelete: 'RESTRICT' })
  album;
}

@Entity()
class Sleeve extends Trashable {
  @Column() text: string;
  @OneToOne(() => Album, (album) => album.sleeve) @JoinColumn() album;
}

@Entity()
class Spine extends Trashable {
  @Column() text: string;
  @OneToOne(() => Album, (album) => album.spine, { nullable: false }) @JoinColumn() album;
}

@Entity()
class Loan extends Trashable {
  @ManyToOne(() => Album, { onDelete: 'RESTRICT' }) album;
  @ManyToOne(() => Photo, { onDelete: 'RESTRICT' }) photo;
}

const removed: unknown[] = [];
@Serializer(() => Photo, {
  scope: ({ user }) => ({ isHidden: false, album: { ownerId: user?.id } }),
})
class PhotoDto {
  @Field() id;
  @Upload({ maxBytes: 9, store: () => '', remove: (name) => void removed.push(name) }) file;
}

const [SleeveDto, SpineDto] = [Sleeve, Spine].map((entity) => dtoOf(entity, { text: Field() }));
const LoanDto = dtoOf(Loan, { id: Field() });
const RemarkDto = dtoOf(Remark, { id: Field() });

@Serializer(() => Album)
class AlbumDto {
  @Field() id;
  @Nested(() => PhotoDto, { owned: true }) photos;
  @Nested(() => RemarkDto, { owned: true }) remarks;
  @Nested(() => SleeveDto, { owned: true }) sleeve;
  @Nested(() => SpineDto, { owned: true }) spine;
  @SlugRelated('id') labels;
}

describe.each(ADAPTERS)('soft-deleted rows, on %s', (adapter) => {
  const told: string[] = [];
  const app = useApp({
    adapter,
    entities: [Label, Album, Photo, Remark, Sleeve, Spine, Loan],
    controllers: [
      resource('albums', AlbumDto, {
        trash: true,
        purge: true,
        dryRun: true,
        allow: ({ action, user }) => action !== 'purge' || user?.isStaff,
      }),
    ],
    options: {
      onChange: (changes, { action }) =>
        told.push(...changes.map(({ kind, entity }) => `${action}: ${kind} ${entity}`)),
    },
  });
  const as = { id: 1, isStaff: true };
  const send = (line: string, body?: object) => app.send(line, body, { as });
  beforeEach(async () => {
    await app.seed(Album, { labels: await app.seed(Label, {}) });
    await app.seed(
      Photo,
      { album: 1, file: 'a.png' },
      { album: 1, file: 'b.png', deletedAt: new Date(1e12) },
    );
    await app.seed(Remark, { album: 1 });
    removed.length = told.length = 0;
  });

  it.each([
    ['sleeve', ['new', 'old']],
    ['spine', ['new']],
  ])('make room for a new one-to-one %s', async (name, stored) => {
    for (const value of [{ text: 'old' }, null, { text: 'new' }])
      expect((await send('PATCH /albums/1', { [name]: value })).body[name]).toEqual(value);
    expect(await app.stored(name, 'text')).toEqual(stored);
  });

  it.each([{ album: 1 }, { photo: 1 }])(
    'are a 409 while a live row has %j under RESTRICT',
    async (loan) => {
      await app.seed(Loan, loan);
      const { status, body } = await app.unchanging(() => send('DELETE /albums/1'));
      expect([status, brief(body.issues)]).toEqual([409, ['protected']]);
      await app.db.softDelete(Loan, 1);
      expect((await send('DELETE /albums/1')).status).toBe(204);
    },
  );

  it.each([{ album: 1 }, { photo: 1 }])(
    'have to be restored before a row that has %j under RESTRICT',
    async (loan) => {
      await app.seed(Loan, loan);
      await app.db.softDelete(Loan, 1);
      await send('DELETE /albums/1');
      const restore = () => app.serializer.restore(LoanDto, { id: 1 });
      await app.unchanging(() => expect(restore()).rejects.toMatchObject({ status: 409 }));
      await send('POST /albums/1/restore');
      await restore();
      expect(await app.db.count(Loan)).toBe(1);
    },
  );

  it('are not left out of a list while a live row has them under RESTRICT', async () => {
    await app.seed(Loan, { photo: 1 });
    expect(await app.refused(() => send('PATCH /albums/1', { photos: [] }))).toEqual([
      'photos protected',
    ]);
  });

  it('are purged with their links, the rows they own and their files', async () => {
    expect((await app.unchanging(() => send('DELETE /albums/trash/1'))).status).toBe(404);
    await send('DELETE /albums/1');
    expect((await app.unchanging(() => send('DELETE /albums/trash/1?dryRun=true'))).status).toBe(
      204,
    );
    expect(removed).toEqual([]);
    told.length = 0;
    expect((await send('DELETE /albums/trash/1')).status).toBe(204);
    for (const table of ['album', 'photo', 'remark'])
      expect(await app.stored(table, 'id')).toEqual([]);
    expect([await app.stored('album_label', 'labelId'), await app.stored('label', 'id')]).toEqual([
      [],
      [1],
    ]);
    expect(removed.sort()).toEqual(['a.png', 'b.png']);
    expect(told.sort()).toEqual(
      ['delete Album', 'delete Photo', 'delete Photo', 'delete Remark', 'unlink Album'].map(
        (one) => `purge: ${one}`,
      ),
    );
  });

  it('are purged only by a user who may, and only if nothing is left behind', async () => {
    await send('DELETE /albums/1');
    const statusFor = async (user: object) =>
      (await app.unchanging(() => app.send('DELETE /albums/trash/1', undefined, { as: user })))
        .status;
    expect([await statusFor({ id: 1 }), await statusFor({ id: 2, isStaff: true })]).toEqual([
      403, 404,
    ]);
    await app.db.update(Photo, 1, { isHidden: true });
    expect(await statusFor(as)).toBe(409);
    await app.serializer.purge(AlbumDto, { id: 1 }, { system: true });
    expect(await app.stored('photo', 'id')).toEqual([]);
  });
});
