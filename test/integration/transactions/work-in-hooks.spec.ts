import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Field, outsideTransaction, Serializer, Upload } from 'nestjs-relational-serializer';
import { Column, DataSource, Entity, type EntityManager } from 'typeorm';
import { range, TestApp, useApp } from '../../support/app.js';
import { DRIVER, IS_SQLITE } from '../../support/database.js';
import { multipart } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';
import { STRICT_MODE } from '../../support/unfriendly.js';

@Entity('note')
class Note extends Numbered {
  @Column() text: string;
}

@Entity('log')
class Log extends Numbered {
  @Column() text: string;
}

/** What the running test wants the hooks to do. */
let on: Record<string, (...args: any[]) => unknown> = {};

@Serializer(() => Note, {
  beforeSave: (_, context) => on.beforeSave?.(context),
  afterSave: (_, context) => on.afterSave?.(context),
})
class NoteDto {
  @Field() text;
}

const nestedHooks = new Map<string, (context) => unknown>();

@Serializer(() => Log, { afterSave: ({ text }, context) => nestedHooks.get(text)?.(context) })
class LogDto {
  @Field() text;
}

const files = new Set<string>();

@Serializer(() => Note)
class FileDto {
  @Upload({
    maxBytes: 10,
    store: ({ filename }) => (files.add(filename), filename),
    discard: (name) => files.delete(name),
  })
  text;
}

const failure = () => new Error('failed on purpose');
const fail = () => Promise.reject(failure());
const ok = (promise: Promise<unknown>) =>
  promise.then(
    () => true,
    () => false,
  );

/** An app, and a second data source that sees only what has been committed. */
function useWatchedApp(orm: object) {
  const app = useApp({
    entities: [Note, Log],
    controllers: [resource('notes', NoteDto), resource('files', FileDto)],
    // Callbacks fail here by inserting a null.
    orm: { ...orm, ...STRICT_MODE },
  });
  let judge: DataSource;
  beforeAll(async () => {
    judge = await new DataSource({
      ...app.dataSource.options,
      logger: undefined,
      synchronize: false,
      poolSize: 3,
    } as any).initialize();
    // Runs before the app's own teardown drops the database.
    const stop = app.stop.bind(app);
    app.stop = () => judge.destroy().then(stop);
  });
  afterEach(() => {
    on = {};
    files.clear();
    app.dataSource.subscribers.length = 0;
  });
  const texts = async (table: string) =>
    (await judge.query(`SELECT text FROM ${table} ORDER BY text`)).map(({ text }) => text);
  return {
    app,
    judge: () => judge,
    committed: async () => [...(await texts('note')), ...(await texts('log'))],
    create: (call?) => app.serializer.create(NoteDto, { text: 'n' }, call),
    log: (text: string, manager: EntityManager = app.db) => manager.insert(Log, { text }),
    subscribe: (subscriber: object) => app.dataSource.subscribers.push(subscriber),
  };
}

/** One thing that a callback does. It stores its own row, and then does its children's things. */
interface Step {
  via: 'insert' | 'save' | 'manager' | 'transaction' | 'nested' | 'runner' | 'service' | 'own save';
  awaited: boolean;
  fails: boolean;
  delay: number;
  together: boolean;
  children: Step[];
}

const TRANSACTIONS = ['transaction', 'nested', 'runner', 'service'];

function steps(depth: number): fc.Arbitrary<Step[]> {
  if (depth === 0) return fc.constant([]);
  const step = fc.record({
    via: fc.constantFrom('insert', 'save', 'manager', 'own save', ...TRANSACTIONS),
    awaited: fc.boolean(),
    fails: fc.constantFrom(false, false, true),
    delay: fc.constantFrom(0, 0, 1, 4),
    together: fc.boolean(),
    children: steps(depth - 1),
  });
  return fc.array(step as fc.Arbitrary<Step>, { maxLength: 3 });
}

/** Runs steps, and records for each whether it resolved and which transactions were around it. */
class Program {
  readonly results = new Map<string, { resolved: boolean; isAwaited: boolean; around: string[] }>();
  readonly afterCommit: string[] = [];
  private readonly running: Promise<unknown>[] = [];
  private count = 0;

  constructor(private readonly app: TestApp) {}

  async run(list: Step[], together: boolean, context, around: string[], isAwaited: boolean) {
    const awaited: Promise<unknown>[] = [];
    for (const step of list) {
      const name = `s${this.count++}`;
      const joins = isAwaited && step.awaited;
      const done = ok(this.step(step, name, context, around, joins)).then((resolved) => {
        this.results.set(name, { resolved, isAwaited: joins, around });
        // Nothing but its own failure may make a step reject.
        if (!resolved && !step.fails) this.results.get(name)!.around = ['rejected by another'];
      });
      this.running.push(done);
      if (step.awaited && together) awaited.push(done);
      else if (step.awaited) await done;
    }
    await Promise.all(awaited);
  }

  async finish() {
    while (this.running.length > 0) await Promise.all(this.running.splice(0));
  }

  private async step(step: Step, name: string, context, around: string[], joins: boolean) {
    const { dataSource, serializer } = this.app;
    const row = { text: name };
    const body = async (manager: EntityManager, children: Step[], inner = context) => {
      await this.run(children, step.together, inner, [...around, name], joins);
      if (step.delay) await sleep(step.delay);
      await manager.insert(Log, { text: `${name} end` });
      if (step.fails) throw failure();
    };
    const whole = async (manager: EntityManager, children = step.children) => {
      await manager.insert(Log, row);
      await body(manager, children);
    };
    if (step.delay && !step.awaited && !TRANSACTIONS.includes(step.via)) await sleep(step.delay);
    const rows = [row, { text: step.fails ? null! : `${name} end` }];
    switch (step.via) {
      case 'insert':
        return dataSource.getRepository(Log).insert(rows);
      case 'save':
        return dataSource.getRepository(Log).save(rows);
      case 'manager':
      case 'own save':
        // A failure on the write's own manager is the write's failure on PostgreSQL.
        if (step.fails) throw failure();
        return context.manager[step.via === 'manager' ? 'insert' : 'save'](
          Log,
          rows.map((one) => ({ ...one })),
          { transaction: false },
        );
      case 'transaction':
        return dataSource.transaction(whole);
      case 'nested':
        return context.manager.transaction(whole);
      case 'service':
        nestedHooks.set(name, (inner) => {
          inner.afterCommit(() => this.afterCommit.push(name));
          return body(inner.manager, step.children, inner);
        });
        return serializer.create(LogDto, row).finally(() => nestedHooks.delete(name));
      case 'runner': {
        const runner = dataSource.createQueryRunner();
        try {
          await runner.startTransaction();
          await whole(runner.manager, []);
          await runner.commitTransaction();
        } finally {
          if (runner.isTransactionActive) await runner.rollbackTransaction();
          await runner.release();
        }
      }
    }
  }
}

describe.each(IS_SQLITE ? [1] : [1, 5])('with a pool of %i', (poolSize) => {
  const { app, committed, create, log, subscribe } = useWatchedApp(IS_SQLITE ? {} : { poolSize });

  it('stores exactly what resolved, for random callbacks', async () => {
    const property = fc.asyncProperty(
      steps(2),
      fc.boolean(),
      fc.constantFrom('beforeSave', 'afterSave', 'beforeInsert'),
      fc.constantFrom(false, false, true),
      async (list, together, hook, writeFails) => {
        await app.empty();
        app.dataSource.subscribers.length = 0;
        const program = new Program(app);
        // Once the write is over, transactions are TypeORM's, which cannot nest on one connection.
        const flat = (step: Step): Step => ({
          ...step,
          children: step.awaited ? step.children.map(flat) : [],
        });
        const run = (context) => program.run(list.map(flat), together, context, ['n'], true);
        on = {
          afterSave: async (context) => {
            if (hook === 'afterSave') await run(context);
            if (writeFails) throw failure();
          },
        };
        if (hook === 'beforeSave') on.beforeSave = run;
        if (hook === 'beforeInsert') subscribe({ listenTo: () => Note, beforeInsert: run });
        const error = await create().then(
          () => undefined,
          ({ message }) => message,
        );
        expect(error).toBe(writeFails ? 'failed on purpose' : undefined);
        await program.finish();

        const stored = await committed();
        expect(new Set(stored).size).toBe(stored.length);
        expect(stored.includes('n')).toBe(!writeFails);
        for (const [name, { resolved, isAwaited, around }] of program.results) {
          const isStored = stored.includes(name);
          const isAroundStored = around.every((outer) => stored.includes(outer));
          expect(around).not.toContain('rejected by another');
          expect([name, stored.includes(`${name} end`)]).toEqual([name, isStored]);
          // Work that nobody awaited may have missed a transaction that was rolled back.
          if (!resolved || isAroundStored || isAwaited) {
            expect([name, isStored]).toEqual([name, resolved && isAroundStored]);
          }
        }
        for (const name of program.afterCommit) expect(stored).toContain(name);
        // A connection that went back inside a transaction would swallow this row.
        await Promise.all(range(poolSize).map((n) => log(`later ${n}`)));
        expect(await committed()).toHaveLength(stored.length + poolSize);
      },
    );
    await fc.assert(property, {
      seed: Number(process.env.SEED ?? 10),
      numRuns: Number(process.env.RUNS ?? 60),
    });
  }, 3_600_000);

  it('keeps the write when a transaction that nobody awaited fails later', async () => {
    let late;
    subscribe({
      listenTo: () => Note,
      beforeInsert() {
        late = ok(
          app.db.transaction((manager) =>
            log('bad', manager)
              .then(() => sleep(100))
              .then(fail),
          ),
        );
      },
    });
    await create();
    expect([await late, await committed()]).toEqual([false, ['n']]);
  });

  it('lets work that waits for the write go on afterwards', async () => {
    let open, later;
    const written = new Promise((resolve) => (open = resolve));
    on.afterSave = ({ manager }) => {
      const runner = app.dataSource.createQueryRunner();
      later = Promise.all([
        app.dataSource.transaction((own) => written.then(() => log('a', own))),
        written.then(() => manager.save(Log, { text: 'b' })),
        written.then(() => log('c', runner.manager)).finally(() => runner.release()),
      ]);
    };
    await create();
    open();
    await later;
    expect(await committed()).toEqual(['n', 'a', 'b', 'c']);
  });

  it('runs five saves in a row that nobody awaits', async () => {
    let chain;
    on.afterSave = () => {
      chain = (async () => {
        for (const n of range(5)) await app.db.getRepository(Log).save({ text: `${n}` });
      })();
    };
    await create();
    await chain;
    expect(await committed()).toEqual(['n', '1', '2', '3', '4', '5']);
  });

  it('lends the connection to subscribers and callbacks that follow the commit', async () => {
    subscribe({
      afterTransactionCommit: ({ manager }) => Promise.all([log('a'), log('b', manager)]),
    });
    on.afterSave = ({ afterCommit, manager }) => afterCommit(() => log('c', manager));
    await create();
    app.dataSource.subscribers.length = 0;
    await app.db.transaction((manager) => {
      on.afterSave = ({ afterCommit }) => afterCommit(() => log('d'));
      return create({ manager });
    });
    expect(await committed()).toEqual(['n', 'n', 'a', 'b', 'c', 'd']);
  });

  it('stores work from outsideTransaction although the write rolls back', async () => {
    let audit;
    on.afterSave = async () => {
      audit = outsideTransaction(() => app.serializer.create(LogDto, { text: 'audit' }));
      if (poolSize > 1) await audit;
      await log('lost');
      throw failure();
    };
    await expect(create()).rejects.toThrow('on purpose');
    await audit;
    expect(await committed()).toEqual(['audit']);
  });

  if (poolSize === 1) {
    it('refuses to await outsideTransaction, which would never end', async () => {
      on.afterSave = () => outsideTransaction(() => log('audit'));
      await expect(create()).rejects.toThrow(/outsideTransaction: it is awaited inside a write/);
      expect(await committed()).toEqual([]);
    });
  }
});

describe('a write', () => {
  const { app, judge, committed, create, log, subscribe } = useWatchedApp({});
  const recordEvents = () => {
    const events: string[] = [];
    const names = ['Start', 'Commit', 'Rollback'].flatMap((name) => [
      `beforeTransaction${name}`,
      `afterTransaction${name}`,
    ]);
    subscribe(Object.fromEntries(names.map((name) => [name, () => events.push(name)])));
    return events;
  };

  it('cannot be ended by its borrowers', async () => {
    on.afterSave = async ({ manager }) => {
      const runner = app.dataSource.createQueryRunner();
      expect([runner.isTransactionActive, manager.queryRunner.isTransactionActive]).toEqual([
        false,
        true,
      ]);
      for (const borrowed of [runner, manager.queryRunner]) {
        await expect(borrowed.commitTransaction()).rejects.toThrow('not started');
        await expect(borrowed.rollbackTransaction()).rejects.toThrow('not started');
        await expect(borrowed.query('COMMIT')).rejects.toThrow('not started');
      }
      await runner.query('BEGIN');
      await log('released without a commit', runner.manager);
      await runner.release();
      await manager.queryRunner.release();
      await log('kept', manager);
    };
    await create();
    expect(await committed()).toEqual(['n', 'kept']);
  });

  it.each([true, false])(
    'lets a repository write while a runner’s transaction is open (commits: %s)',
    async (commits) => {
      on.afterSave = async () => {
        const runner = app.dataSource.createQueryRunner();
        await runner.startTransaction();
        await log('a', runner.manager);
        await log('b');
        await (commits ? runner.commitTransaction() : runner.rollbackTransaction());
        await runner.release();
      };
      if (commits) await create();
      else await expect(create()).rejects.toThrow(/write through that runner's manager/);
      expect(await committed()).toEqual(commits ? ['n', 'a', 'b'] : []);
    },
  );

  it('rolls back, whole, a transaction that is left open', async () => {
    const runner = {} as any;
    on.afterSave = async () => {
      runner.open = app.dataSource.createQueryRunner();
      await runner.open.startTransaction();
      await log('first', runner.open.manager);
    };
    await create();
    await expect(log('second', runner.open.manager)).rejects.toThrow('left open');
    await expect(runner.open.commitTransaction()).rejects.toThrow('left open');
    await runner.open.release();
    expect(await committed()).toEqual(['n']);
  });

  it.each([false, true])(
    'keeps late work on context.manager apart (caller’s transaction: %s)',
    async (joins) => {
      let late;
      on.afterSave = ({ afterCommit, manager }) =>
        afterCommit(() => {
          const slow = () => manager.transaction((own) => log('slow', own).then(() => sleep(30)));
          const [bad, good] = [[{ text: 'lost' }, { text: null }], { text: 'good' }].map(
            (rows) => () => ok(manager.save(Log, rows)),
          );
          // SQLite has one connection, so only a write could keep these apart there.
          late = IS_SQLITE ? slow().then(bad).then(good) : Promise.all([slow(), bad(), good()]);
        });
      await (joins ? app.db.transaction((manager) => create({ manager })) : create());
      await late;
      await Promise.all(range(3).map((n) => log(`later ${n}`)));
      expect(await committed()).toEqual(['n', 'good', 'later 1', 'later 2', 'later 3', 'slow']);
    },
  );

  it('lets the operations that it held back go on one at a time', async () => {
    on.afterSave = () => sleep(60);
    const pair = (name) =>
      app.db.transaction((manager) =>
        log(`${name}1`, manager).then(() => log(`${name}2`, manager)),
      );
    const others = [
      () => pair('a'),
      () => pair('b'),
      () => app.db.save(Log, [{ text: 'lost' }, { text: null! }]),
      () => app.db.save(Log, { text: 'c' }),
    ];
    const outcomes = await Promise.all([
      ok(create()),
      ...others.map((other, n) => ok(sleep(10 + 10 * n).then<unknown>(other))),
    ]);
    expect([outcomes, await committed()]).toEqual([
      [true, true, true, false, true],
      ['n', 'a1', 'a2', 'b1', 'b2', 'c'],
    ]);
  });

  it.each([/^(BEGIN|START)/, /^COMMIT/])(
    'is stored although an afterQuery subscriber saves and throws on %s',
    async (pattern) => {
      let saved;
      subscribe({
        afterQuery({ query }) {
          if (!saved && pattern.test(query))
            return (saved = Promise.resolve().then(() => app.db.save(Log, { text: 'q' }))).then(
              fail,
            );
        },
      });
      await create();
      expect(await committed()).toEqual(['n', 'q']);
    },
  );

  it('lets a hook run statements while it reads a stream', async () => {
    await app.seed(Log, { text: 'a' }, { text: 'b' });
    on.afterSave = async () => {
      for await (const row of await app.db.createQueryBuilder(Log, 'log').stream())
        await log(`${row.log_text}2`);
    };
    await create();
    expect(await committed()).toEqual(['n', 'a', 'a2', 'b', 'b2']);
  });

  it("makes the caller's own statements wait for its savepoint", async () => {
    on.afterSave = () => sleep(20).then(fail);
    await app.db.transaction((manager) =>
      Promise.allSettled([create({ manager }), sleep(10).then(() => log('theirs', manager))]),
    );
    expect(await committed()).toEqual(['theirs']);
  });

  it('fires the transaction events of save(), and none for a savepoint', async () => {
    const events = recordEvents();
    const eventsOf = async (work) => (await ok(work()), events.splice(0));
    on.afterSave = async () => {
      await app.db.save(Log, { text: 'saved' });
      await app.serializer.create(LogDto, { text: 'nested' });
      await ok(app.db.transaction((manager) => log('bad', manager).then(fail)));
    };
    const save = (manager = app.db) => manager.save(Note, { text: 'n' });
    expect(await eventsOf(create)).toEqual(await eventsOf(save));
    expect(await eventsOf(() => app.db.transaction((manager) => create({ manager })))).toEqual(
      await eventsOf(() => app.db.transaction(save)),
    );
    subscribe({ listenTo: () => Note, afterInsert: fail });
    const rolledBack = await eventsOf(create);
    expect(rolledBack).toContain('afterTransactionRollback');
    expect(rolledBack).toEqual(await eventsOf(save));
  });

  it("shows subscribers one query runner, and a hook's save() its own data", async () => {
    const seen: unknown[] = [];
    const runners = new Set();
    subscribe({
      afterInsert({ entity, queryRunner }) {
        if (entity instanceof Note) {
          runners.add(queryRunner);
          queryRunner.data.note = entity.text;
        } else seen.push(queryRunner.data);
      },
      afterTransactionCommit: ({ queryRunner }) => (
        runners.add(queryRunner),
        seen.push(queryRunner.data)
      ),
    });
    on.afterSave = async ({ manager }) => {
      await app.db.save(Log, { text: 'a' }, { data: { by: 'repository' } });
      await manager.save(Log, { text: 'b' }, { data: { by: 'manager' } });
    };
    await create();
    expect(seen).toEqual([{ by: 'repository' }, { by: 'manager' }, { note: 'n' }]);
    expect(runners.size).toBe(1);
  });

  it('is stored once, with its file, whatever fails after the commit', async () => {
    const deadlock = Object.assign(failure(), {
      driverError: { errno: 1213, code: '40P01', message: 'database is locked' },
    });
    subscribe({ afterTransactionCommit: () => Promise.reject(deadlock) });
    const form = multipart([['text', new File(['x'], 'scan')]]);
    expect((await app.send('POST /files', form)).status).toBe(201);
    on.afterSave = ({ afterCommit }) => [afterCommit(fail), afterCommit(() => log('next'))];
    await create();
    expect([await committed(), [...files]]).toEqual([['n', 'scan', 'next'], ['scan']]);
  });

  it('runs afterCommit once, after the outermost commit only', async () => {
    const seen: string[][] = [];
    on.afterSave = ({ afterCommit }) => afterCommit(async () => seen.push(await committed()));
    await app.serializer.validate(NoteDto, { text: 'n' });
    await ok(app.db.transaction((manager) => create({ manager }).then(fail)));
    await app.db.transaction(async (manager) => {
      await ok(manager.transaction((inner) => create({ manager: inner }).then(fail)));
      await manager.transaction((inner) => create({ manager: inner }));
      await log('after', manager);
      expect(seen).toEqual([]);
    });
    expect(seen).toEqual([['n', 'after']]);
  });

  it('never resolves once the server has ended its transaction', async () => {
    await app.seed(Log, { text: 'a' }, { text: 'b' });
    if (IS_SQLITE) {
      await app.db.query(
        "CREATE TRIGGER refuse BEFORE UPDATE ON log BEGIN SELECT RAISE(ROLLBACK, 'no'); END",
      );
      on.beforeSave = () => ok(app.db.update(Log, 1, { text: 'x' }));
      await expect(create()).rejects.toThrow('no');
      await app.db.query('DROP TRIGGER refuse');
      return expect(await committed()).toEqual(['a', 'b']);
    }
    let [attempts, commits, open] = [0, 0, () => {}];
    const locked = new Promise<void>((resolve) => (open = resolve));
    on.beforeSave = async ({ manager, afterCommit }) => {
      const id = 1 + (attempts++ % 2);
      afterCommit(() => commits++);
      await manager.update(Log, id, { text: `${id}` });
      if (attempts === 2 && id === 2) await sleep(50).then(open);
      await locked;
      await ok(manager.update(Log, 3 - id, { text: `${3 - id}` }));
    };
    await Promise.all([create(), create()]);
    expect([attempts, commits, await committed()]).toEqual([3, 2, ['n', 'n', '1', '2']]);
  });

  it("answers 500 for an error that the client's values did not cause", async () => {
    for (const subscriber of [
      { listenTo: () => Note, afterInsert: ({ manager }) => log(null!, manager) },
      { listenTo: () => Note, beforeInsert: ({ entity }) => void (entity.text = null) },
    ]) {
      app.dataSource.subscribers.splice(0, 1, subscriber);
      expect((await app.send('POST /notes', { text: 'n' })).status).toBe(500);
    }
    expect(await committed()).toEqual([]);
  });

  it('answers 409 with Retry-After when it keeps deadlocking or times out on a lock', async () => {
    const driverError = { errno: 1213, code: '40P01', message: 'database is locked' };
    on.afterSave = () => Promise.reject(Object.assign(failure(), { driverError }));
    const { status, headers } = await app.send('POST /notes', { text: 'n' });
    expect([status, headers['retry-after'], await committed()]).toEqual([409, '1', []]);
  });

  // better-sqlite3 blocks the process while it waits, so nothing here could release the lock.
  if (DRIVER === 'sqlite') {
    it('waits for the write lock for as long as busyTimeout says', async () => {
      await judge().query('PRAGMA busy_timeout = 0');
      await app.db.query('PRAGMA busy_timeout = 5000');
      const [note] = await app.seed(Note, { text: 'old' });
      await judge().query('BEGIN IMMEDIATE');
      const unlocked = sleep(1600).then(() => judge().query('COMMIT'));
      await Promise.all([app.serializer.update(NoteDto, note, { text: 'new' }), unlocked]);
      expect(await committed()).toEqual(['new']);
    });
  }
});
