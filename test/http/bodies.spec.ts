import { gzipSync } from 'node:zlib';
import { Controller, Post, UseInterceptors } from '@nestjs/common';
import { AnyFilesInterceptor } from '@nestjs/platform-express';
import iconv from 'iconv-lite';
import {
  Field,
  Input,
  Nested,
  ResourceController,
  Serializer,
  Upload,
  UseSerializer,
} from 'nestjs-relational-serializer';
import { ADAPTERS, range, useApp } from '../support/app.js';
import { brief, multipart } from '../support/http.js';
import { BookDto } from '../support/shop-dtos.js';
import { Book, Chapter, SHOP, Tag } from '../support/shop.js';

let files: string[] = [];

@Serializer(() => Chapter, {
  afterSave: ({ position }) => position === 13 && Promise.reject(new Error('unlucky')),
})
class ScanDto {
  @Field() position;
  @Upload({
    source: 'title',
    maxBytes: 10,
    types: ['text/*'],
    store: ({ filename, buffer }) => files[files.push(`${filename}: ${buffer}`) - 1],
    discard: (name) => (files = files.filter((one) => one !== name)),
  })
  scan;
}

@Serializer(() => Book)
class ScannedDto {
  @Field() title;
  @Nested(() => ScanDto, { owned: true, lookup: 'position' }) chapters;
}

@Controller('books')
class BooksController extends ResourceController(BookDto, { bulk: true }) {}

@Controller('scans')
@UseSerializer(ScannedDto)
class ScansController {
  @Post() create(@Input() input) {
    return input.create();
  }
  @Post('multer') @UseInterceptors(AnyFilesInterceptor()) viaMulter(@Input() input) {
    return input.create();
  }
}

const JSON_TYPE = 'application/json';
const FORM_TYPE = 'application/x-www-form-urlencoded';
const TITLE = 'Café “€”';
const json = JSON.stringify({ title: TITLE });

describe.each(ADAPTERS)('on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [BooksController, ScansController],
    options: { limits: { bodyBytes: 200_000, multipartBytes: 400_000 } },
    configure(nest) {
      nest.enableCors({ origin: '*' });
      if (adapter === 'express')
        nest.useBodyParser('urlencoded', { extended: true, limit: '1mb', parameterLimit: 2000 });
    },
  });
  const patch = (bytes, type, headers = {}) =>
    app.send('PATCH /books/1', bytes === undefined ? undefined : Buffer.from(bytes), {
      headers: { 'content-type': type, ...headers },
    });
  beforeEach(() => app.seed(Book, { title: 'Old' }));

  it.each<[string, any, string, object?]>([
    ['a byte-order mark', `\uFEFF${json}`, JSON_TYPE],
    ['CRLF', `{\r\n  "title": "${TITLE}"\r\n}\r\n`, JSON_TYPE],
    ['a +json type', json, 'Application/Merge-Patch+JSON'],

    ['chunks', json, JSON_TYPE, { 'content-length': undefined, 'transfer-encoding': 'chunked' }],
    ['a form saved with a mark and a line end', `\uFEFFtitle=${TITLE}\r\n`, FORM_TYPE],
    [
      'a form with dots after brackets',
      `title=${TITLE}&chapters[0].position=1&chapters[0].title=c`,
      FORM_TYPE,
    ],
  ])('reads %s as a clean body', async (_, bytes, type, ...[headers]) => {
    expect((await patch(bytes, type, headers)).body.title).toBe(TITLE);
    expect(await app.stored('book', 'title')).toEqual([TITLE]);
  });

  it('reads a form in a declared charset if the platform does, and else refuses it', async () => {
    const { status } = await patch('title=Caf%E9', `${FORM_TYPE}; charset=iso-8859-1`);
    // Express 4, which has `del`, takes only UTF-8.
    const isExpress5 = adapter === 'express' && !app.nest.getHttpAdapter().getInstance().del;
    expect([status, await app.stored('book', 'title')]).toEqual(
      isExpress5 ? [200, ['Café']] : [415, ['Old']],
    );
  });

  it.each<[string, any, string, object?]>([
    ['an undeclared legacy charset', iconv.encode(json, 'windows-1252'), JSON_TYPE],
    ['UTF-16 with no declaration', iconv.encode(json, 'utf-16le', { addBOM: true }), JSON_TYPE],
    ['broken JSON', '{"title": ', JSON_TYPE],
    ['a broken merge patch', '{"title": ', 'application/merge-patch+json'],
    ['null', 'null', JSON_TYPE],
    ['no chunks', '', JSON_TYPE, { 'content-length': undefined, 'transfer-encoding': 'chunked' }],
  ])('answers 400 to %s, and stores nothing', async (_, bytes, type, ...[headers]) => {
    expect((await app.unchanging(() => patch(bytes, type, headers))).status).toBe(400);
  });

  it.each<[string, any, string | undefined, number, RegExp, object?]>([
    ['a form in an undeclared legacy charset', 'title=Caf%E9', FORM_TYPE, 400, /not valid UTF-8/],

    ['no content type', json, undefined, 415, /Content-Type/],
    ['plain text', json, 'text/plain', 415, /Content-Type/],
    ['JSON sent as a form', json, FORM_TYPE, 415, /looks like JSON/],
    ['no body', undefined, undefined, 400, /empty/],
    ['an empty body', '', JSON_TYPE, 400, /empty/],
    ['an empty form', '', FORM_TYPE, 400, /empty/],
    [
      'a compressed form',
      gzipSync('title=a'),
      FORM_TYPE,
      415,
      /uncompressed/,
      { 'content-encoding': 'gzip' },
    ],
    ['a multipart form with no boundary', 'x', 'multipart/form-data', 400, /multipart/],
    [
      'a multipart form that is cut short',
      '--b\r\nContent-Disposition: form-data; name="title"\r\n\r\nx',
      'multipart/form-data; boundary=b',
      400,
      /multipart/,
    ],
    [
      'too many bytes in a form',
      `title=${'x'.repeat(200_000)}`,
      FORM_TYPE,
      413,
      /larger than 200000/,
    ],
    [
      'too many in a multipart form',
      ' '.repeat(400_001),
      'multipart/form-data; boundary=b',
      413,
      /larger/,
    ],
  ])('refuses %s, naming the cause', async (_, bytes, type, status, cause, ...[headers]) => {
    const response = await app.unchanging(() =>
      patch(bytes, type, { connection: 'keep-alive', ...headers }),
    );
    expect([response.status, response.body.issues[0].message]).toEqual([
      status,
      expect.stringMatching(cause),
    ]);
    expect(response.headers['access-control-allow-origin']).toBe('*');
  });

  it('refuses bytes in a multipart field that are not text', async () => {
    const part = '--b\r\nContent-Disposition: form-data; name="title"\r\n\r\nCaf\xe9\r\n--b--\r\n';
    expect(
      await app.refused(() =>
        patch(Buffer.from(part, 'latin1'), 'multipart/form-data; boundary=b'),
      ),
    ).toEqual(['title invalid']);
  });

  describe.each([
    ['urlencoded', (entries) => new URLSearchParams(entries)],
    ['multipart', multipart],
  ])('a %s form', (_, formOf) => {
    it.each([
      ['title=1&title[b]=2', 'title[b] invalid'],
      ['tags[0]=a&tags[x]=b', 'tags[x] invalid'],
      ['tags[99999999999]=a', 'tags[99999999999] limit_exceeded'],
      ['__proto__[x]=1', '__proto__[x] invalid'],
      ['chapters[][title]=a', 'chapters[][title] invalid'],
      ['title=a&title=b', 'title invalid'],
      [`${'a.'.repeat(40)}a=1`, `${'a.'.repeat(40)}a limit_exceeded`],
      [
        `chapters=${'['.repeat(5000)}${']'.repeat(5000)}`,
        `chapters${'.0'.repeat(17)} limit_exceeded`,
      ],
    ])('is refused for case %#', async (query, issue) => {
      expect(
        await app.refused(() =>
          app.send('PATCH /books/1', formOf([...new URLSearchParams(query)])),
        ),
      ).toEqual([issue]);
    });

    it('keeps a long list whole and in order, and any script intact', async () => {
      const entries = range(1500)
        .reverse()
        .map((n) => [`chapters[${n}][position]`, `${n}`]);
      const { body } = await app.send(
        'PATCH /books/1',
        formOf([...entries, ['title', '海 🌊\r\nبحر']]),
      );
      expect([body.title, body.chapters.map(({ position }) => position)]).toEqual([
        '海 🌊\nبحر',
        range(1500),
      ]);
    });
  });

  describe.each(adapter === 'express' ? ['/scans', '/scans/multer'] : ['/scans'])(
    'files sent to %s',
    (path) => {
      const post = (position, scan = new File(['text'], 'a.txt', { type: 'text/plain' })) =>
        app.send(
          `POST ${path}`,
          multipart([
            ['title', 'T'],
            ['chapters[0].position', position],
            ['chapters[0][scan]', scan],
          ]),
        );
      beforeEach(() => (files = []));

      it('are stored for a valid body', async () => {
        expect((await post('1')).body).toEqual({
          title: 'T',
          chapters: [{ position: 1, scan: 'a.txt: text' }],
        });
        expect(files).toHaveLength(1);
      });

      it('are not kept when the body is refused or the write rolls back', async () => {
        await app.unchanging(async () => {
          expect(brief((await post('x')).body.issues)).toEqual(['chapters.0.position invalid']);
          expect(
            brief((await post('1', new File(['x'], 'a.png', { type: 'image/png' }))).body.issues),
          ).toEqual(['chapters.0.scan invalid']);
          expect(
            brief(
              (await post('1', new File(['x'.repeat(11)], 'a', { type: 'text/plain' }))).body
                .issues,
            ),
          ).toEqual(['chapters.0.scan limit_exceeded']);
          expect((await post('13')).status).toBe(500);
        });
        expect(files).toEqual([]);
      });
    },
  );
});

describe.each(ADAPTERS)('the objects of a response on %s', (adapter) => {
  const app = useApp({
    adapter,
    entities: SHOP,
    controllers: [BooksController],
    options: { limits: { responseObjects: 6 } },
  });
  const chapters = (count) => range(count).map((position) => ({ position }));

  it('are counted exactly, with the items of lists', async () => {
    const tags = await app.seed(Tag, { name: 'a' }, { name: 'b' });
    await app.seed(Book, { title: 'A', tags }, { title: 'B', tags });
    expect((await app.send('GET /books')).status).toBe(200);
    await app.seed(Book, { title: 'C' });
    expect(await app.refused(() => app.send('GET /books'))).toEqual(['limit_exceeded']);
    expect((await app.send('GET /books?fields=title')).body.results).toHaveLength(3);
  });

  it('are not selected beyond the limit', async () => {
    await app.serializer.create(BookDto, { title: 'T', chapters: chapters(50) });
    const selected: number[] = [];
    const query = app.dataSource.query.bind(app.dataSource);
    app.dataSource.query = (async (...args: [string]) => {
      const records = await query(...args);
      selected.push(records.length);
      return records;
    }) as any;
    const { status } = await app.send('GET /books/1');
    app.dataSource.query = query;
    expect([status, Math.max(...selected)]).toEqual([400, 6]);
  });

  it('never turn a stored write into an error', async () => {
    const post = (count) =>
      app.send('POST /books', { title: 'T', cover: { colour: 'red' }, chapters: chapters(count) });
    expect((await post(4)).headers).not.toHaveProperty('serializer-omitted');
    const { status, headers, body } = await post(5);
    expect([status, headers['serializer-omitted'], body.cover.colour, body.chapters]).toEqual([
      201,
      'lists of related rows; the response would hold more than 6 objects',
      'red',
      undefined,
    ]);
    expect(await app.db.count(Chapter)).toBe(9);
    const bulk = await app.send('POST /books', Array(7).fill({ title: 'T' }));
    expect([bulk.status, bulk.body, await app.db.count(Book)]).toEqual([201, '', 9]);
    expect(bulk.headers['serializer-omitted']).toMatch(/^all rows/);
  });
});
