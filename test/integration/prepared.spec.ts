import { range, TestApp, useApp } from '../support/app.js';
import { IS_SQLITE } from '../support/database.js';
import { Folder, FolderDto, FOLDERS } from '../support/folders.js';
import { resource } from '../support/recipes.js';

const setup = { entities: FOLDERS, controllers: [resource('folders', FolderDto)] };

describe('a statement that is sent again and again', () => {
  const app = useApp(setup);
  const names = (answers) => answers.map(({ body }) => body.name);
  beforeEach(() => app.fill(Folder, 9, (n) => ({ name: `folder ${n}` })));

  it('gives each of its concurrent uses their own rows', async () => {
    for (const round of range(3)) {
      const wanted = range(9).map((id) => `round ${round} of ${id}`);
      const patch = (id) => app.send(`PATCH /folders/${id}`, { name: wanted[id - 1] });
      expect(names(await Promise.all(range(9).map(patch)))).toEqual(wanted);
      expect(
        names(await Promise.all(range(9).map((id) => app.send(`GET /folders/${id}`)))),
      ).toEqual(wanted);
    }
  });

  it('works after a column has been added, and after a use of it has failed', async () => {
    const rename = async (name) => (await app.send('PATCH /folders/1', { name })).status;
    for (const name of ['a', 'b', 'c']) expect(await rename(name)).toBe(200);
    await app.db.query('ALTER TABLE folder ADD extra int');
    await app.db.query('CREATE UNIQUE INDEX one_name ON folder (name)');
    expect([await rename('folder 2'), await rename('folder 2'), await rename('d')]).toEqual([
      400, 400, 200,
    ]);
    expect((await app.db.findOneByOrFail(Folder, { id: 1 })).name).toBe('d');
  });

  it('may be explained by a logger, with its very values', async () => {
    const sent: [string, unknown[]?][] = [];
    app.onStatement = (text, values) => void sent.push([text, values]);
    for (const name of ['a', 'b', 'c']) await app.send('PATCH /folders/1', { name });
    app.onStatement = undefined;
    const updates = sent.filter(([text]) => text.startsWith('UPDATE'));
    expect(updates).toHaveLength(3);
    for (const [text, values] of updates) await app.db.query(`EXPLAIN ${text}`, values);
    expect((await app.send('PATCH /folders/1', { name: 'd' })).body.name).toBe('d');
  });
});

(IS_SQLITE ? it : it.skip)('SQLite closes while the library has prepared statements', async () => {
  const app = await new TestApp().start(setup);
  for (const n of range(3))
    expect((await app.send('POST /folders', { name: `${n}` })).status).toBe(201);
  const { dataSource } = app;
  await dataSource.destroy();
  expect(dataSource.isInitialized).toBe(false);
  await app.stop();
});
