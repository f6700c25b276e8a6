import { DataSource, In, Not } from 'typeorm';
import { ADAPTERS, range } from '../support/app.js';
import { createDatabase, IS_MYSQL, truncate } from '../support/database.js';
import { Entry, Folder, FOLDERS, Ledger, LEDGERS, Paper } from '../support/folders.js';
import { send } from '../support/http.js';
import { SHOP } from '../support/shop.js';
import { startServers, stopServers } from './small-servers.js';

let origins: Record<string, string>;
let database: Awaited<ReturnType<typeof createDatabase>>;
let db: DataSource;

beforeAll(async () => {
  database = await createDatabase();
  const entities = [...SHOP, ...FOLDERS, ...LEDGERS];
  db = await new DataSource({ ...database.options, entities, synchronize: true }).initialize();
  if (IS_MYSQL) {
    await db.query('ALTER TABLE paper MODIFY title longtext NOT NULL');
    await db.query('ALTER TABLE folder MODIFY notes longtext');
  }
  origins = await startServers(ADAPTERS, database.options);
});
beforeEach(() => truncate(db, ['paper', 'folder', 'entry', 'ledger']));
afterAll(async () => {
  await stopServers();
  await db.destroy();
  await database.drop();
});

/** Stores folders, each with a multiple of 100 papers. */
async function fill(folders: number, papers: number) {
  const rows = range(folders).map(() => ({ name: 'folder' }));
  await db.createQueryBuilder().insert().into(Folder).values(rows).updateEntity(false).execute();
  const numbers = (count: number) =>
    `(${range(count)
      .map((n) => `SELECT ${n} AS n`)
      .join(' UNION ALL ')})`;
  const [many, few] = papers > 10_000 ? [100, papers / 10_000] : [1, papers / 100];
  await db.query(`INSERT INTO paper (title, ${db.driver.escape('folderId')})
    SELECT 'A paper with a title of the usual length', f.id FROM folder f, ${numbers(100)} a, ${numbers(many)} b, ${numbers(few)} c`);
}

const setAll = (entity, values: object) =>
  db.createQueryBuilder().update(entity).set(values).execute();

async function answer(adapter: string, line: string, body?: object, way = '') {
  const response = await send(origins[adapter], line, body, { headers: { way } });
  return `${response.status} ${response.body?.issues?.[0].message ?? ''}`.trim();
}

const heap = async () => (await send(origins.express, 'GET /heap')).body.megabytes;

async function bytesOf(path: string) {
  let bytes = 0;
  for await (const chunk of (await fetch(origins.express + path)).body as any)
    bytes += chunk.length;
  return bytes;
}

describe('under a 256 MB heap', () => {
  const TOO_HEAVY = '400 the request would hold more than 33554432 bytes of stored values at once';
  const TOO_MANY = '400 the request would hold more than 100000 stored rows at once';

  it('300,000 owned rows are deleted in batches, and refused where all have to be held', async () => {
    await fill(1, 300_000);
    expect(await answer('fastify', 'DELETE /folders/1')).toBe(TOO_MANY);
    expect(await answer('express', 'PATCH /folders/1', { papers: [] })).toBe(TOO_MANY);
    expect(await db.manager.count(Paper)).toBe(300_000);
    expect(await answer('express', 'DELETE /folders/1')).toBe('204');
    expect(await db.manager.count(Paper)).toBe(0);
  });

  it('onChange hears of as many deleted rows as the limit allows', async () => {
    await fill(1, 100_000);
    await setAll(Paper, { title: 'a'.repeat(160) });
    expect(await answer('fastify', 'DELETE /folders/1')).toBe('204');
    expect(await db.manager.count(Paper)).toBe(0);
  });

  it.each(ADAPTERS)(
    '50,000 rows are imported, and too many are refused, on %s',
    async (adapter) => {
      const upload = (rows: number) =>
        fetch(`${origins[adapter]}/names/import`, {
          method: 'POST',
          headers: { 'content-type': 'text/csv' },
          body: ['name', ...range(rows).map((n) => `Folder number ${n}`)].join('\n'),
        });
      expect((await upload(100_001)).status).toBe(400);
      expect(await (await upload(50_000)).json()).toEqual({
        created: 50_000,
        updated: 0,
        unchanged: 0,
      });
      expect(await db.manager.count(Folder)).toBe(50_000);
    },
  );

  it('eight exports run at once, of rows with 200 children each', async () => {
    await fill(600, 200);
    const sizes = await Promise.all(range(8).map(() => bytesOf('/folders/export.ndjson')));
    expect(new Set(sizes).size).toBe(1);
    expect(sizes[0]).toBeGreaterThan(600 * 200 * 50);
  });

  it('eight exports run at once, of rows with long texts', async () => {
    await fill(1, 600);
    await setAll(Paper, { title: 'é'.repeat(30_000) });
    const sizes = await Promise.all(range(8).map(() => bytesOf('/papers/export.csv')));
    expect(Math.min(...sizes)).toBeGreaterThan(600 * 60_000);
  });

  it('6,000 owned rows of 50 kB are deleted in batches, and refused where all have to be held', async () => {
    await fill(1, 6000);
    await setAll(Paper, { title: 'a'.repeat(50_000) });
    expect(await answer('fastify', 'DELETE /folders/1')).toBe(TOO_HEAVY);
    for (const way of ['plain', 'transaction', 'subscriber']) {
      expect(await answer('express', 'PATCH /folders/1', { papers: [] }, way)).toBe(TOO_HEAVY);
      expect(await answer('express', 'GET /folders/1', undefined, way)).toBe(TOO_HEAVY);
    }
    expect(await answer('express', 'GET /papers/summary')).toBe(TOO_HEAVY);
    expect(await answer('express', 'GET /folders/export.ndjson')).toMatch(/^400 .* 33554432 bytes/);
    expect(await answer('express', 'GET /papers?limit=1000')).toBe(TOO_HEAVY);
    const renamed = await send(origins.express, 'PATCH /folders/1', { name: 'kept' });
    expect(renamed.body).toEqual({ id: 1, name: 'kept' });
    expect(renamed.headers['serializer-omitted']).toMatch(/^lists .* 33554432 bytes/);
    expect(await db.manager.count(Paper)).toBe(6000);
    expect(await answer('express', 'DELETE /folders/1')).toBe('204');
    expect(await db.manager.count(Paper)).toBe(0);
  }, 120_000);

  it.each([
    ['Latin text', 'a'.repeat(32_000)],
    ['text with one other letter', `${'a'.repeat(16_000)}字`],
    ['control characters', '\x01'.repeat(5300)],
  ])(
    'nearly as much %s as the limit allows is shown and changed',
    async (_, title) => {
      await fill(1, 1000);
      await setAll(Paper, { title });
      // One such letter makes all of a response's JSON twice as large.
      await db.manager.update(Paper, 1, { title: '字' });
      for (const adapter of ADAPTERS) {
        expect(await answer(adapter, 'GET /folders/1')).toBe('200');
        const moved = range(1000).map((id) => ({ id, page: ADAPTERS.indexOf(adapter) + 1 }));
        const { body } = await send(origins[adapter], 'PATCH /papers', moved);
        expect(body[999].page).toBe(moved[999].page);
        expect(body[999].title).toBe(title);
      }
      expect(await answer('fastify', 'DELETE /folders/1')).toBe('204');
    },
    120_000,
  );

  it('a long value that many rows share counts each time that it is shown', async () => {
    await fill(1, 10_000);
    await setAll(Folder, { notes: { text: 'a'.repeat(60_000) } });
    expect(await answer('express', 'GET /filed?limit=500')).toBe('200');
    expect(await answer('express', 'GET /filed?limit=10000')).toMatch(/^400 .* 33554432 bytes/);
    expect(await bytesOf('/filed/export.ndjson')).toBeGreaterThan(10_000 * 60_000);
  }, 120_000);

  it('JSON counts for the objects that it makes', async () => {
    await fill(500, 100);
    await setAll(Folder, { notes: range(20_000).map(() => ({})) });
    expect(await answer('express', 'GET /notes?limit=10')).toBe('200');
    expect(await answer('express', 'GET /notes?limit=500')).toBe(TOO_HEAVY);
  });

  it('one row with as many JSON objects as the limit allows is changed, and one with more is refused', async () => {
    await fill(1, 100);
    await setAll(Folder, { notes: range(220_000).map(() => ({})) });
    expect(await answer('fastify', 'GET /notes/1')).toBe('200');
    expect(await answer('fastify', 'PATCH /notes/1', {})).toBe('200');
    const sizes = await Promise.all(range(8).map(() => bytesOf('/notes/export.ndjson')));
    expect(Math.min(...sizes)).toBeGreaterThan(3 * 220_000);
    await setAll(Folder, { notes: range(900_000).map(() => ({})) });
    expect(await answer('fastify', 'PATCH /notes/1', {})).toBe(TOO_HEAVY);
  }, 120_000);

  it('JSON counts for the slots that its number keys skip, in a body and in a stored row', async () => {
    const sparse = range(9000).map(() => ({ 1000: 1 }));
    expect(await answer('express', 'POST /notes', { notes: [sparse, sparse, sparse] })).toBe(
      '400 expected at most 33554432 bytes of values',
    );
    expect(await db.manager.count(Folder)).toBe(0);
    const dense = Object.fromEntries(range(9000).map((n) => [n, n]));
    expect(await answer('express', 'POST /notes', { notes: dense })).toBe('201');
    await fill(1, 100);
    await setAll(Folder, { notes: [sparse, sparse, sparse] });
    expect(await answer('express', 'GET /notes')).toBe(TOO_HEAVY);
  });

  it('an ETag counts for each value that it covers, and a write past that keeps its status', async () => {
    const entries = range(950).map(() => ({}));
    const made = await send(origins.fastify, 'POST /tagged', { entries });
    expect([made.status, made.headers.etag?.includes('.')]).toEqual([201, undefined]);
    expect(made.headers['serializer-omitted']).toBeDefined();
    expect(await db.manager.count(Entry)).toBe(950);
    const [{ id }] = await db.manager.find(Ledger);
    expect(await answer('fastify', `GET /tagged/${id}`)).toBe(TOO_HEAVY);
    expect(await answer('fastify', `GET /ledgers/${id}`)).toBe('200');
  }, 120_000);

  it('NDJSON whose lines hold many objects is imported in smaller batches', async () => {
    const line = `${JSON.stringify({ notes: range(5000).map(() => ({})) })}\n`;
    const response = await fetch(`${origins.express}/notes/import`, {
      method: 'POST',
      headers: { 'content-type': 'application/x-ndjson' },
      body: line.repeat(1000),
    });
    expect(await response.json()).toEqual({ created: 1000, updated: 0, unchanged: 0 });
    expect(await db.manager.count(Folder)).toBe(1000);
  }, 120_000);

  it('eight exports run at once, of rows that each take half of what a request may hold', async () => {
    await fill(1, 100);
    for (const id of [1, 2, 50])
      await db.manager.update(Paper, id, { title: 'a'.repeat(15_000_000) });
    const sizes = await Promise.all(range(8).map(() => bytesOf('/papers/export.csv')));
    const others = await db.manager.findBy(Paper, { id: Not(In([1, 2, 50])) });
    const lines = [
      '\uFEFFid,title,page',
      '1,,0',
      '2,,0',
      '50,,0',
      ...others.map(({ id, title }) => `${id},${title},0`),
    ];
    expect(sizes).toEqual(
      range(8).map(() => 45_000_000 + Buffer.byteLength(`${lines.join('\r\n')}\r\n`)),
    );
  }, 120_000);

  it('the ETag of a row does not read what its references hold', async () => {
    await fill(1, 1000);
    await setAll(Paper, { title: 'a'.repeat(40_000) });
    expect(await answer('express', 'GET /keys/1')).toBe('200');
  });

  it('rows of 300 columns count for what they take, whether they are new or stored', async () => {
    const blank = (count: number) => range(count).map(() => ({}));
    expect(await answer('fastify', 'POST /entries', blank(10_000))).toBe(TOO_HEAVY);
    expect(await answer('fastify', 'POST /ledgers', { entries: blank(10_000) })).toBe(TOO_HEAVY);
    expect(await db.manager.count(Entry)).toBe(0);
    expect(await answer('fastify', 'POST /ledgers', { entries: blank(900) })).toBe('201');
    const [made] = await db.manager.find(Ledger);
    expect(await answer('fastify', `DELETE /ledgers/${made.id}`)).toBe('204');

    const { id } = await db.manager.save(new Ledger());
    await fill(1, 6000);
    await db.query(`INSERT INTO entry (${db.driver.escape('ledgerId')}) SELECT ${id} FROM paper`);
    expect(await answer('fastify', `DELETE /ledgers/${id}`)).toBe(TOO_HEAVY);
    expect(await db.manager.count(Entry)).toBe(6000);
    expect(await answer('express', `DELETE /ledgers/${id}`)).toBe('204');
    expect(await db.manager.count(Entry)).toBe(0);
  }, 120_000);

  it('a row that leads back to itself twice is shown and let go, or refused', async () => {
    await fill(3, 100);
    await db.manager.update(Folder, [1, 2, 3], { creator: { id: 1 }, editor: { id: 1 } });
    const before = await heap();
    expect(await answer('express', 'GET /deep/1')).toBe('200');
    expect((await heap()) - before).toBeLessThan(20);
    expect(await answer('express', 'GET /deeper/1')).toMatch(/^400 .* more than 50000 paths/);
    expect(await answer('express', 'GET /deeper/export.csv')).toMatch(
      /^400 .* more than 1000 columns/,
    );
  });
});
