import { setTimeout as sleep } from 'node:timers/promises';
import {
  Field,
  Nested,
  outsideTransaction,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  Tree,
  TreeChildren,
  TreeParent,
  type EntityManager,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { Numbered, resource } from '../../support/recipes.js';
import { mysqlDriverWith } from '../../support/unfriendly.js';

@Entity('label')
class Label extends Numbered {
  @Column({ length: 20, unique: true }) name: string;
}

// With no version, nothing but the lock tells one write to a board's cards of another.
@Entity('board')
class Board extends Numbered {
  @Column({ default: '' }) name: string;
  @OneToMany(() => Card, (card) => card.board) cards: any[];
  @ManyToMany(() => Label) @JoinTable({ name: 'board_label' }) labels: any[];
}

@Entity('card')
class Card extends Numbered {
  @Column({ default: '' }) text: string;
  @Column() position: number;
  @ManyToOne(() => Board, (board) => board.cards, { nullable: false }) board: any;
}

@Entity('node')
@Tree('nested-set')
class Node extends Numbered {
  @TreeParent() parent: any;
  @TreeChildren() children: any[];
}

let beforeSave: ((context) => unknown) | undefined;

@Serializer(() => Card)
class CardDto {
  @Field() id;
  @Field() text;
}

@Serializer(() => Board, { beforeSave: (_, context) => beforeSave?.(context) })
class BoardDto {
  @Field() name;
  @Nested(() => CardDto, { owned: true, position: 'position' }) cards;
  @SlugRelated('name', { create: true }) labels;
}

@Serializer(() => Node, { beforeSave: (_, context) => beforeSave?.(context) })
class NodeDto {
  @PrimaryKeyRelated() parent;
}

const LEVELS = ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'] as const;
const entities = [Label, Board, Card, Node];
const APPEND = { cards: { add: [{ text: 'new' }] } };
const statusOf = (call: Promise<unknown>) =>
  call.then(
    () => 200,
    (error) => error.getStatus?.() ?? error,
  );

/** Lets a number of callers through only once all have arrived. */
function barrier(count: number) {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return () => (--count === 0 && open(), opened);
}

afterEach(() => (beforeSave = undefined));

describe.each(IS_SQLITE ? LEVELS.slice(2) : LEVELS)('connections that default to %s', (level) => {
  const setting = `-c default_transaction_isolation=${level.replace(' ', '\\ ')}`;
  const app = useApp({
    entities,
    controllers: [resource('boards', BoardDto, { etag: true })],
    options: { secret: 'a secret that is long enough to be one' },
    orm: {
      ...(IS_POSTGRES && { extra: { options: setting } }),
      ...(IS_MYSQL && mysqlDriverWith(`SET SESSION TRANSACTION ISOLATION LEVEL ${level}`)),
    },
  });
  beforeEach(() => app.seed(Board, {}));

  it('give 200 and 412 to two writes with one ETag', async () => {
    const headers = { 'if-match': (await app.send('GET /boards/1')).headers.etag };
    beforeSave = () => sleep(40);
    const answers = await Promise.all(
      range(2).map(() => app.send('PATCH /boards/1', APPEND, { headers })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 412]);
    expect(await app.stored('card', 'position')).toEqual([1]);
  });

  it('number appends in turn', async () => {
    beforeSave = () => sleep(5);
    const answers = await Promise.all(range(16).map(() => app.send('PATCH /boards/1', APPEND)));
    expect(answers.map(({ status }) => status)).toEqual(Array(16).fill(200));
    expect(await app.stored('card', 'position')).toEqual(range(16));
  });

  it('create a label once that two writes want', async () => {
    await Promise.all(range(4).map(() => app.serializer.create(BoardDto, { labels: ['a'] })));
    expect(await app.stored('board_label', 'labelId')).toHaveLength(4);
    expect(await app.stored('label', 'name')).toEqual(['a']);
  });

  it('give an empty nested set one root', async () => {
    beforeSave = () => sleep(20);
    const create = () => statusOf(app.serializer.create(NodeDto, { parent: null }));
    expect((await Promise.all(range(4).map(create))).sort()).toEqual([200, 400, 400, 400]);
    expect(await app.stored('node', 'nsleft', 'nsright')).toEqual([[1, 2]]);
  });

  it('insert into a nested set in turn, with no second attempt', async () => {
    for (const parent of [null, 1, 1, 2, 3]) await app.serializer.create(NodeDto, { parent });
    let attempts = 0;
    beforeSave = () => (attempts++, sleep(5));
    await Promise.all(
      range(10).map((n) => app.serializer.create(NodeDto, { parent: 1 + (n % 5) })),
    );
    const bounds = (await app.stored('node', 'nsleft', 'nsright')).flat();
    expect([attempts, bounds.sort((a, b) => a - b)]).toEqual([10, range(30)]);
  });

  if (IS_POSTGRES && level === 'SERIALIZABLE') {
    it('keep that level', async () => {
      let seen;
      beforeSave = async ({ manager }) =>
        ([seen] = await manager.query('SHOW transaction_isolation'));
      await app.send('PATCH /boards/1', APPEND);
      expect(seen).toEqual({ transaction_isolation: 'serializable' });
    });
  }
});

// SQLite has one connection, so transactions of the app's own cannot overlap.
(IS_SQLITE ? describe.skip : describe).each(LEVELS.slice(0, IS_MYSQL ? 2 : 3))(
  "a caller's transaction at %s",
  (level) => {
    const managers = new Map<unknown, EntityManager>();
    const app = useApp({
      entities,
      controllers: [resource('boards', BoardDto, { etag: true })],
      options: { manager: (request) => managers.get(request?.headers['x-transaction']) },
    });
    beforeEach(() => app.seed(Board, {}, {}));
    const patch = (body, manager?: EntityManager, id = 1) =>
      app.serializer.update(BoardDto, { id }, body, { partial: true, manager });
    /** Runs work in a transaction that has read the boards already. */
    const afterReading = (work: (manager: EntityManager) => Promise<unknown>, at = level) =>
      statusOf(app.db.transaction(at, (manager) => manager.find(Board).then(() => work(manager))));
    const isSnapshot = IS_POSTGRES && level !== 'READ COMMITTED';
    const expectTurns = async (statuses: unknown[]) => {
      expect(statuses.sort()).toEqual(isSnapshot ? [200, 409] : [200, 200]);
      expect(await app.stored('card', 'position')).toEqual(isSnapshot ? [1] : [1, 2]);
    };

    it('takes turns with another, or gets a 409', async () => {
      const haveRead = barrier(2);
      const append = () => afterReading((manager) => haveRead().then(() => patch(APPEND, manager)));
      await expectTurns(await Promise.all([append(), append()]));
    });

    it.each([
      ['a write of its own', () => statusOf(patch(APPEND))],
      ['a transaction', () => afterReading((manager) => patch(APPEND, manager), 'READ COMMITTED')],
    ])('does so after %s that committed since it read', async (_, rival) => {
      let first;
      const second = await afterReading(async (manager) => {
        first = await rival();
        await patch(APPEND, manager);
      });
      await expectTurns([first, second]);
    });

    it('notices a rival although a loser has locked the row since', async () => {
      let inner;
      const outer = await afterReading(async (manager) => {
        inner = await afterReading((own) => patch(APPEND).then(() => patch(APPEND, own)));
        await patch(APPEND, manager);
      });
      expect([inner, outer, await app.stored('card', 'position')]).toEqual(
        isSnapshot ? [409, 409, [1]] : [200, 200, [1, 2, 3]],
      );
    });

    it('lets one of two writes with one ETag through', async () => {
      const { etag } = (await app.send('GET /boards/1')).headers;
      const haveRead = barrier(2);
      const statuses: number[] = [];
      const send = (name: string) =>
        afterReading(async (manager) => {
          managers.set(name, manager);
          await haveRead();
          const headers = { 'if-match': etag, 'x-transaction': name };
          statuses.push((await app.send('PATCH /boards/1', APPEND, { headers })).status);
        });
      await Promise.all([send('a'), send('b')]);
      expect(statuses.sort()).toEqual([200, isSnapshot ? 409 : 412]);
      expect(await app.stored('card', 'position')).toEqual([1]);
    });

    it('never numbers two of many appends alike', async () => {
      const statuses = await Promise.all(
        range(24).map(async (n) => {
          await sleep(n * 4);
          return afterReading((manager) => sleep((n * 7) % 20).then(() => patch(APPEND, manager)));
        }),
      );
      const won = statuses.filter((status) => status !== 409);
      expect(won).toEqual(Array(isSnapshot ? won.length : 24).fill(200));
      expect(await app.stored('card', 'position')).toEqual(range(won.length));
    });

    it('links a label that another has created since, or gets a 409', async () => {
      const status = await afterReading(async (manager) => {
        await app.seed(Label, { name: 'a' });
        await patch({ labels: ['a'] }, manager);
      });
      expect([status, await app.stored('board_label', 'labelId')]).toEqual(
        isSnapshot ? [409, []] : [200, [1]],
      );
    });

    it('changes a column although rows have been added under its row', async () => {
      const status = await afterReading(async (manager) => {
        await patch(APPEND);
        await patch({ name: 'renamed' }, manager);
      });
      expect([status, await app.stored('board', 'name')]).toEqual([200, ['', 'renamed']]);
    });

    it('is never refused without a rival', async () => {
      await patch(APPEND);
      const status = await afterReading(async (manager) => {
        await patch({ name: 'another board' }, undefined, 2);
        expect(await statusOf(patch({ ...APPEND, name: 7 }, manager))).toBe(400);
        for (const body of [APPEND, { name: 'renamed' }, APPEND, {}]) await patch(body, manager);
      });
      expect([status, await app.stored('card', 'position')]).toEqual([200, [1, 2, 3]]);
      expect(await app.stored('board', 'name')).toEqual(['another board', 'renamed']);
    });
  },
);

describe('outsideTransaction', () => {
  const poolSize = IS_SQLITE ? 1 : 3;
  const app = useApp({ entities, orm: IS_SQLITE ? {} : { poolSize } });
  const audit = (name: string) => outsideTransaction(() => app.db.insert(Label, { name }));

  it('runs after a slow write that has not awaited it', async () => {
    const done: Promise<unknown>[] = [];
    const haveBegun = barrier(poolSize);
    beforeSave = async () => {
      await haveBegun();
      done.push(
        audit(`${done.length}`)
          .then(() => 'ran')
          .finally(() => undefined),
      );
      await sleep(2400);
    };
    await Promise.all(range(poolSize).map(() => app.serializer.create(BoardDto, {})));
    expect(await Promise.all(done)).toEqual(Array(poolSize).fill('ran'));
    expect(await app.db.count(Label)).toBe(poolSize);
  });

  if (!IS_SQLITE) {
    it('answers each request when all connections await it', async () => {
      const haveBegun = barrier(poolSize);
      let count = 0;
      beforeSave = async () => {
        // On PostgreSQL a write takes its connection with its first statement.
        await app.db.count(Board);
        await haveBegun();
        await audit(`${count++}`);
      };
      const outcomes = await Promise.allSettled(
        range(3 * poolSize).map(() => app.serializer.create(BoardDto, {})),
      );
      const errors = outcomes.flatMap((one) =>
        one.status === 'rejected' ? one.reason.message : [],
      );
      expect(new Set(errors)).toEqual(
        new Set([expect.stringMatching(/all 3 connections of the pool\. Do not await it/)]),
      );
      const stored = outcomes.length - errors.length;
      expect([await app.db.count(Board), await app.db.count(Label)]).toEqual([stored, stored]);
    });
  }
});
