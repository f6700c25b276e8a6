import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { useDemo } from '../support/demo.js';
import { send } from '../support/http.js';

const demo = useDemo();
let folder: string;
const run = async (...args: string[]) =>
  (await promisify(execFile)(process.execPath, args, { cwd: folder })).stdout;
const installed = (path: string) => join(process.cwd(), 'node_modules', path);

beforeAll(() => {
  // Inside node_modules, so that the scripts written there find their imports.
  mkdirSync(installed('.cache'), { recursive: true });
  folder = mkdtempSync(installed('.cache/client-'));
  writeFileSync(join(folder, 'openapi.json'), JSON.stringify(demo.document));
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

it('leads from / to a Swagger UI that needs no other host', async () => {
  expect(await send(demo.origin, 'GET /')).toMatchObject({
    status: 302,
    headers: { location: '/docs' },
  });
  const { status, body } = await send(demo.origin, 'GET /docs');
  const assets = [...body.matchAll(/(?:src|href)=["']([^"']+)/g)].map(
    ([, url]) => new URL(url, `${demo.origin}/docs`),
  );
  expect([
    status,
    assets.length > 3,
    assets.filter(({ origin }) => origin !== demo.origin),
  ]).toEqual([200, true, []]);
  for (const { pathname } of assets)
    expect((await send(demo.origin, `GET ${pathname}`)).status).toBe(200);
});

it('passes a public validator', async () => {
  const script = `import('@readme/openapi-parser').then(async ({ validate }) => console.log(JSON.stringify(await validate('openapi.json'))))`;
  expect(JSON.parse(await run('-e', script))).toMatchObject({ valid: true });
});

it('tells requests from responses, and one action from another', () => {
  const { ProjectDto, ProjectDtoList, CreateProjectDto, PatchProjectDto, HaikuDto, UserDto } =
    demo.document.components.schemas;
  expect(CreateProjectDto.required).toEqual(['name']);
  expect(CreateProjectDto.properties).toMatchObject({
    name: { type: 'string', maxLength: 8 },
    status: { enum: ['O', 'C'] },
    budget: { type: 'string', nullable: true },
    participants: { anyOf: [{ type: 'array', items: { type: 'integer' } }, { type: 'object' }] },
  });
  expect(Object.keys(CreateProjectDto.properties)).not.toContain('owner');
  expect([
    PatchProjectDto.required,
    PatchProjectDto.properties.name,
    PatchProjectDto.properties.owner.type,
  ]).toEqual([undefined, undefined, 'integer']);
  expect(ProjectDto.properties.owner).toEqual({ $ref: '#/components/schemas/UserDto' });
  expect([
    ProjectDto.required.includes('budget'),
    'description' in ProjectDtoList.properties,
  ]).toEqual([false, false]);
  expect(HaikuDto.properties.likedBy.description).toBe('Only staff write it.');
  expect(UserDto.properties).not.toHaveProperty('password');
  expect(Object.keys(demo.document.paths['/users/me'].patch.requestBody.content)).toEqual([
    'application/json',
    'multipart/form-data',
  ]);
});

const operations = () =>
  Object.entries<any>(demo.document.paths).flatMap(([path, item]) =>
    Object.entries<any>(item).map(([verb, operation]) => ({
      line: `${verb.toUpperCase()} ${path}`,
      ...operation,
    })),
  );

it('gives routes summaries, ids and a reading order, and locks only those that need a token', async () => {
  const haikus = operations().filter(({ line }) => line.includes(' /haikus'));
  expect(haikus.map(({ line, operationId, summary }) => [line, operationId, summary])).toEqual([
    ['GET /haikus', 'HaikusController_list', 'List haikus'],
    ['POST /haikus', 'HaikusController_create', 'Create one haiku'],
    ['GET /haikus/{id}', 'HaikusController_retrieve', 'Retrieve one haiku'],
    ['PUT /haikus/{id}', 'HaikusController_update', 'Update one haiku'],
    ['PATCH /haikus/{id}', 'HaikusController_partialUpdate', 'Update part of one haiku'],
    ['DELETE /haikus/{id}', 'HaikusController_destroy', 'Delete one haiku'],
    ['POST /haikus/{id}/like', 'HaikusController_like', 'Add the like of one haiku'],
    ['PUT /haikus/{id}/like', 'HaikusController_putLike', 'Add the like of one haiku'],
    ['DELETE /haikus/{id}/like', 'HaikusController_deleteLike', 'Remove the like of one haiku'],
  ]);
  expect(new Set(operations().map(({ operationId }) => operationId)).size).toBe(
    operations().length,
  );
  for (const { line, security } of operations()) {
    const { status } = await send(demo.origin, line.replace(/\{\w+\}/g, '1'));
    expect([line, security?.length === 0]).toEqual([line, status !== 401]);
  }
});

it('has an example for every body and key, which succeeds on the sample data', async () => {
  const tried = operations().filter(({ line }) => !/^DELETE|avatars/.test(line));
  for (const { line, parameters, requestBody } of tried) {
    const url = line.replace(
      /\{(\w+)\}/g,
      (_, key) => parameters.find(({ name }) => name === key).example,
    );
    const { status, body } = await demo.as(
      'alice',
      url,
      requestBody?.content['application/json'].example,
    );
    expect([line, status < 300 || body]).toEqual([line, true]);
  }
  expect(tried.filter(({ requestBody }) => requestBody).length).toBe(21);
});

it('gives a generated client that compiles and creates a project', async () => {
  await run(installed('openapi-typescript/bin/cli.js'), 'openapi.json', '-o', 'api.d.mts');
  writeFileSync(
    join(folder, 'client.mts'),
    `import createClient from 'openapi-fetch';
     import type { paths } from './api.mjs';
     const client = createClient<paths>({ baseUrl: '${demo.origin}' });
     const login = await client.POST('/auth/token', { body: { username: 'bob', password: 'demo-password' } });
     const headers = { authorization: 'Bearer ' + login.data!.token };
     const { data } = await client.POST('/projects', { headers, body: { name: 'typed', participants: [1], materials: [{ name: 'm', units: 1 }] } });
     // @ts-expect-error The status is not one of the choices.
     void (() => client.POST('/projects', { body: { name: 'x', status: 'X' } }));
     const shown: [string, number] = [data!.participants[0].username, data!.materials[0].units];
     console.log(shown.join());`,
  );
  await run(
    installed('typescript/bin/tsc'),
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--types',
    'node',
    'client.mts',
  );
  expect(await run('client.mjs')).toBe('alice,1\n');
});
