import { Min } from 'class-validator';
import fc from 'fast-check';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Tree,
  TreeChildren,
  TreeParent,
  Unique,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { dump, IS_MYSQL, IS_SQLITE, IS_UNFRIENDLY } from '../../support/database.js';
import { Numbered, resource } from '../../support/recipes.js';

/** Under a loose `sql_mode`, MySQL gives a column with no default an empty value. */
const FILLS_BLANKS = IS_MYSQL && IS_UNFRIENDLY;

/** MySQL has no partial indexes, so there these are left out. */
const partialUnique = (columns: string[], where: string): ClassDecorator =>
  IS_MYSQL ? Index(columns) : Index(columns, { unique: true, where });

@Entity('label')
@partialUnique(['name'], 'deleted IS NULL')
class Label extends Numbered {
  @Column() name: string;
  @DeleteDateColumn() deleted: Date;
}

@Entity('topic')
class Topic extends Numbered {
  @Column({ unique: true }) name: string;
  @Column({ unique: true }) code: string;
  @DeleteDateColumn() deleted: Date;
}

@Entity('album')
class Album extends Numbered {
  @Column({ default: 0 }) year: number;
  @Column({ nullable: true }) topicId: number;
  @ManyToOne(() => Topic) topic: any;
  @Column({ nullable: true }) sequelId: number;
  @ManyToOne(() => Album, { createForeignKeyConstraints: false }) sequel: any;
  @ManyToMany(() => Label) @JoinTable({ name: 'album_label' }) labels: any[];
  @OneToMany(() => Photo, (photo) => photo.album) photos: any[];
  @OneToMany(() => Pick, (pick) => pick.album) picks: any[];
}

@Entity('pick')
class Pick extends Numbered {
  @ManyToOne(() => Album, (album) => album.picks, { nullable: false }) album: any;
  @ManyToOne(() => Topic, { nullable: false }) topic: any;
}

@Entity('photo')
@Unique(['album', 'position'])
@partialUnique(['album'], 'main')
@partialUnique(['album', 'frame'], 'frame > 0')
class Photo extends Numbered {
  @ManyToOne(() => Album, (album) => album.photos) album: any;
  @Column() position: number;
  @Column({ default: false }) main: boolean;
  @Column({ default: 0 }) frame: number;
  @Column({ length: 1, unique: true }) letter: string;
}

@Serializer(() => Photo)
class PhotoDto {
  @Field() id;
  @Field() @Min(0) position;
  @Field() main;
  @Field() frame;
  @Field() letter;
}

@Serializer(() => Album)
class AlbumDto {
  @Field() year;
  @Nested(() => PhotoDto, { owned: true }) photos;
  @SlugRelated('name', { source: 'picks.topic', serializer: 'unscoped' })
  @ReadOnly('create')
  picked;
}

@Serializer(() => Topic)
class TopicDto {
  @Field({ source: 'name' }) title;
  @Field() code;
}

describe('constraints', () => {
  @Serializer(() => Topic, { scope: () => ({ code: 'seen' }) })
  class ScopedTopicDto extends TopicDto {}

  const app = useApp({
    entities: [Label, Topic, Album, Photo, Pick],
    controllers: [resource('topics', ScopedTopicDto, { lookup: 'name', createOnPut: true })],
  });
  beforeAll(async () => {
    const broken = 'NEW.position NOT BETWEEN 1 AND 5';
    await app.db.query(
      IS_SQLITE
        ? `CREATE TRIGGER bounds BEFORE UPDATE ON photo WHEN ${broken} BEGIN SELECT RAISE(ABORT, 'CHECK constraint failed'); END`
        : 'ALTER TABLE photo ADD CHECK (position BETWEEN 1 AND 5)',
    );
  });
  const patch = (body, dto: any = AlbumDto) =>
    app.serializer.update(dto, { id: 1 }, body, { partial: true });
  const withPhotos = (count: number) =>
    app.serializer.create(AlbumDto, {
      photos: range(count).map((n) => ({
        position: n,
        frame: n,
        letter: 'abcde'[n - 1],
        main: n === 2,
      })),
    });
  const arrange = (name: string, values: unknown[]) =>
    patch({ photos: values.map((value, index) => ({ id: index + 1, [name]: value })) });
  const column = async (name: string) =>
    (await app.db.find(Photo, { order: { id: 'ASC' } })).map((photo) => photo[name]);

  it.each([2, 3, 4])('lets %i rows take any order of 5 checked positions', async (count) => {
    await withPhotos(count);
    const orders = fc.sample(
      fc.shuffledSubarray(range(5), { minLength: count, maxLength: count }),
      { seed: count, numRuns: 12 },
    );
    for (const positions of [[...range(count).slice(1), 1], ...orders]) {
      await arrange('position', positions);
      expect(await column('position')).toEqual(positions);
    }
  });

  it('refuses a swap for which no value is free', async () => {
    await withPhotos(5);
    expect(await app.refused(() => arrange('position', [2, 1, 3, 4, 5]))).toEqual([
      expect.stringMatching(/^photos\.[01]\.position unique$/),
    ]);
  });

  it('swaps values of one character, every time', async () => {
    await withPhotos(3);
    for (const n of range(25)) {
      const letters = n % 2 ? ['b', 'a', 'c'] : ['a', 'b', 'c'];
      await arrange('letter', letters);
      expect(await column('letter')).toEqual(letters);
    }
  });

  it('moves a flag, and swaps values, under a partial unique index', async () => {
    await withPhotos(2);
    for (const flags of [
      [true, false],
      [false, true],
    ]) {
      await arrange('main', flags);
      expect(await column('main')).toEqual(flags);
    }
    await arrange('frame', [2, 1]);
    expect(await column('frame')).toEqual([2, 1]);
    if (!IS_MYSQL)
      expect(await app.refused(() => arrange('main', [true, true]))).toEqual([
        expect.stringMatching(/unique$/),
      ]);
  });

  if (!IS_MYSQL) {
    it('creates a name that only a soft-deleted row has, under a partial unique index', async () => {
      @Serializer(() => Album)
      class Dto {
        @SlugRelated('name', { create: true }) labels;
      }
      await app.seed(Label, { name: 'old', deleted: new Date() });
      await app.serializer.create(Dto, [{ labels: ['old'] }, { labels: ['old'] }]);
      expect(await app.stored('album_label', 'labelId')).toEqual([2, 2]);
    });
  }

  it.each([
    ['a column that nothing fills', true, 'new', FILLS_BLANKS ? 'accepted' : ['required']],
    ['another unique value that is taken', () => ({ code: 'taken' }), 'new', ['does_not_exist']],
    ['the key of a soft-deleted row', () => ({ code: 'free' }), 'gone', ['does_not_exist']],
    ['nothing wrong', () => ({ code: 'free' }), 'new', 'accepted'],
  ])(
    'has validate() agree with create() on a get-or-create with %s',
    async (_, create, topic, expected) => {
      @Serializer(() => Album)
      class Dto {
        @SlugRelated('name', { create, serializer: 'unscoped' }) topic;
      }
      await app.seed(Topic, { name: 'gone', code: 'taken', deleted: new Date() });
      const outcome = (call: Promise<unknown>) =>
        call.then(
          () => 'accepted',
          (error) => error.issues?.map(({ code }) => code) ?? error.name,
        );
      expect(await app.unchanging(() => outcome(app.serializer.validate(Dto, { topic })))).toEqual(
        expected,
      );
      expect(await outcome(app.serializer.create(Dto, { topic }))).toEqual(expected);
    },
  );

  it('takes back the response of a row whose foreign key has no target', async () => {
    @Serializer(() => Album)
    class ByObject {
      @Nested(() => AlbumDto, { pick: ['year'] }) sequel;
    }
    @Serializer(() => Album)
    class ByColumn {
      @Field() sequelId;
    }
    @Serializer(() => Album)
    class ByKey {
      @PrimaryKeyRelated() sequel;
    }
    await app.seed(Album, { sequelId: 99 });
    for (const dto of [ByObject, ByColumn, ByKey] as any[]) {
      const shown = await app.serializer.render(
        dto,
        await app.serializer.findOneOrFail(dto, { id: 1 }),
      );
      expect(await app.writes(() => patch(shown, dto))).toEqual([]);
    }
    expect(await app.refused(() => patch({ sequelId: 98 }, ByColumn))).toEqual([
      'sequelId does_not_exist',
    ]);
    await patch({ sequelId: null }, ByColumn);
    expect(await app.stored('album', 'sequelId')).toEqual([null]);
  });

  it('destroys the links of a field that only an update writes', async () => {
    await app.seed(Topic, { name: 't', code: 'c' });
    await app.seed(Album, {});
    await patch({ picked: ['t'] });
    await app.serializer.destroy(AlbumDto, { id: 1 });
    expect([await app.db.count(Pick), await app.db.count(Topic)]).toEqual([0, 1]);
  });

  it('answers a PUT on the key of a hidden row with a 404, whatever its field is called', async () => {
    await app.seed(Topic, { name: 'hidden', code: 'secret' });
    const put = (name, code) => app.send(`PUT /topics/${name}`, { code });
    expect((await app.unchanging(() => put('hidden', 'seen'))).status).toBe(404);
    expect(await app.refused(() => put('new', 'secret'))).toEqual(['code unique']);
  });

  it('reports issues in the order of the body', async () => {
    const photos = [
      { letter: 'a', position: -1 },
      { letter: 'long', other: 1 },
    ];
    expect(
      await app.refused(() => app.serializer.create(AlbumDto, { photos, extra: 1, year: 'x' })),
    ).toEqual([
      'photos.0.position min',
      'photos.1.position required',
      'photos.1.letter max_length',
      'photos.1.other unknown_field',
      'extra unknown_field',
      'year invalid',
    ]);
  });
});

describe.each(['closure-table', 'materialized-path', 'nested-set'] as const)(
  'a %s tree',
  (type) => {
    @Entity('node')
    @Tree(type)
    class Node extends Numbered {
      @Column() name: string;
      @TreeParent({ onDelete: 'CASCADE' }) parent: any;
      @TreeChildren() children: any[];
    }

    @Serializer(() => Node)
    class NodeDto {
      @Field() name;
      @PrimaryKeyRelated() parent;
    }

    @Serializer(() => Node)
    class BranchDto {
      @Field() name;
      @Nested(() => BranchDto, { owned: true, depth: 4 }) children;
    }

    const app = useApp({ entities: [Node] });
    const repository = () => app.db.getTreeRepository(Node);
    const create = (name: string, parent: number | null) =>
      app.serializer.create(NodeDto, { name, parent });
    const patch = (id: number, body) =>
      app.serializer.update(NodeDto, { id }, body, { partial: true });

    /** Holds what the tree repository finds to what the parent keys say. */
    async function expectSoundTree() {
      const parents = new Map<number, number>(await app.stored('node', 'id', 'parentId'));
      const lineOf = (id): number[] => (id ? [id, ...lineOf(parents.get(id))] : []);
      const ids = (nodes: Node[]) => nodes.map(({ id }) => id).sort((a, b) => a - b);
      for (const id of parents.keys()) {
        const node = { id } as Node;
        expect(ids(await repository().findAncestors(node))).toEqual(
          lineOf(id).sort((a, b) => a - b),
        );
        expect(ids(await repository().findDescendants(node))).toEqual(
          [...parents.keys()].filter((other) => lineOf(other).includes(id)),
        );
      }
    }

    it('stores what the tree repository stores', async () => {
      const parents = [null, 1, 1, 2, 4];
      for (const [n, id] of parents.entries())
        await repository().save({ name: `${n}`, parent: id && { id } });
      await repository().save({ id: 4, name: 'renamed', parent: { id: 3 } });
      const expected = await dump(app.dataSource);
      await app.empty();
      for (const [n, id] of parents.entries()) await create(`${n}`, id);
      await patch(4, { parent: 3 });
      expect(await app.writes(() => patch(4, { name: 'renamed' }))).toHaveLength(1);
      expect(await dump(app.dataSource)).toEqual(expected);
    });

    it('stays sound through random creates, moves and deletes', async () => {
      const leaf = (name) => ({ name, children: [] });
      await app.serializer.create(BranchDto, {
        name: 'root',
        children: [{ name: 'a', children: [leaf('b'), leaf('c')] }, leaf('d')],
      });
      await expectSoundTree();
      const steps = fc.sample(fc.tuple(fc.nat(5), fc.nat(), fc.nat()), {
        seed: 13,
        numRuns: Number(process.env.RUNS ?? 16),
      });
      for (const [kind, a, b] of steps) {
        const ids = await app.stored('node', 'id');
        const [id, parent] = [ids[a % ids.length], ids[b % ids.length]];
        const below = (await repository().findDescendants({ id } as Node)).map((node) => node.id);
        if (kind < 2) await create('new', parent);
        else if (kind === 2 && id !== 1) await app.serializer.destroy(NodeDto, { id });
        else if (!below.includes(parent)) await patch(id, { parent });
        else expect(await app.refused(() => patch(id, { parent }))).toEqual(['parent invalid']);
        await expectSoundTree();
      }
    });

    it('lets only one of two moves close a circle', async () => {
      for (const parent of [null, 1, 1]) await create('n', parent);
      const outcomes = await Promise.allSettled([
        patch(2, { parent: 3 }),
        patch(3, { parent: 2 }),
        create('n', 2),
        create('n', 3),
      ]);
      expect(outcomes.filter(({ status }) => status === 'rejected')).toHaveLength(1);
      await expectSoundTree();
    });

    it('has as many roots as TypeORM allows', async () => {
      await create('first', null);
      if (type === 'nested-set')
        expect(await app.refused(() => create('second', null))).toEqual(['parent invalid']);
      else await create('second', null);
      await expectSoundTree();
    });
  },
);
