import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Serializer, Upload } from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { range, TestApp } from '../support/app.js';
import { createDatabase, dump, IS_POSTGRES, IS_SQLITE } from '../support/database.js';
import { FaultyProxy, STALL_MS, type Fault } from '../support/faulty-proxy.js';
import { multipart } from '../support/http.js';
import { resource } from '../support/recipes.js';
import { BookDto } from '../support/shop-dtos.js';
import { Book, Reader, SHOP } from '../support/shop.js';

const TIMEOUT_MS = STALL_MS / 4;
const files = new Set<string>();
let announced = 0;

@Serializer(() => Book)
class ScanDto {
  @Upload({
    maxBytes: 10,
    store: ({ filename }) => (files.add(filename), filename),
    discard: (name) => files.delete(name),
  })
  title;
}

@Serializer(() => Book, { afterSave: (_, { afterCommit }) => afterCommit(() => announced++) })
class AnnouncedDto extends BookDto {}

// SQLite has no connection to lose. Its failing statements are in transactions.spec.ts.
(IS_SQLITE ? describe.skip : describe)('a connection that fails', () => {
  const app = new TestApp();
  const proxy = new FaultyProxy();
  let database: Awaited<ReturnType<typeof createDatabase>>;
  let judge: DataSource;

  beforeAll(async () => {
    database = await createDatabase();
    await app.start({
      entities: SHOP,
      controllers: [
        resource('books', BookDto),
        resource('announced', AnnouncedDto),
        resource('scans', ScanDto),
      ],
      // With one connection, the next request gets whatever the last one left behind.
      orm: { ...database.options, url: await proxy.start(database.url), poolSize: 1 },
    });
    judge = await new DataSource({ ...database.options, entities: SHOP }).initialize();
  });
  beforeEach(() => app.empty());
  afterAll(async () => {
    await judge.destroy();
    await app.stop();
    await proxy.stop();
    await database.drop();
  });

  /** Has the driver give up on one statement soon. The others may be as slow as the machine is. */
  let client: any;
  function timeOutNextStatement() {
    const { query } = client;
    client.query = (text, ...rest) => {
      client.query = query;
      if (text.submit)
        return client.query(Object.assign(text, { query_timeout: TIMEOUT_MS }), ...rest);
      const timed = IS_POSTGRES
        ? { text, query_timeout: TIMEOUT_MS }
        : { sql: text, timeout: TIMEOUT_MS };
      return client.query(timed, ...rest);
    };
  }

  /**
   * Runs work, and calls `strike` just before the first statement that passes a test.
   * `commits` says whether COMMIT is in the same round trip.
   */
  async function during<T>(
    isDue: (text: string, index: number) => boolean,
    strike: () => void,
    work: () => Promise<T>,
  ) {
    const runner = app.dataSource.createQueryRunner();
    client = await runner.connect();
    await runner.release();
    let index = 0;
    let struck: string | undefined;
    let [isSameTrip, commits] = [false, false];
    app.onStatement = (text) => {
      if (struck === undefined && isDue(text, index++)) {
        [struck, isSameTrip] = [text, true];
        queueMicrotask(() => (isSameTrip = false));
        strike();
      }
      commits ||= isSameTrip && text === 'COMMIT';
    };
    const result = await work().finally(() => (app.onStatement = undefined));
    return { result, struck, commits };
  }

  const inflict = (fault: Fault) => () => {
    proxy.breakNext(fault);
    if (fault.how === 'stall') timeOutNextStatement();
  };

  /** The stored book, without the keys, which a rolled-back insert uses up. */
  const stored = async () => {
    const { manager } = judge;
    const book = await app.serializer.render(BookDto, { id: 1 }, { manager });
    const counts = Object.values<any>(await dump(judge)).map((rows) => rows.length);
    return JSON.stringify([book, counts], (key, value) => (key === 'id' ? undefined : value));
  };

  const bodyOf = (seed: number) => {
    const shape = fc.record({
      tags: fc.uniqueArray(fc.constantFrom('a', 'b', 'c'), { minLength: 1 }),
      notes: fc.array(fc.integer({ min: 1, max: 2 }), { minLength: 1, maxLength: 3 }),
    });
    const [{ tags, notes }] = fc.sample(shape, { seed, numRuns: 1 });
    const chapters = notes.map((count, position) => ({
      position,
      notes: range(count).map((n) => ({ text: `${seed}/${n}` })),
    }));
    return { title: `${seed}`, tags, reviewers: [1 + (seed % 2)], chapters };
  };

  const faults = (['cut', 'stall'] as const).flatMap((how) =>
    (['before', 'after'] as const).map((when) => ({ how, when })),
  );
  const callers = {
    'a request': (body) => app.send('PATCH /books/1', body),
    'a request with a hook': (body) => app.send('PATCH /announced/1', body),
    "a caller's transaction": (body) =>
      app.db
        .transaction((manager) =>
          app.serializer.update(AnnouncedDto, { id: 1 }, body, { partial: true, manager }),
        )
        .then(
          () => ({ status: 200, body: {} }),
          (error) => ({ status: error.getStatus?.() ?? 500, body: error.getResponse?.() ?? {} }),
        ),
  };

  describe.each(Object.keys(callers))('in %s', (caller) => {
    it.each(faults)(
      'stores all or none, and says which: $how $when each statement',
      async (fault) => {
        const seed = Number(process.env.SEED ?? 23);
        const [old, next] = [bodyOf(seed), bodyOf(seed + 1)];
        await app.seed(Reader, { name: 'x' }, { name: 'y' });
        await app.serializer.create(BookDto, next);
        const restore = async () => {
          await app.serializer.update(BookDto, { id: 1 }, old, { partial: true });
        };
        await restore();
        await callers[caller](next);
        const all = await stored();
        await restore();
        const none = await stored();
        expect(all).not.toBe(none);

        let [at, hasCommitted] = [0, false];
        for (; ; at++) {
          announced = 0;
          const { result, struck, commits } = await during(
            (_, index) => index === at,
            inflict(fault),
            () => callers[caller](next),
          );
          if (struck === undefined) break;
          // This would commit a transaction that had been left open.
          const later = await app.send('PATCH /books/1', {});

          const isStored = hasCommitted || (commits && fault.when === 'after');
          expect({
            struck,
            status: result.status,
            code: result.body.issues?.[0].code,
            rows: await stored(),
            announced,
            later: later.status,
          }).toEqual({
            struck,
            status: hasCommitted ? 200 : 500,
            code: commits ? 'outcome_unknown' : undefined,
            rows: isStored ? all : none,
            announced: hasCommitted && caller !== 'a request' ? 1 : 0,
            later: 200,
          });
          if (isStored) await restore();
          hasCommitted ||= struck === 'COMMIT';
        }
        expect([at > 12, hasCommitted]).toEqual([true, true]);
      },
    );
  });

  it.each([
    ['keeps', /^COMMIT/, ['scan']],
    ['discards', /^INSERT/, []],
  ])('%s an upload when the answer to %s is lost', async (_, pattern, expected) => {
    files.clear();
    const form = multipart([['title', new File(['x'], 'scan')]]);
    const { result } = await during(
      (text) => pattern.test(text),
      inflict({ how: 'cut', when: 'after' }),
      () => app.send('POST /scans', form),
    );
    expect([result.status, [...files], await app.stored('book', 'title')]).toEqual([
      500,
      expected,
      expected,
    ]);
  });

  it('answers a stored write with its columns when its response cannot be read', async () => {
    let commitAt = NaN;
    const { result } = await during(
      // The row is read again first, for what `afterCommit` may have stored.
      (text, index) => (text === 'COMMIT' && (commitAt = index), index === commitAt + 2),
      inflict({ how: 'stall', when: 'after' }),
      () => app.send('POST /announced', { title: 'T', tags: ['a'] }),
    );
    expect([result.status, result.body]).toEqual([
      201,
      { id: 1, title: 'T', isbn: null, price: null },
    ]);
    expect(result.headers).toMatchObject({
      location: '/announced/1',
      'serializer-omitted': expect.stringContaining('could not be read'),
    });
  });

  it('stores nothing of a request that timed out on a lock, whatever follows', async () => {
    await app.serializer.create(BookDto, { title: 'T', chapters: [{ position: 1 }] });
    const before = await dump(judge);
    await judge.transaction(async (manager) => {
      let isLocked = false;
      await manager.query('SELECT * FROM chapter FOR UPDATE');
      const { result } = await during(
        (text) => (isLocked ||= /chapter.* FOR /s.test(text)),
        timeOutNextStatement,
        () => app.send('PATCH /books/1', { title: 'U', tags: ['new'], chapters: [] }),
      );
      expect([isLocked, result.status]).toEqual([true, 500]);
      await sleep(TIMEOUT_MS);
    });
    expect((await app.send('PATCH /books/1', {})).status).toBe(200);
    expect(await dump(judge)).toEqual(before);
  });
});
