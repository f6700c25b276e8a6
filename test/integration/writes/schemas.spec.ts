import { Field, Nested, PrimaryKeyRelated, Serializer } from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { Numbered } from '../../support/recipes.js';

const RANDOM_TEXT = IS_POSTGRES
  ? 'md5(random()::text)'
  : IS_MYSQL
    ? '(uuid())'
    : 'hex(randomblob(8))';

describe.each([
  ['that the class initialises to null', PrimaryGeneratedColumn({ type: 'int' }), null],
  ['that the class initialises to 0', PrimaryGeneratedColumn({ type: 'int' }), 0],
  [
    'of text with a default',
    PrimaryColumn('varchar', { length: 40, default: () => RANDOM_TEXT }),
    undefined,
  ],
])('a key %s', (_, key, initial) => {
  @Entity('box')
  class Box {
    @key id: any = initial;
    @Column() name: string;
    @OneToMany(() => Thing, (thing) => thing.box) things: any[];
  }
  @Entity('thing')
  class Thing {
    @key id: any = initial;
    @Column() name: string;
    @ManyToOne(() => Box, (box) => box.things, { nullable: false }) box: any;
  }
  @Serializer(() => Thing)
  class ThingDto {
    @Field() name;
  }
  @Serializer(() => Box)
  class BoxDto {
    @Field() name;
    @Nested(() => ThingDto, { owned: true }) things;
  }
  const app = useApp({ entities: [Box, Thing] });

  it('is generated, and links the children', async () => {
    const bodies = ['a', 'b', 'c'].map((name) => ({ name, things: [{ name }, { name }] }));
    const boxes: any = await app.serializer.create(BoxDto, bodies);
    const keys = boxes.map(({ name, id }) => [name, id]);
    expect(await app.stored('box', 'name', 'id')).toEqual(keys);
    expect(await app.stored('thing', 'name', 'boxId')).toEqual(keys.flatMap((one) => [one, one]));
    expect(new Set(keys.map(([, id]) => id || undefined)).add(undefined).size).toBe(4);
  });
});

describe('an album', () => {
  const collation = IS_SQLITE ? 'NOCASE' : undefined;

  @Entity('genre')
  class Genre {
    @PrimaryColumn({ type: IS_POSTGRES ? 'citext' : 'varchar', collation }) code: string;
  }
  @Entity('album')
  class Album extends Numbered {
    @Column({ default: '' }) title: string;
    @ManyToOne(() => Genre) genre: any;
    @ManyToMany(() => Genre) @JoinTable({ name: 'album_genre' }) genres: any[];
    @ManyToOne(() => Photo) cover: any;
    @OneToMany(() => Photo, (photo) => photo.album) photos: any[];
  }
  @Entity('photo')
  class Photo extends Numbered {
    @ManyToOne(() => Album, (album) => album.photos, { nullable: false }) album: any;
    @ManyToOne(() => Photo) original: any;
  }
  const wide = range(70).map((n) => `c${n}`);
  @Serializer(() => Photo)
  class PhotoDto {
    @Field() id;
  }
  for (const name of wide) {
    Column('int', { default: 0 })(Photo.prototype, name);
    Field()(PhotoDto.prototype, name);
  }
  @Serializer(() => Album)
  class AlbumDto {
    @Field() title;
    @PrimaryKeyRelated() genre;
    @PrimaryKeyRelated() genres;
    @Nested(() => PhotoDto, { owned: true }) photos;
  }
  @Serializer(() => Album)
  class OwningCoverDto {
    @Nested(() => PhotoDto, { owned: true }) cover;
    @Nested(() => PhotoDto, { owned: true }) photos;
  }

  const app = useApp({ entities: [Genre, Album, Photo] });
  const patch = (body) => app.serializer.update(AlbumDto, { id: 1 }, body, { partial: true });
  beforeEach(async () => {
    await app.seed(Genre, { code: 'jazz' }, { code: 'folk' });
    await app.serializer.create(AlbumDto, { genre: 'jazz', genres: ['jazz'], photos: [{}, {}] });
  });
  afterEach(() => (app.dataSource.subscribers.length = 0));

  it('is unchanged by its own body where links spell its keys in another case', async () => {
    const column = app.dataSource.driver.escape('genreCode');
    for (const table of ['album', 'album_genre'])
      await app.db.query(`UPDATE ${table} SET ${column} = 'JAZZ'`);
    const shown = await app.serializer.render(AlbumDto, { id: 1 });
    for (const body of [shown, { genre: 'jazz', genres: ['jazz'] }, { genres: { add: ['jazz'] } }])
      expect(await app.writes(() => patch(body))).toEqual([]);
    await patch({ genres: { remove: ['jazz'], add: ['folk'] } });
    expect(await app.stored('album_genre', 'genreCode')).toEqual(['folk']);
  });

  it.each([AlbumDto, OwningCoverDto])('goes with the photo that it points at', async (dto: any) => {
    await app.db.update(Album, 1, { cover: { id: 1 } });
    await app.db.update(Photo, 2, { original: { id: 1 } });
    await app.serializer.destroy(dto, { id: 1 });
    expect([await app.db.count(Album), await app.db.count(Photo)]).toEqual([0, 0]);
  });

  it('stays while another album points at its photo', async () => {
    await app.seed(Album, { cover: { id: 1 } });
    await app.db.update(Album, 1, { cover: { id: 1 } });
    await app.unchanging(() =>
      expect(app.serializer.destroy(AlbumDto, { id: 1 })).rejects.toMatchObject({ status: 409 }),
    );
  });

  it('has 70 columns of two photos changed by one statement', async () => {
    const photos = [1, 2].map((id) => ({
      id,
      ...Object.fromEntries(wide.map((name) => [name, id])),
    }));
    expect(await app.writes(() => patch({ photos }))).toHaveLength(1);
    expect(await app.stored('photo', ...wide)).toEqual([1, 2].map((id) => wide.map(() => id)));
  });

  it('shows subscribers the stored key of each to-one relation', async () => {
    const seen: unknown[] = [];
    const record = ({ databaseEntity: { genre, cover } }) => void seen.push([genre.code, cover]);
    const subscriber = { listenTo: () => Album, beforeUpdate: record, afterRemove: record };
    app.dataSource.subscribers.push(subscriber);
    await patch({ title: 'T' });
    await patch({ genre: 'folk' });
    await app.serializer.destroy(AlbumDto, { id: 1 });
    expect(seen).toEqual(['jazz', 'jazz', 'folk'].map((code) => [code, null]));
  });
});

describe('an ordered list that holds a song twice', () => {
  @Entity('song')
  class Song extends Numbered {}
  @Entity('playlist')
  class Playlist extends Numbered {
    @OneToMany(() => Entry, (entry) => entry.playlist) entries: any[];
  }
  @Entity('entry')
  class Entry extends Numbered {
    @Column() place: number;
    @ManyToOne(() => Playlist, (playlist) => playlist.entries) playlist: any;
    @ManyToOne(() => Song) song: any;
  }
  @Serializer(() => Playlist)
  class PlaylistDto {
    @PrimaryKeyRelated({ source: 'entries.song', position: 'place' }) songs;
  }
  const app = useApp({ entities: [Song, Playlist, Entry] });
  const put = (songs) => app.serializer.update(PlaylistDto, { id: 1 }, { songs });
  beforeEach(async () => {
    await app.seed(Song, {}, {}, {});
    await app.seed(Playlist, {});
    // The keys of the entries are not in the order of their places.
    for (const [place, id] of [
      [3, 1],
      [2, 2],
      [1, 1],
    ])
      await app.seed(Entry, { place, playlist: { id: 1 }, song: { id } });
  });

  it.each([[[1, 2]], [[2, 1]], [[3, 1, 2, 1]], [[1, 1, 2]], [[2, 1, 3, 1]], [[2]], [[1, 1]]])(
    'stores %j as sent',
    async (songs) => {
      await put(songs);
      expect((await app.stored('entry', 'place', 'songId')).map(([, id]) => id)).toEqual(songs);
    },
  );

  it('is unchanged by its own body, and by adding the song', async () => {
    for (const songs of [[1, 2, 1], { add: [1] }])
      expect(await app.writes(() => put(songs))).toEqual([]);
  });
});
