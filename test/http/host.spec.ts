import { createHmac } from 'node:crypto';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import {
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Post,
  SetMetadata,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import { BaseExceptionFilter, Reflector } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Field,
  problemDetails,
  RelationalSerializerModule,
  ResourceController,
  Rows,
  Serializer,
  SerializerService,
  UseSerializer,
} from 'nestjs-relational-serializer';
import express from 'express';
import { multipart } from '../support/http.js';
import { from, of, tap } from 'rxjs';
import { Column, DataSource, DeleteDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { ADAPTERS, type Setup, TestApp, useApp } from '../support/app.js';
import { createDatabase } from '../support/database.js';

@Entity()
class Member {
  @PrimaryGeneratedColumn() id: number;
  @Column({ default: '' }) name: string;
  @Column({ default: 'hash' }) password: string;
  @Column({ default: true }) listed: boolean;
  @DeleteDateColumn() deletedAt: Date;
}

@Serializer(() => Member, {
  scope: () => ({ listed: true }),
  actions: { greet: { run: (member) => void (member.name = 'greeted') } },
})
class MemberDto {
  @Field() id;
  @Field() name;
}

const SUMMARY = { rows: { fn: 'count' } } as const;

@Controller('members')
class Members extends ResourceController(MemberDto) {}

const CACHE_KEY = 'cache_module:cache_key';
const cache = new Map<string, unknown>();

/** Does what Nest's `CacheInterceptor` does, with a store that keeps JSON. */
const caching = {
  intercept(context, next) {
    const key =
      new Reflector().get(CACHE_KEY, context.getHandler()) ??
      context.switchToHttp().getRequest().url;
    if (cache.has(key)) return of(cache.get(key));
    return next.handle().pipe(tap((body) => cache.set(key, JSON.parse(JSON.stringify(body)))));
  },
};

@Controller('cached')
@UseInterceptors(caching)
class Cached extends ResourceController<Member>(MemberDto, { summary: SUMMARY }) {
  @Get(':id/own') own(@Rows() rows) {
    return rows.one();
  }
}

@Controller('by-hand')
@UseInterceptors(caching)
@UseSerializer(MemberDto)
class ByHand {
  constructor(private readonly db: DataSource) {}
  @Get('class') all() {
    return this.db.manager.findBy(Member, { id: 1 });
  }
}

@Controller('by-method')
class ByMethod {
  constructor(
    private readonly db: DataSource,
    private readonly serializer: SerializerService,
  ) {}
  @Get('above') @UseInterceptors(caching) @UseSerializer(MemberDto) above() {
    return this.db.manager.findOneBy(Member, { id: 1 });
  }
  @Get('below') @UseSerializer(MemberDto) @UseInterceptors(caching) below() {
    return this.above();
  }
  @Sse('events') @UseSerializer(MemberDto, { key: 'data' }) async events() {
    const members = await this.db.manager.find(Member, { order: { id: 'ASC' } });
    return from(members.map((data) => ({ data })));
  }
  @Get('service') service() {
    return this.serializer.findOneOrFail(MemberDto, { id: 99 });
  }
  @Post(':name') plain() {
    return {};
  }
}

@Controller('keyed')
@UseInterceptors(caching)
class Keyed extends ResourceController<Member>(MemberDto, { trash: true }) {
  @SetMetadata(CACHE_KEY, 'members') override list(@Rows() rows) {
    return super.list(rows);
  }
  trash(@Rows() rows) {
    return rows.trash();
  }
}

@Catch()
class Reporting extends BaseExceptionFilter {}

async function withApp(setup: Setup, work: (app: TestApp) => Promise<void>) {
  const app = new TestApp();
  try {
    await app.start({ entities: [Member], controllers: [Members, ByMethod], ...setup });
    await app.seed(Member, { name: 'ann' });
    await work(app);
  } finally {
    await app.stop();
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: [Member],
    controllers: [Members, Cached, ByHand, ByMethod, Keyed],
    options: { errorFactory: problemDetails, unknownFields: 'ignore' },
    configure: (nest) => nest.useGlobalFilters(new Reporting(nest.getHttpAdapter())),
  });
  beforeEach(async () => {
    cache.clear();
    await app.seed(
      Member,
      { name: 'ann' },
      { name: 'hidden', listed: false },
      { name: 'bob' },
      { name: 'gone', deletedAt: new Date() },
    );
  });

  it.each([
    'cached',
    'cached/1',
    'cached/summary',
    'cached/1/own',
    'by-hand/class',
    'by-method/above',
    'by-method/below',
  ])("gives the app's interceptor what the client gets from /%s", async (path) => {
    const [first, second] = [await app.send(`GET /${path}`), await app.send(`GET /${path}`)];
    expect([first.status, second.status, second.body]).toEqual([200, 200, first.body]);
    expect([...cache.values()]).toEqual([first.body]);
    expect(String(first.bytes)).not.toContain('hash');
  });

  it("keeps a list's cache key from its trash", async () => {
    const names = async (path) =>
      (await app.send(`GET ${path}`)).body.results.map(({ name }) => name);
    expect([await names('/keyed/trash'), await names('/keyed')]).toEqual([
      ['gone'],
      ['ann', 'bob'],
    ]);
  });

  it.each(['members/99', 'by-method/service'])(
    'sends a problem from /%s as one under a catch-all filter',
    async (path) => {
      const { headers, body } = await app.send(`GET /${path}`);
      expect([headers['content-type'], body.code]).toEqual([
        expect.stringMatching(/^application\/problem\+json/),
        'not_found',
      ]);
      expect((await app.send('GET /nothing')).headers['content-type']).toMatch(
        /^application\/json/,
      );
    },
  );

  it('skips an event whose row is out of scope', async () => {
    const { body } = await app.send('GET /by-method/events');
    expect(body.match(/^(data|event): .*/gm)).toEqual([
      'data: {"id":1,"name":"ann"}',
      'data: {"id":3,"name":"bob"}',
    ]);
  });

  it('ignores an unknown key for an action with no input, if the module says so', async () => {
    expect((await app.send('POST /members/1/greet', { extra: 1 })).body).toEqual({
      id: 1,
      name: 'greeted',
    });
  });

  it("hands all JSON to the app's own parser", () => {
    const signed = (bytes) => createHmac('sha256', 'key').update(bytes).digest('hex');
    const verify = ({ headers }, bytes) => {
      if (headers['x-signature'] !== signed(bytes)) throw new ForbiddenException();
    };
    const configure = (nest) =>
      adapter === 'express'
        ? nest.useBodyParser('json', {
            limit: 100,
            verify: (request, _, bytes) => verify(request, bytes),
          })
        : nest.useBodyParser('application/json', { bodyLimit: 100 }, (request, bytes, done) => {
            try {
              verify(request, bytes);
              done(null, JSON.parse(bytes));
            } catch (error) {
              done(error);
            }
          });
    return withApp({ adapter, configure }, async (own) => {
      for (const type of ['application/json', 'application/merge-patch+json']) {
        const patch = async (name: string, signature = signed(JSON.stringify({ name }))) =>
          (
            await own.send(
              'PATCH /members/1',
              { name },
              { headers: { 'content-type': type, 'x-signature': signature } },
            )
          ).status;
        expect(
          await own.unchanging(async () => [
            await patch('forged', 'wrong'),
            await patch('x'.repeat(100)),
          ]),
        ).toEqual([403, 413]);
        expect([await patch(type), await own.stored('member', 'name')]).toEqual([200, [type]]);
      }
    });
  });

  it("hands a urlencoded form to the app's own parser", () => {
    const kept: string[] = [];
    const configure = (nest) =>
      nest.useGlobalGuards({
        canActivate: (context) => kept.push(String(context.getArgByIndex(0).rawBody)),
      });
    return withApp({ adapter, configure, nest: { rawBody: true } }, async (own) => {
      expect((await own.send('POST /members', new URLSearchParams('name=form'))).body.name).toBe(
        'form',
      );
      expect(kept).toEqual(['name=form']);
    });
  });

  it('reads bodies in an app that has no parser', () =>
    withApp({ adapter, nest: { bodyParser: false } }, async (own) => {
      for (const body of [{ name: 'json' }, new URLSearchParams('name=form')])
        await own.send('POST /members', body);
      expect(await own.stored('member', 'name')).toEqual(['ann', 'form', 'json']);
    }));
});

describe('on Express', () => {
  it("runs the app's middleware for a path that cannot be decoded", () =>
    withApp({ configure: (nest) => nest.enableCors({ origin: '*' }) }, async (app) => {
      const { status, headers } = await app.send(
        'POST /members/%E0/greet',
        {},
        { headers: { 'content-type': 'application/x+json' } },
      );
      expect(
        (await app.send('POST /by-method/%E0', {})).headers['access-control-allow-origin'],
      ).toBe('*');
      expect([status, headers['access-control-allow-origin']]).toEqual([400, '*']);
    }));

  it('hands a merge patch to a wrapped parser and to later middleware, on its own routes alone', () => {
    const parse = express.json();
    const seen: unknown[] = [];
    const configure = (nest) =>
      nest.use((request, response, next) =>
        parse(request, response, () => {
          seen.push(request.body?.name);
          if (request.body?.name) request.body.name = 'cleaned';
          next();
        }),
      );
    return withApp({ configure }, async (app) => {
      const headers = { 'content-type': 'application/merge-patch+json' };
      expect((await app.send('PATCH /members/1', { name: 'dirty' }, { headers })).body.name).toBe(
        'cleaned',
      );
      await app.send('POST /by-method/plain', { name: 'other' }, { headers });
      expect(seen).toEqual(['dirty', undefined]);
    });
  });

  it('parses JSON that the app keeps as bytes', () =>
    withApp(
      { configure: (nest) => nest.useBodyParser('raw', { type: 'application/json' }) },
      async (app) => {
        expect((await app.send('PATCH /members/1', { name: 'raw' })).body.name).toBe('raw');
      },
    ));

  it('takes the charsets and the compression that its parser does', () =>
    withApp({}, async (app) => {
      const json = '{"name":"Café"}';
      await app.send('POST /members', gzipSync(json), { headers: { 'content-encoding': 'gzip' } });
      await app.send('POST /members', Buffer.from(json, 'utf16le'), {
        headers: { 'content-type': 'application/json; charset=utf-16le' },
      });
      expect((await app.stored('member', 'name')).filter((name) => name === 'Café')).toHaveLength(
        2,
      );
    }));

  it('uses a form as middleware has left it, or refuses it', () => {
    const configure = (nest) =>
      nest
        .useBodyParser('urlencoded', { extended: true })
        .use((request, _, next) => next(void (request.body.name = 'cleaned')));
    return withApp({ configure }, async (app) => {
      expect(
        (await app.send('PATCH /members/1', new URLSearchParams('name=dirty'))).body.name,
      ).toBe('cleaned');
      expect(
        await app.refused(() =>
          app.send('PATCH /members/1', new URLSearchParams('name=dirty&a[0].b=1')),
        ),
      ).toEqual(['a[0].b invalid']);
    });
  });
});

it("reads forms from the stream that a hook of Fastify's hands on", () => {
  const configure = (nest) =>
    nest
      .getHttpAdapter()
      .getInstance()
      .addHook('preParsing', async (_request, _reply, payload) =>
        Readable.from(await payload.toArray(), { objectMode: false }),
      );
  return withApp({ adapter: 'fastify', configure }, async (app) => {
    for (const form of [new URLSearchParams('name=one'), multipart([['name', 'two']])])
      await app.send('POST /members', form);
    expect(await app.stored('member', 'name')).toEqual(['ann', 'one', 'two']);
  });
});

it('leaves a data source as it was found, once the last app that uses it has closed', async () => {
  const database = await createDatabase();
  const dataSource = await new DataSource({
    ...database.options,
    entities: [Member],
    synchronize: true,
  }).initialize();
  const methods = () => {
    const { query, startTransaction } = dataSource.driver.createQueryRunner('master');
    return [dataSource.createQueryRunner, dataSource.manager.transaction, query, startTransaction];
  };
  const found = methods();
  const start = async () =>
    (
      await Test.createTestingModule({
        imports: [RelationalSerializerModule.forRoot({ dataSource })],
      }).compile()
    ).init();
  try {
    const [first, second] = [await start(), await start()];
    await first.get(SerializerService).create(MemberDto, { name: 'ann' });
    await first.close();
    expect(methods()[0]).not.toBe(found[0]);
    await second.close();
    expect(methods()).toEqual(found);

    const third = await start();
    await third.get(SerializerService).create(MemberDto, { name: 'bob' });
    await third.close();
    expect([methods(), await dataSource.manager.count(Member)]).toEqual([found, 2]);
  } finally {
    await dataSource.destroy();
    await database.drop();
  }
});
