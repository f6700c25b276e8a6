import { once } from 'node:events';
import { request as nodeRequest } from 'node:http';
import {
  All,
  Body,
  Catch,
  Controller,
  ForbiddenException,
  Module,
  Post,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  Version,
  VersioningType,
} from '@nestjs/common';
import { APP_GUARD, BaseExceptionFilter } from '@nestjs/core';
import { AnyFilesInterceptor } from '@nestjs/platform-express';
import express from 'express';
import multer from 'multer';
import {
  Field,
  Input,
  Nested,
  Serializer,
  Upload,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { ADAPTERS, TestApp, useApp } from '../support/app.js';
import { brief, multipart, send } from '../support/http.js';
import { Book, Chapter, SHOP } from '../support/shop.js';

@Serializer(() => Chapter)
class ChapterDto {
  @Field() position;
}

@Serializer(() => Book)
class BookDto {
  @Field() title;
  @Field() draft;
  @Upload({ source: 'isbn', maxBytes: 1e6, store: ({ buffer }) => `${buffer.length} bytes` }) scan;
  @Nested(() => ChapterDto, { owned: true, lookup: 'position' }) chapters;
}

const guard = (allows: (request) => unknown) => ({
  canActivate: (context) => Boolean(allows(context.switchToHttp().getRequest())),
});
const interceptor = (look: (request) => unknown) => ({
  intercept: (context, next) => (look(context.switchToHttp().getRequest()), next.handle()),
});
const byBody = guard(
  ({ body }) => body.title !== 'Banned' && Number(body.chapters?.[0]?.position) !== 13,
);
const loggedIn = guard(({ headers }) => {
  if (headers['x-anonymous']) throw new UnauthorizedException();
  return true;
});

let logged: unknown[] = [];

@Catch()
class LoggingFilter extends BaseExceptionFilter {
  override catch(error, host) {
    logged.push(host.switchToHttp().getRequest().body?.title);
    super.catch(error, host);
  }
}

@Controller('books')
@UseSerializer(BookDto)
@UseFilters(LoggingFilter)
class BooksController {
  @Post() @UseGuards(byBody) create(@Input() input) {
    return input.create();
  }
  @Post('multer') @UseGuards(byBody) @UseInterceptors(AnyFilesInterceptor()) viaMulter(
    @Input() input,
  ) {
    return input.create();
  }
  @Post('middleware') @UseGuards(byBody) viaMiddleware(@Input() input) {
    return input.create();
  }
  @Post('keys')
  @UseGuards(guard(({ body }) => Object.keys(body).every((key) => key !== 'draft')))
  keys(@Input() input) {
    return input.create();
  }
  @Post('intercepted')
  @UseInterceptors(
    interceptor(({ body }) => {
      if (body.title === 'Banned') throw new ForbiddenException();
    }),
  )
  intercepted(@Input() input) {
    return input.create();
  }
  @Post('logged')
  @UseInterceptors(interceptor(({ body }) => logged.push(JSON.parse(JSON.stringify(body)))))
  logged(@Input() input) {
    return input.create();
  }
  @Post('stripped') @UseGuards(guard(({ body }) => delete body.draft)) stripped(@Input() input) {
    return input.create();
  }
}

const file = (bytes: number) => new File(['x'.repeat(bytes)], 'a.txt');
const [SMALL, LARGE] = [10, 300_000];

describe.each(ADAPTERS)('a guard on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [BooksController],
    providers: [{ provide: APP_GUARD, useValue: loggedIn }],
    options: { limits: { bodyBytes: 10_000 } },
    configure(nest) {
      nest.enableCors({ origin: '*' });
      if (adapter === 'express') nest.use('/books/middleware', multer().any());
    },
  });
  const paths =
    adapter === 'express' ? ['/books', '/books/multer', '/books/middleware'] : ['/books'];
  const post = (path, ...entries) => app.send(`POST ${path}`, multipart(entries));
  const statusOf = async (work) => (await app.unchanging<any>(work)).status;

  describe.each(paths)('at %s', (path) => {
    it.each([SMALL, LARGE])('sees the fields before a file of %d bytes', async (size) => {
      expect(await statusOf(() => post(path, ['title', 'Banned'], ['scan', file(size)]))).toBe(403);
      expect(
        await statusOf(() =>
          post(path, ['title', 'T'], ['chapters[0][position]', '13'], ['scan', file(size)]),
        ),
      ).toBe(403);
      await post(path, ['title', 'T'], ['scan', file(size)], ['draft', 'on']);
      expect(await app.db.find(Book)).toMatchObject([
        { title: 'T', isbn: `${size} bytes`, draft: true },
      ]);
    });

    it('sees all of a small form, however its keys are spelt', async () => {
      expect(await statusOf(() => post(path, ['scan', file(SMALL)], ['title', 'Banned']))).toBe(
        403,
      );
      expect(await statusOf(() => post(path, ['title', 'T'], ['chapters[0].position', '13']))).toBe(
        403,
      );
      expect((await post(path, ['scan', file(SMALL)], ['title', 'T'])).status).toBe(201);
    });

    it('is not passed by a field after a large file, or by JSON text', async () => {
      const late = await app.unchanging(() =>
        post(path, ['scan', file(LARGE)], ['title', 'Banned']),
      );
      expect(late.body.issues ? brief(late.body.issues) : late.status).toEqual(
        path.endsWith('middleware') ? 403 : ['title invalid'],
      );
      for (const entry of [
        ['chapters', '[{"position":13}]'],
        ['chapters[0]', '{"position":13}'],
      ]) {
        expect(await app.refused(() => post(path, ['title', 'T'], entry))).toEqual([
          entry[0] === 'chapters' ? 'chapters invalid' : 'chapters.0 invalid',
        ]);
      }
    });
  });

  it('is not passed by JSON text in a urlencoded form, which is fine where it does not look', async () => {
    const form = new URLSearchParams({ title: '[draft]', chapters: '[{"position":13}]' });
    expect(await app.refused(() => app.send('POST /books', form))).toEqual(['chapters invalid']);
    expect((await app.send('POST /books/keys', form)).body.chapters).toEqual([{ position: 13 }]);
    form.delete('chapters');
    expect((await app.send('POST /books', form)).body.title).toBe('[draft]');
  });

  it('that lists or removes keys is not passed by a late one', async () => {
    const form = (size) => [
      ['title', 'T'],
      ['scan', file(size)],
      ['draft', 'on'],
    ];
    for (const path of ['/books/keys', '/books/stripped'])
      expect(await app.refused(() => post(path, ...form(LARGE)))).toEqual(['draft invalid']);
    expect((await post('/books/stripped', ...form(SMALL))).body.draft).toBe(false);
    expect((await post('/books/keys', ...form(LARGE).slice(0, 2))).status).toBe(201);
  });

  it('is not passed by a field beyond the bytes that are read for it', async () => {
    const padding = ['draft', `on${' '.repeat(LARGE)}`];
    expect(await app.refused(() => post('/books', padding, ['title', 'Banned']))).toEqual([
      'title invalid',
    ]);
  });

  it('shows an interceptor what it shows a guard', async () => {
    for (const size of [SMALL, LARGE])
      expect(
        await statusOf(() => post('/books/intercepted', ['title', 'Banned'], ['scan', file(size)])),
      ).toBe(403);
    expect(
      await app.refused(() =>
        post('/books/intercepted', ['scan', file(LARGE)], ['title', 'Banned']),
      ),
    ).toEqual(['title invalid']);
  });

  it('refuses nothing for an interceptor that only logs the form', async () => {
    logged = [];
    const { body } = await post(
      '/books/logged',
      ['chapters', '[{"position":1}]'],
      ['scan', file(LARGE)],
      ['title', 'Late'],
    );
    expect(body).toMatchObject({ title: 'Late', chapters: [{ position: 1 }] });
    expect(logged).toMatchObject([{ chapters: '[{"position":1}]' }]);
  });

  it('answers before a file has arrived', async () => {
    const request = nodeRequest(`${app.origin}/books`, {
      method: 'POST',
      agent: false,
      headers: { 'content-type': 'multipart/form-data; boundary=b', 'content-length': 10_000_000 },
    });
    const part = '--b\r\nContent-Disposition: form-data; name=';
    request.write(`${part}"title"\r\n\r\nBanned\r\n${part}"scan"; filename="a"\r\n\r\nxx`);
    const [response] = await once(request, 'response');
    request.destroy();
    expect(response.statusCode).toBe(403);
  });

  it.each([
    ['', 'application/json', 400],
    ['a=1&a[b]=2', 'application/x-www-form-urlencoded', 400],
    ['--b\r\nbroken', 'multipart/form-data; boundary=b', 400],
    ['x', 'multipart/form-data', 400],
    ['title', 'text/plain', 415],
    [`title=${'x'.repeat(10_001)}`, 'application/x-www-form-urlencoded', 413],
  ])('leaves broken body %# its own answer, after a 401', async (text, type, status) => {
    const answer = async (more) => {
      const headers = { 'content-type': type, connection: 'keep-alive', ...more };
      const response = await app.unchanging(() =>
        app.send('POST /books', Buffer.from(text), { headers }),
      );
      return [response.status, response.headers['access-control-allow-origin']];
    };
    logged = [];
    expect([await answer({}), await answer({ 'x-anonymous': 'yes' })]).toEqual([
      [status, '*'],
      [401, '*'],
    ]);
    expect(logged).toEqual([undefined, undefined]);
  });
});

@UseSerializer(BookDto)
class Serialized {
  @Post() create(@Input() input) {
    return input.create();
  }
}

class Plain {
  @Post() create(@Body() body) {
    return { plain: Object.keys(body) };
  }
}

const controller = (base, options) => {
  @Controller(options)
  class Routed extends base {}
  return Routed;
};

// The platforms keep a key with a dot whole, and the library nests it.
const FORM = new URLSearchParams({ title: 'T', 'chapters[0].position': '1', 'a.b': '' });
const parserOf = async (origin, line, headers = {}) => {
  const { body } = await send(origin, line, FORM, { headers });
  if (body.plain) return body.plain.includes('a.b') ? 'platform' : 'library, for a plain route';
  return brief(body.issues ?? []).join() === 'a unknown_field' ? 'library' : JSON.stringify(body);
};

async function withApp(setup, work: (app: TestApp) => Promise<void>) {
  const app = new TestApp();
  try {
    await work(await app.start({ entities: SHOP, ...setup }));
  } finally {
    await app.stop();
  }
}

describe.each(ADAPTERS)("the library's parser on %s", (adapter) => {
  it.each<[string, any, (version: string) => [string, object]]>([
    ['header', { type: VersioningType.HEADER, header: 'X-V' }, (v) => ['', { 'x-v': v }]],
    [
      'media type',
      { type: VersioningType.MEDIA_TYPE, key: 'v=' },
      (v) => ['', { accept: `application/json;v=${v}` }],
    ],
    [
      'extractor',
      { type: VersioningType.CUSTOM, extractor: ({ headers }) => headers.v },
      (v) => ['', { v }],
    ],
    ['URI', { type: VersioningType.URI }, (v) => [`/v${v}`, {}]],
  ])('serves only its own versions by %s', (_, versioning, ask) => {
    @Controller('books')
    class ByMethod {
      @Post() @Version('5') @UseSerializer(BookDto) create(@Input() input) {
        return input.create();
      }
    }
    const bases = [Serialized, Plain, Serialized];
    const controllers = [
      ...bases.map((base, index) => controller(base, { path: 'books', version: `${index + 1}` })),
      controller(Plain, { path: 'books' }),
      ByMethod,
    ];
    const configure = (nest) =>
      nest.setGlobalPrefix('api').enableVersioning({ ...versioning, defaultVersion: '4' });
    return withApp({ adapter, controllers, configure }, async ({ origin }) => {
      const parsers = ['1', '2', '3', '4', '5']
        .map(ask)
        .map(([prefix, headers]) => parserOf(origin, `POST /api${prefix}/books`, headers));
      expect(await Promise.all(parsers)).toEqual([
        'library',
        'platform',
        'library',
        'platform',
        'library',
      ]);
    });
  });

  it('stays on behind middleware for a controller, and for @All', () => {
    @Controller('any')
    @UseSerializer(BookDto)
    class AnyMethod {
      @All(['', ':id']) create(@Input() input) {
        return input.create();
      }
    }
    const Books = controller(Serialized, 'books');
    let calls = 0;
    @Module({ controllers: [Books, AnyMethod] })
    class WithMiddleware {
      configure(consumer) {
        consumer
          .apply((_request, _response, next) => next(void calls++))
          .forRoutes(Books, AnyMethod);
      }
    }
    const options = { limits: { bodyBytes: 100 } };
    return withApp({ adapter, imports: [WithMiddleware], options }, async (app) => {
      for (const line of ['POST /books', 'POST /any', 'PUT /any/1', 'DELETE /any']) {
        expect(await parserOf(app.origin, line)).toBe('library');
        const headers = { connection: 'keep-alive' };
        const form = new URLSearchParams({ title: 'x'.repeat(100) });
        expect((await app.send(line, form, { headers })).status).toBe(413);
      }
      expect(calls).toBe(8);
    });
  });
});

describe("the library's parser on Express", () => {
  it('serves only its own hosts', () => {
    const controllers = [
      controller(Serialized, { path: 'books', host: ':tenant.shop.test' }),
      controller(Plain, { path: 'books', host: [/^old\./, 'admin.test'] }),
      controller(Serialized, 'books'),
    ];
    return withApp({ controllers }, async ({ origin }) => {
      const parsers = ['a.shop.test', 'old.test', 'admin.test', 'other.test'].map((host) =>
        parserOf(origin, 'POST /books', { host }),
      );
      expect(await Promise.all(parsers)).toEqual(['library', 'platform', 'platform', 'library']);
    });
  });

  it("works in a mounted app, and keeps its limits behind that app's own parser", () => {
    const options = { limits: { values: 5 } };
    return withApp({ controllers: [controller(Serialized, 'books')], options }, async (app) => {
      const inner = app.nest.getHttpAdapter().getInstance();
      const server = express()
        .use('/a', inner)
        .use('/b', express.json(), inner)
        .listen(0, '127.0.0.1');
      await once(server, 'listening');
      const origin = `http://127.0.0.1:${(server.address() as any).port}`;
      const post = (body) => send(origin, 'POST /b/books', body);
      try {
        expect(
          await send(
            origin,
            'POST /a/BOOKS/',
            new URLSearchParams('title=T&chapters[0].position=1'),
          ),
        ).toMatchObject({ status: 201 });

        expect(await app.refused(() => post({ title: [1, 2, 3, 4] }))).toEqual(['limit_exceeded']);
      } finally {
        server.close();
      }
    });
  });
});
