import fc from 'fast-check';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, Unique } from 'typeorm';
import { useApp } from '../support/app.js';
import { Numbered, resource } from '../support/recipes.js';

@Entity('song')
class Song extends Numbered {
  @Column({ unique: true }) title: string;
}

@Entity('playlist')
class Playlist extends Numbered {
  @OneToMany(() => Entry, (entry) => entry.playlist) entries: any[];
  @OneToMany(() => Step, (step) => step.playlist) steps: any[];
}

@Entity('entry')
@Unique(['playlist', 'place'])
@Unique(['playlist', 'song'])
class Entry extends Numbered {
  @ManyToOne(() => Playlist, (playlist) => playlist.entries, { nullable: false }) playlist: any;
  @ManyToOne(() => Song, { nullable: false }) song: any;
  @Column() place: number;
}

@Entity('step')
@Unique(['playlist', 'place'])
class Step extends Numbered {
  @ManyToOne(() => Playlist, (playlist) => playlist.steps) playlist: any;
  @Column() title: string;
  @Column({ default: 0 }) place: number;
}

// #region ordered
@Serializer(() => Playlist)
class PlaylistDto {
  @SlugRelated('title', { source: 'entries.song', position: 'place' }) songs!: string[];
}
// #endregion

@Serializer(() => Step)
class StepDto {
  @Field() title;
  @Field() place;
}

function playlistDto(decorator: PropertyDecorator): any {
  class Dto {}
  decorator(Dto.prototype, 'list');
  Serializer(() => Playlist)(Dto);
  return Dto;
}

const app = useApp({
  entities: [Song, Playlist, Entry, Step],
  controllers: [resource('playlists', PlaylistDto)],
});
const TITLES = ['a', 'b', 'c', 'd', 'e'];
const patch = (dto, list) => app.serializer.update(dto, { id: 1 }, { list }, { partial: true });
const steps = { source: 'steps', position: 'place' };

beforeEach(async () => {
  await app.fill(Song, 5, (n) => ({ title: TITLES[n - 1] }));
  await app.seed(Playlist, {});
});

it('stores the order that is sent', async () => {
  await app.send('PATCH /playlists/1', { songs: ['a', 'b'] });
  await app.show('ordered-http', 'PATCH /playlists/1', { songs: ['b', 'c', 'a'] });
  expect(await app.stored('entry', 'place', 'songId')).toEqual([
    [1, 2],
    [2, 3],
    [3, 1],
  ]);
  expect((await app.send('POST /playlists', { songs: ['e', 'a'] })).body.songs).toEqual(['e', 'a']);
});

it.each<[string, PropertyDecorator, (title: string) => unknown, boolean]>([
  [
    'join rows',
    SlugRelated('title', { source: 'entries.song', position: 'place' }),
    (title) => title,
    false,
  ],
  ['owned values', SlugRelated('title', { ...steps, owned: true }), (title) => title, false],
  [
    'owned rows',
    Nested(() => StepDto, { ...steps, owned: true, lookup: 'title', pick: ['title'] }),
    (title) => ({ title }),
    false,
  ],
  ['linked children', PrimaryKeyRelated(steps), (title) => TITLES.indexOf(title) + 1, true],
])('keeps %s in order through random changes', async (_, decorator, itemOf, needsRows) => {
  if (needsRows) await app.fill(Step, 5, (n) => ({ title: TITLES[n - 1] }));
  const dto = playlistDto(decorator);
  const changes = fc.tuple(
    fc.constantFrom('whole', 'whole', 'add', 'remove'),
    fc.shuffledSubarray(TITLES),
  );
  let expected: string[] = [];
  for (const [kind, titles] of fc.sample(changes, {
    seed: 15,
    numRuns: Number(process.env.RUNS ?? 30),
  })) {
    await patch(dto, kind === 'whole' ? titles.map(itemOf) : { [kind]: titles.map(itemOf) });
    if (kind === 'remove') expected = expected.filter((title) => !titles.includes(title));
    else expected = [...new Set([...(kind === 'add' ? expected : []), ...titles])];
    const { list }: any = await app.serializer.render(dto, { id: 1 });
    expect(list).toEqual(expected.map(itemOf));
    expect(await app.writes(() => patch(dto, list))).toEqual([]);
  }
});

it("numbers around the rows that are not shown, and ignores the client's own number", async () => {
  await app.seed(
    Step,
    { title: 'hidden', place: 2, playlist: { id: 1 } },
    { title: 'a', place: 1, playlist: { id: 1 } },
  );
  const dto = playlistDto(
    Nested(() => StepDto, {
      ...steps,
      owned: true,
      lookup: 'title',
      filter: () => [{ title: 'a' }, { title: 'b' }],
    }),
  );
  await patch(dto, [{ title: 'b', place: 9 }, { title: 'a' }]);
  expect(await app.stored('step', 'place', 'title')).toEqual([
    [1, 'b'],
    [2, 'hidden'],
    [3, 'a'],
  ]);
});

it.each([
  [{ position: 'title' }, /no writable integer column of Step. Use one of: place/],
  [{ position: 'place', orderBy: { title: 'ASC' as const } }, /Remove `orderBy`/],
])('refuses %j', (options, message) => {
  expect(() =>
    app.serializer.explain(playlistDto(PrimaryKeyRelated({ source: 'steps', ...options }))),
  ).toThrow(message);
});
