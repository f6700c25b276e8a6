import { ADAPTERS } from '../support/app.js';
import { compileApp } from '../support/compiled-app.js';
import { createDatabase, IS_POSTGRES } from '../support/database.js';
import { multipart, send } from '../support/http.js';

const app = compileApp(
  'test/tracing/server.ts',
  'test/tracing/register.ts',
  'test/support/shop.ts',
);
const databases: Awaited<ReturnType<typeof createDatabase>>[] = [];

afterAll(async () => {
  await app.stop();
  for (const database of databases) await database.drop();
});

describe.each(ADAPTERS)("on %s, under OpenTelemetry's Nest instrumentation", (adapter) => {
  let origin: string;
  beforeAll(async () => {
    databases.push(await createDatabase());
    origin = await app.start([adapter, JSON.stringify(databases.at(-1)!.options)]);
  });

  it.each(['own/plain', 'own/bound', 'scoped/plain', 'scoped/bound'])(
    'shows /%s through its DTO',
    async (path) => {
      expect((await send(origin, `GET /${path}`)).body).toEqual([{ name: 'on' }]);
    },
  );

  it('serves a resource, and shows its guard the body', async () => {
    const answers = [
      await send(origin, 'POST /readers', { name: 'new' }),
      await send(origin, 'PATCH /readers/3', multipart([['name', 'newer']])),
      await send(origin, 'PATCH /readers/3', multipart([['name', 'root']])),
      await send(origin, 'GET /readers/2'),
      await send(origin, 'DELETE /readers/1'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([201, 200, 403, 404, 204]);
    expect((await send(origin, 'GET /readers')).body.results).toEqual([{ name: 'newer' }]);
  });

  (IS_POSTGRES ? it : it.skip)("has the driver's spans under the phases", async () => {
    const { body } = await send(origin, 'GET /own/parents');
    const parents = body.flatMap(([name, parent]) => (name.startsWith('pg.query') ? parent : []));
    expect(parents).toEqual(
      expect.arrayContaining(['find', 'lock', 'flush'].map((phase) => `serializer.${phase}`)),
    );
    // Statements that share a round trip have a span each.
    const verbs = body.map(([name]) => /^pg\.query:(\w+)/.exec(name)?.[1]);
    expect(verbs).toEqual(expect.arrayContaining(['START', 'INSERT', 'UPDATE', 'COMMIT']));
    expect(parents.filter((name) => name?.startsWith('ReaderDto'))).toEqual([]);
  });

  it('has been traced all along', async () => {
    expect((await send(origin, 'GET /own/spans')).body).toEqual(
      expect.arrayContaining(['OwnController.plain', 'ReadersController.list', 'ReaderDto list']),
    );
  });
});
