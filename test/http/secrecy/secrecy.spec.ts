import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import * as library from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { ADAPTERS, range, TestApp } from '../../support/app.js';
import { dump } from '../../support/database.js';
import { Reader, SHOP } from '../../support/shop.js';
import { declare, USED, type World } from './declarations.js';
import { Dice } from './dice.js';
import { requestFor } from './requests.js';
import { fill, isHidden, USER } from './schema.js';

const SEED = Number(process.env.SEED ?? 1);
const WORLDS = Number(process.env.WORLDS ?? 2);
const ROUNDS = 5;

const tally = { read: 0, written: 0, refused: 0 };

async function start(world: World, adapter: string, isFirst: boolean, errors: unknown[]) {
  const { Tenanted: _base, ...entities } = world.entities;
  const app = await new TestApp().start({
    adapter,
    entities: Object.values(entities),
    controllers: world.controllers,
    options: {
      actions: ['publish'],
      secret: 'the same in both apps',
      onChange: (changes) => JSON.stringify(changes),
      naming: world.naming,
    },
    configure(nest) {
      nest.useLogger({ log() {}, warn() {}, error: (error) => errors.push(error) });
      // A resource runs without the library's interceptor unless the app has one, and must answer alike.
      if (!isFirst) nest.useGlobalInterceptors({ intercept: (_, next) => next.handle() });
    },
  });
  await fill(app, world.entities, isFirst);
  return app;
}

async function rowsOf(app: TestApp): Promise<Record<string, any[]>> {
  const tables = Object.entries<string[]>(await dump(app.dataSource));
  return Object.fromEntries(
    tables.map(([name, rows]) => [name, rows.map((row) => JSON.parse(row))]),
  );
}

/** What a request has done that the user may not. */
function violations(before: Record<string, any[]>, after: Record<string, any[]>) {
  const found: string[] = [];
  const text = JSON.stringify;
  for (const table of ['person', 'tag', 'folder', 'doc', 'line', 'liking']) {
    for (const old of before[table]) {
      const now = after[table].find(({ id }) => id === old.id);
      const kept = (column: string) => !now || now[column] === old[column];
      const isFixed = isHidden(old) || old.locked;
      // A document's version also counts the changes to its lines, which have rules of their own.
      const linesOf = ({ line }) => text(line.filter(({ docId }) => docId === old.id));
      const counts = table === 'doc' && now && linesOf(before as any) !== linesOf(after as any);
      if (
        isFixed
          ? text(now) !== text(counts ? { ...old, version: now.version } : old)
          : !kept('orgId') || !kept('ownerId') || (old.sealed && !kept('note'))
      )
        found.push(`${table} ${text(old)} became ${text(now)}`);
    }
    for (const row of after[table].filter(
      ({ id }) => !before[table].some((old) => old.id === id),
    )) {
      const isLinkedToHidden =
        row.personId && isHidden(after.person.find(({ id }) => id === row.personId));
      if (isHidden(row) || isLinkedToHidden || (row.ownerId ?? USER.id) !== USER.id)
        found.push(`new ${table} ${text(row)}`);
    }
  }
  for (const [junction, table] of [
    ['doc_tag', 'tag'],
    ['doc_fan', 'person'],
  ]) {
    const [old, now] = [before, after].map((rows) =>
      rows[junction].filter((link) => {
        const doc = after.doc.find(({ id }) => id === link.docId);
        return doc && [doc, rows[table].find(({ id }) => id === link[`${table}Id`])].some(isHidden);
      }),
    );
    if (text(old) !== text(now)) found.push(`${junction} ${text(old)} became ${text(now)}`);
  }
  return found;
}

it.each(range(WORLDS).map((n) => SEED * 1000 + n))(
  'keeps hidden rows and fields secret and unchanged on every route, under the declarations of seed %d',
  async (seed) => {
    const dice = new Dice(seed);
    const world = declare(dice);
    const errors: unknown[] = [];
    const apps: TestApp[] = [];
    try {
      for (const isFirst of [true, false])
        apps.push(await start(world, ADAPTERS[seed % 2], isFirst, errors));
      const { paths } = createSerializerDocument(apps[0].nest, new DocumentBuilder().build());
      const operations = Object.entries(paths).flatMap(([path, item]) =>
        Object.entries(item).flatMap(([verb, operation]) =>
          ['get', 'post', 'put', 'patch', 'delete'].includes(verb) ? { path, verb, operation } : [],
        ),
      );
      const tags = apps.map(() => new Map<string, string>());
      let stored = await rowsOf(apps[0]);
      for (const { path, verb, operation } of range(ROUNDS).flatMap(() => operations)) {
        // Lists have the most parameters to try.
        for (let left = path === '/docs' && verb === 'get' ? 6 : 1; left > 0; left--) {
          const request = requestFor(dice, world, verb, path, operation);
          const answers = await Promise.all(
            apps.map(async (app, at) => {
              const tag =
                request.sendsTag && verb !== 'get' ? (tags[at].get(request.url) ?? '*') : undefined;
              const { status, headers, body } = await app.send(request.line, request.body, {
                as: request.isAnonymous ? undefined : USER,
                headers: { 'if-match': verb === 'put' && tag === '*' ? undefined : tag },
              });
              const { date: _date, etag, ...others } = headers;
              if (etag?.startsWith('"')) tags[at].set(request.url, etag);
              return {
                status,
                body,
                headers: others,
                etag: world.description.isSecretWritable || etag,
              };
            }),
          );
          const now = verb === 'get' ? stored : await rowsOf(apps[0]);
          const context = { ...world.description, request };
          expect({ context, errors, failed: answers[0].status >= 500 }).toEqual({
            context,
            errors: [],
            failed: false,
          });
          expect({ context, ...answers[1] }).toEqual({ context, ...answers[0] });
          expect({ context, done: violations(stored, now) }).toEqual({ context, done: [] });
          if (answers[0].status >= 400 || request.line.includes('dryRun=true'))
            expect({ context, now }).toEqual({ context, now: stored });
          tally[answers[0].status >= 400 ? 'refused' : verb === 'get' ? 'read' : 'written']++;
          stored = now;
        }
      }
    } finally {
      for (const app of apps) await app.stop();
    }
  },
);

it('has read, written and been refused often', () => {
  expect(Math.min(...Object.values(tally))).toBeGreaterThan(10 * WORLDS);
});

/** Options that the generator does not declare, each with the reason. */
const LEFT_OUT = {
  Serializer: {},
  Policy: {},
  ResourceController: {},
  UseSerializer: {
    checkOutput: 'It turns a response into a 500, and shows or writes nothing more',
  },
};

/** The options of each, as the error for an unknown one lists them. */
async function optionsOf(name: keyof typeof USED) {
  const unknown: any = { unknown: true };
  class Dto {}
  library.Serializer(() => Reader, name === 'Serializer' ? unknown : {})(Dto);
  const app = new TestApp();
  const boot = async () => {
    @Controller()
    class Resource extends library.ResourceController(
      Dto,
      name === 'ResourceController' ? unknown : {},
    ) {}
    if (name === 'UseSerializer') library.UseSerializer(Dto, unknown)(Resource);
    const { Tenanted, ...entities } = declare(new Dice(1)).entities;
    if (name === 'Policy') library.Policy(unknown)(Tenanted);
    await app.start({
      entities: name === 'Policy' ? Object.values(entities) : SHOP,
      controllers: [Resource],
      orm: { synchronize: false },
    });
  };
  const error = await boot()
    .catch((thrown) => thrown)
    .finally(() => app.stop());
  return /"unknown" is not an option here\. Use one of: (.*)\./.exec(error.message)![1].split(', ');
}

it.each(Object.keys(USED) as (keyof typeof USED)[])(
  'declares every option of %s, or says why not',
  async (name) => {
    for (const seed of range(40)) declare(new Dice(seed));
    expect((await optionsOf(name)).sort()).toEqual(
      [...USED[name], ...Object.keys(LEFT_OUT[name])].sort(),
    );
  },
);
