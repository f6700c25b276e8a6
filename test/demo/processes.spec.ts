import { once } from 'node:events';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { range } from '../support/app.js';
import { createDatabase, IS_POSTGRES, IS_SQLITE } from '../support/database.js';
import { buildDemo, startDemo } from '../support/demo-process.js';

let database: Awaited<ReturnType<typeof createDatabase>>;
let db: DataSource;
let running: Awaited<ReturnType<typeof startDemo>>[];
const start = async () => running[running.push(await startDemo(database.url)) - 1];
const count = async (rows: string) =>
  Number((await db.query(`SELECT COUNT(*) AS n FROM ${rows}`))[0].n);

beforeAll(buildDemo, 300_000);
beforeEach(async () => {
  running = [];
  database = await createDatabase();
  db = await new DataSource(database.options).initialize();
});
afterEach(async () => {
  await Promise.all(running.map((demo) => demo.stop()));
  await db.destroy();
  await database.drop();
});

it('serves mixed load from two processes on one database, and loses nothing', async () => {
  // SQLite has no lock to share the first start under.
  const demos = IS_SQLITE ? [await start(), await start()] : await Promise.all([start(), start()]);
  expect(demos[0].output).toContain('alice, bob, admin (password demo-password)');
  expect([await count('migrations'), await count('users'), await count('projects')]).toEqual([
    1, 3, 1,
  ]);
  const fans = range(40)
    .map((n) => `('fan${n}', '', '')`)
    .join();
  await db.query(
    `INSERT INTO users (username, email, ${db.driver.escape('passwordHash')}) VALUES ${fans}`,
  );

  const responses = await Promise.all(
    range(40).flatMap((n) =>
      demos.flatMap((demo) => [
        demo.as('admin', 'PATCH /haikus/2', {
          likedBy: { add: [`fan${n}`] },
          tags: { add: [`t${n % 5}`] },
        }),
        demo.as('bob', 'POST /haikus/2/like'),
        demo.as('alice', 'PATCH /projects/shed', { participants: { add: [n + 3] } }),
        // Both processes are sent the same material, so exactly one of each pair is refused.
        n % 2
          ? demo.as('alice', 'PATCH /projects/shed', {
              materials: { add: [{ name: `m${n}`, units: n }] },
            })
          : demo.as('alice', 'POST /projects/shed/materials', { name: `m${n}`, units: n }),
        demo.as('bob', 'GET /projects'),
      ]),
    ),
  );
  const refused = responses.filter(({ status }) => status >= 300);
  expect(refused.map(({ status, body }) => `${status} ${body.issues?.[0].code}`)).toEqual(
    Array(40).fill('400 unique'),
  );
  expect([
    await count('likes'),
    await count('project_participants'),
    await count('materials'),
    await count('tags'),
  ]).toEqual([42, 42, 42, 8]);
});

it('keeps every acknowledged write, and no part of another, when it is killed', async () => {
  const acknowledged: string[] = [];
  const materials = range(300).map((n) => ({ name: `m${n}`, units: n }));
  for (const round of range(3)) {
    const demo = await start();
    const enough = acknowledged.length + 2 + round;
    const client = async (id: number) => {
      for (const n of range(50)) {
        const body = { name: `${round}-${id}-${n}`, participants: [1, 2, 3], materials };
        const response = await demo.as('alice', 'POST /projects', body).catch(() => undefined);
        if (!response) return 'cut off';
        expect(response.status).toBe(201);
        if (acknowledged.push(body.name) === enough) void sleep(round * 3).then(() => demo.stop());
      }
    };
    expect(await Promise.all(range(4).map(client))).toEqual(Array(4).fill('cut off'));
  }
  const { results } = (await (await start()).as('alice', 'GET /projects?limit=200&offset=1')).body;
  expect(results.map(({ name }) => name)).toEqual(expect.arrayContaining(acknowledged));
  expect(
    new Set(results.map((project) => `${project.participants.length} ${project.materials.length}`)),
  ).toEqual(new Set(['3 300']));
  expect(await count('users')).toBe(3);
});

// SQLite has no connection to drop.
if (!IS_SQLITE) {
  it('fails only the request whose connection is dropped', async () => {
    const demo = await start();
    const waiting = IS_POSTGRES
      ? "SELECT pid AS id FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
      : "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE '%FOR UPDATE'";
    await db.transaction(async (manager) => {
      await manager.query('SELECT id FROM projects FOR UPDATE');
      const stuck = demo.as('alice', 'PATCH /projects/shed', { status: 'C' });
      let blocked;
      for (let tries = 0; !blocked && tries < 1000; tries++)
        [blocked] = await sleep(20).then(() => db.query(waiting));
      await db.query(
        IS_POSTGRES ? `SELECT pg_terminate_backend(${blocked.id})` : `KILL ${blocked.id}`,
      );
      expect((await stuck).status).toBe(500);
    });
    const responses = await Promise.all(
      range(30).map((n) => demo.as('alice', 'PATCH /projects/shed', { budget: n })),
    );
    expect(responses.map(({ status, body }) => `${status} ${body.status}`)).toEqual(
      Array(30).fill('200 O'),
    );
  });
}

it('lets a running request finish after SIGTERM', async () => {
  const demo = await start();
  const headers = {
    authorization: await demo.authorizationOf('alice'),
    'content-type': 'application/json',
    expect: '100-continue',
  };
  const slow = request(`${demo.origin}/projects`, { method: 'POST', headers, agent: false });
  await once(slow, 'continue');
  const stopped = demo.stop('SIGTERM');
  await sleep(300);
  const [response] = await once(slow.end('{ "name": "late" }'), 'response');
  response.resume();
  await stopped;
  expect([response.statusCode, await count("projects WHERE name = 'late'")]).toEqual([201, 1]);
});

it('refuses bodies past each limit within a 256 MB heap', async () => {
  const demo = await start();
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  const list = (item: string, length: number) => `[${Array(length).fill(item)}]`;
  const bodies: [number, string, object?][] = [
    [400, `${'{"a":'.repeat(100_000)}1${'}'.repeat(100_000)}`],
    [400, `{"materials":${'['.repeat(100_000)}${']'.repeat(100_000)}}`],
    [400, `{"participants":${list('1', 10_001)}}`],
    [400, `{"materials":${list(list('{}', 10_000), 60)}}`],
    [413, ' '.repeat(17 * 2 ** 20), { 'content-type': 'multipart/form-data; boundary=b' }],
  ];
  for (const [status, text, headers] of bodies) {
    const { body } = await demo.as('alice', 'POST /projects', Buffer.from(text), {
      connection: 'keep-alive',
      ...headers,
    });
    expect([body.statusCode, body.issues[0].code]).toEqual([status, 'limit_exceeded']);
  }
  // The app's own parsers refuse these.
  for (const [text, headers] of [
    [' '.repeat(3 * 2 ** 20)],
    ['participants=1&'.repeat(130_000), form],
  ] as const) {
    const { status } = await demo.as('alice', 'POST /projects', Buffer.from(text), {
      connection: 'keep-alive',
      ...headers,
    });
    expect(status).toBe(413);
  }
  expect((await demo.as('alice', 'GET /projects')).body.count).toBe(1);
});
