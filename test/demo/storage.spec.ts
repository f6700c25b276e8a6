import { readFileSync } from 'node:fs';
import { DataSource } from 'typeorm';
import { createDatabase, IS_POSTGRES, IS_SQLITE } from '../support/database.js';
import { Demo } from '../support/demo.js';

let database: Awaited<ReturnType<typeof createDatabase>>;
let demo: Demo;

beforeEach(async () => {
  database = await createDatabase();
  demo = new Demo();
});
afterEach(async () => {
  await demo.stop();
  await database.drop();
});

it('has migrations that agree with the entities, and that can be undone', async () => {
  const { dataSource } = await demo.start(database.url, 'express', { SAMPLE_DATA: 'false' });
  const { upQueries } = await dataSource.driver.createSchemaBuilder().log();
  // TypeORM's mysql type misreads MariaDB's null default, and offers to restate these as they are.
  const restated = ['`avatar` `avatar` varchar(100) NULL', '`budget` `budget` decimal(12,2) NULL'];
  const changes = upQueries.map(({ query }) => query);
  expect(changes.filter((query) => !restated.some((text) => query.endsWith(text)))).toEqual([]);
  expect(await dataSource.query('SELECT * FROM users')).toEqual([]);
  await dataSource.undoLastMigration();
  await expect(dataSource.query('SELECT * FROM users')).rejects.toThrow();
});

it('gives production no sample logins', async () => {
  const { dataSource } = await demo.start(database.url, 'express', {
    NODE_ENV: 'production',
    SAMPLE_DATA: 'true',
  });
  expect(await dataSource.query('SELECT * FROM users')).toEqual([]);
});

it('opens a database of format version 1, whole', async () => {
  const dump = readFileSync(
    `test/demo/dumps/v1/${IS_SQLITE ? 'sqlite' : IS_POSTGRES ? 'postgres' : 'mysql'}.sql`,
    'utf8',
  );
  const loader = await new DataSource(database.options).initialize();
  const runner = loader.createQueryRunner();
  for (const statement of dump.split(';\n').filter((text) => text.trim()))
    await runner.query(statement);
  await runner.release();
  await loader.destroy();

  await demo.start(database.url);
  const read = async (path) => (await demo.as('admin', `GET ${path}`)).body;
  const stamp = expect.stringMatching(/^2026-12-20T/);
  const users = ['alice', 'bob', 'admin'].map((username) => ({
    username,
    email: `${username}@example.com`,
    isStaff: username === 'admin',
  }));
  expect((await read('/users')).results).toMatchObject(users);
  expect((await read('/surf-instructors')).results).toMatchObject([
    { active: true },
    { name: 'Retired instructor', active: false },
  ]);
  expect((await read('/surf-groups')).results).toMatchObject([
    {
      instructor: { name: 'Morning instructor' },
      surfers: [{ name: 'Beginner' }, { name: 'Regular' }],
      date: '2027-03-01',
      startingTime: '09:30:00',
      endingTime: '11:00:00',
      notes: 'Bring the spare boards.',
    },
  ]);
  expect([await read('/haikus/1'), await read('/haikus/2')]).toMatchObject([
    {
      user: 'alice',
      body: expect.stringContaining('the rail\nthe last set'),
      tags: ['sea', 'summer'],
      likedBy: ['bob'],
      createdAt: stamp,
    },
    { user: 'bob', tags: ['code'], likedBy: [] },
  ]);
  expect(await read('/projects/shed')).toMatchObject({
    status: 'O',
    description: 'A shed for the boards.',
    budget: '1200.50',
    owner: users[0],
    participants: users.slice(0, 2),
    materials: [
      { name: 'Planks', units: 40 },
      { name: 'Screws', units: 500 },
    ],
    createdAt: stamp,
  });
  expect((await demo.as('bob', 'POST /projects', { name: 'next' })).body.id).toBe(2);
});
