import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { range, TestApp } from '../support/app.js';
import { createDatabase, IS_POSTGRES } from '../support/database.js';
import { Label, MEMBER, OrderDto, ORDERS } from '../support/orders.js';
import { resource } from '../support/recipes.js';

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const minorVersion = () =>
  Number(/1\.(\d+)/.exec(String(execFileSync('pgbouncer', ['--version'], { env })))![1]);

/** Starts PgBouncer in transaction mode, with fewer connections than its clients have. */
async function startPooler(folder: string, target: URL, maxPrepared?: number) {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  const login = `user=${target.username}${target.password && ` password=${target.password}`}`;
  const settings = [
    '[databases]',
    `* = host=${target.hostname} port=${target.port || 5432} ${login}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 2',
    'server_round_robin = 1',
    maxPrepared === undefined ? '' : `max_prepared_statements = ${maxPrepared}`,
  ];
  const file = join(folder, 'pgbouncer.ini');
  writeFileSync(file, settings.join('\n'));
  const pooler = spawn(
    'pgbouncer',
    [...(process.getuid?.() === 0 ? ['-u', 'postgres'] : []), file],
    { env },
  );
  await new Promise((resolve, reject) => {
    pooler.stderr.on('data', (text) => /process up/.test(text) && resolve(undefined));
    pooler.once('exit', () => reject(new Error('PgBouncer has ended')));
  });
  return { pooler, url: Object.assign(new URL(target), { host: `127.0.0.1:${port}` }).href };
}

// `max_prepared_statements` came with 1.21.
const keepsStatements = IS_POSTGRES && minorVersion() >= 21;
const cases = (keepsStatements ? [0, 100] : [undefined]).flatMap((maxPrepared) =>
  [undefined, true].map((preparedStatements) => ({ maxPrepared, preparedStatements })),
);

(IS_POSTGRES ? describe : describe.skip).each(cases)(
  'two apps behind PgBouncer, with %j',
  ({ maxPrepared, preparedStatements }) => {
    const apps = [new TestApp(), new TestApp()];
    let [folder, pooler]: [string?, ChildProcess?] = [];
    let database: Awaited<ReturnType<typeof createDatabase>>;
    let direct: DataSource;

    beforeAll(async () => {
      chmodSync((folder = mkdtempSync(join(tmpdir(), 'serializer-pooler-'))), 0o755);
      database = await createDatabase();
      direct = await new DataSource({
        ...database.options,
        entities: ORDERS,
        synchronize: true,
      }).initialize();
      await direct.manager.insert(Label, { org: 1, slug: 'a' });
      const started = await startPooler(folder, new URL(database.url), maxPrepared);
      pooler = started.pooler;
      for (const app of apps)
        await app.start({
          entities: ORDERS,
          controllers: [resource('orders', OrderDto)],
          options: { preparedStatements },
          orm: { url: started.url, synchronize: false },
        });
    });
    afterAll(async () => {
      for (const app of apps) await app.stop();
      if (pooler?.kill('SIGQUIT')) await once(pooler, 'exit');
      await direct.destroy();
      await database.drop();
      rmSync(folder!, { recursive: true });
    });

    async function lifeOfOrder(n: number) {
      const send = (at: number, line: string, body?: object) =>
        apps[(n + at) % 2].send(line, body, { as: MEMBER });
      const posted = await send(0, 'POST /orders', {
        code: `${n}`,
        labels: ['a'],
        items: [{ quantity: 1 }],
      });
      const patched = await send(1, `PATCH /orders/${posted.body.id}`, {
        amount: n,
        items: [{ quantity: 2 }, { quantity: 3 }],
      });
      const read = await send(0, `GET /orders/${posted.body.id}`);
      expect([posted.status, patched.status, Number(read.body.amount)]).toEqual([201, 200, n]);
      expect(read.body).toEqual(patched.body);
    }

    it('answer every request, before and after a migration', async () => {
      await Promise.all(range(30).map(lifeOfOrder));
      await direct.query('ALTER TABLE orders ALTER amount TYPE bigint');
      await Promise.all(range(30).map((n) => lifeOfOrder(30 + n)));
      expect(await direct.query('SELECT CAST(SUM(quantity) AS int) AS sum FROM item')).toEqual([
        { sum: 300 },
      ]);
    });
  },
);
