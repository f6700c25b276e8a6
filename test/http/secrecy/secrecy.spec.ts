import { Controller } from '@nestjs/common';
import { DocumentBuilder } from '@nestjs/swagger';
import * as library from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { ADAPTERS, range, TestApp } from '../../support/app.js';
import { dump } from '../../support/database.js';
import { bodyChecker, responseChecker } from '../../support/openapi.js';
import { Reader, SHOP } from '../../support/shop.js';
import { declare, USED, type World } from './declarations.js';
import { Dice, LoadedDice } from './dice.js';
import { requestFor, withoutRefusedKeys } from './requests.js';
import { fill, IDS, USER } from './schema.js';
import { violations } from './violations.js';

const SEED = Number(process.env.SEED ?? 1);
const WORLDS = Number(process.env.WORLDS ?? 2);
const ROUNDS = 5;
/** Each table after those that it refers to. */
const TABLES = 'person cover tag folder doc line liking doc_tag doc_fan'.split(' ');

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
  await fill(app, world.entities, isFirst, world.description.secrets.Doc === 'route');
  for (const table of TABLES)
    await app.db.query(`CREATE TABLE first_${table} AS SELECT * FROM ${table}`);
  return app;
}

async function rowsOf(app: TestApp): Promise<Record<string, any[]>> {
  const tables = Object.entries<string[]>(await dump(app.dataSource));
  return Object.fromEntries(
    tables.map(([name, rows]) => [name, rows.map((row) => JSON.parse(row))]),
  );
}

/** Runs a world on two databases that differ only in what the user may not see. */
async function inWorld(world: World, adapter: string, work: (pair: Pair) => Promise<void>) {
  const pair = new Pair(world);
  try {
    for (const isFirst of [true, false])
      pair.apps.push(await start(world, adapter, isFirst, pair.errors));
    await work(pair);
  } finally {
    for (const app of pair.apps) await app.stop();
  }
}

class Pair {
  readonly apps: TestApp[] = [];
  readonly errors: unknown[] = [];
  private readonly tags = [new Map<string, string>(), new Map<string, string>()];
  private stored?: Record<string, any[]>;
  private hasChanged = false;
  private checkResponse!: ReturnType<typeof responseChecker>;
  private checkBody!: ReturnType<typeof bodyChecker>;

  constructor(private readonly world: World) {}

  get operations() {
    const document = createSerializerDocument(this.apps[0].nest, new DocumentBuilder().build());
    const { paths } = document;
    [this.checkResponse, this.checkBody] = [responseChecker(document), bodyChecker(document)];
    return Object.entries(paths).flatMap(([path, item]) =>
      Object.entries(item).flatMap(([verb, operation]) =>
        ['get', 'post', 'put', 'patch', 'delete'].includes(verb) ? { path, verb, operation } : [],
      ),
    );
  }

  /** Sends a request to both, and holds them to one answer and to the rules. A refused body is mended and sent again. */
  async send(request: ReturnType<typeof requestFor>, tries = 3) {
    const { world, errors } = this;
    const [verb] = request.line.split(' ');
    const stored = (this.stored ??= await rowsOf(this.apps[0]));
    const answers = await Promise.all(
      this.apps.map(async (app, at) => {
        const tag =
          request.sendsTag && verb !== 'GET' ? (this.tags[at].get(request.url) ?? '*') : undefined;
        const { status, headers, body } = await app.send(request.line, request.body, {
          as: request.isAnonymous ? undefined : USER,
          headers: { 'if-match': verb === 'PUT' && tag === '*' ? undefined : tag },
        });
        const { date: _date, etag, ...others } = headers;
        if (etag?.startsWith('"')) this.tags[at].set(request.url, etag);
        return { status, body, headers: others, etag: world.description.isSecretWritable || etag };
      }),
    );
    const [{ status, body }] = answers;
    const now = verb === 'GET' ? stored : await rowsOf(this.apps[0]);
    const context = { ...world.description, request };
    expect({ context, errors, failed: status >= 500 }).toEqual({
      context,
      errors: [],
      failed: false,
    });
    expect({ context, ...answers[1] }).toEqual({ context, ...answers[0] });
    expect({ context, done: violations(world, stored, now) }).toEqual({ context, done: [] });
    if (status >= 400 || request.line.includes('dryRun=true'))
      expect({ context, now }).toEqual({ context, now: stored });
    // The document has each schema whole, and a hand-written handler may answer with nothing.
    if (
      !request.line.includes('fields=') &&
      !request.line.includes('expand=') &&
      !request.url.endsWith('/publish')
    )
      this.checkResponse(request.line, answers[0]);
    if (status < 400 && request.body !== undefined) this.checkBody(request.line, request.body);
    tally[status >= 400 ? 'refused' : verb === 'GET' ? 'read' : 'written']++;
    this.hasChanged ||= status < 400 && verb !== 'GET';
    this.stored = now;
    const mended = status === 400 && tries > 1 && withoutRefusedKeys(request, body.issues);
    if (mended) await this.send(mended, tries - 1);
  }

  /** Puts back the rows that the world began with. */
  async reset() {
    if (!this.hasChanged) return;
    for (const { db } of this.apps) {
      for (const table of TABLES.toReversed()) await db.query(`DELETE FROM ${table}`);
      for (const table of TABLES)
        await db.query(`INSERT INTO ${table} SELECT * FROM first_${table}`);
    }
    this.stored = undefined;
    this.hasChanged = false;
  }
}

it('keeps every rule on every route, for a row of each kind, with every feature on', async () => {
  const world = declare(new LoadedDice(SEED));
  const dice = new Dice(SEED);
  await inWorld(world, ADAPTERS[SEED % 2], async (pair) => {
    for (const { path, verb, operation } of pair.operations) {
      // Most rows belong to the first, so that one comes last.
      for (const id of IDS.toReversed())
        await pair.send(requestFor(dice, world, verb, path, operation, id));
      await pair.reset();
    }
  });
}, 300_000);

it.each(range(WORLDS).map((n) => SEED * 1000 + n))(
  'keeps hidden rows and fields secret and unchanged on every route, under the declarations of seed %d',
  async (seed) => {
    const dice = new Dice(seed);
    const world = declare(dice);
    await inWorld(world, ADAPTERS[seed % 2], async (pair) => {
      const { operations } = pair;
      for (const { path, verb, operation } of range(ROUNDS).flatMap(() => operations)) {
        // Lists have the most parameters to try.
        for (let left = path === '/docs' && verb === 'get' ? 6 : 1; left > 0; left--)
          await pair.send(requestFor(dice, world, verb, path, operation));
      }
    });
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
