import { once } from 'node:events';
import { connect } from 'node:net';
import { DataSource } from 'typeorm';
import { ADAPTERS, range } from '../support/app.js';
import { createDatabase } from '../support/database.js';
import { send } from '../support/http.js';
import { Author, Book, SHOP, Tag } from '../support/shop.js';
import { startServers, stopServers } from './small-servers.js';

const FORM = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data; boundary=b';
const JSON_TYPE = 'application/json';

let origins: Record<string, string>;
let database: Awaited<ReturnType<typeof createDatabase>>;
let db: DataSource;

beforeAll(async () => {
  database = await createDatabase();
  db = await new DataSource({
    ...database.options,
    entities: SHOP,
    synchronize: true,
  }).initialize();
  const insert = (into, rows) =>
    db.createQueryBuilder().insert().into(into).values(rows).updateEntity(false).execute();
  await insert(Author, [{ name: 'Prolific' }]);
  await insert(
    Tag,
    range(1000).map((n) => ({ name: `tag ${n}` })),
  );
  await insert(
    Book,
    range(300).map((n) => ({ title: `The book that is number ${n}`, author: { id: 1 } })),
  );
  await insert(
    'book_tag',
    range(300).map((bookId) => ({ bookId, tagId: 1 })),
  );
  origins = await startServers(ADAPTERS, database.options);
});

afterAll(async () => {
  await stopServers();
  await db.destroy();
  await database.drop();
});

const list = (count: number, item: string) => `[${Array(count).fill(item)}]`;
const grid = (rows: number, columns: number, item: string) => list(rows, list(columns, item));
const part = (name: string, text: string, more = '') =>
  `--b\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${text}\r\n`;
const parts = (count: number, make: (n: number) => string) =>
  `${range(count).map(make).join('')}--b--\r\n`;
const cell = (n: number) => `data[${n % 100}][]`;
const files = (count: number) => parts(count, (n) => part(cell(n), 'x', '; filename="a"'));
const fields = (count: number) => parts(count, (n) => part(cell(n), 'x'));
const pairs = (count: number) =>
  range(count)
    .map((n) => `data.${n.toString(36)}`)
    .join('&');
const texts = (count: number) => parts(count, (n) => part(`items[${n}][data]`, list(9990, '1')));
const wrapped = (count: number) =>
  parts(1, () => part('items', list(count, `{"data":"${list(9990, '1')}"}`)));

async function answer(
  adapter: string,
  line: string,
  text?: string | Buffer,
  type?: string,
  more = {},
) {
  const headers = { 'content-type': type, connection: 'keep-alive', ...more };
  const { status, body } = await send(origins[adapter], line, text && Buffer.from(text), {
    headers,
  });
  return body.issues ? `${status} ${body.issues[0].message}` : `${status}`;
}

// The adapters share all but the first read of a body, so the cases take turns on them.
describe('a body, under a 256 MB heap', () => {
  const VALUES = '400 expected at most 200000 values';
  it.each(
    (
      [
        [
          'JSON values',
          JSON_TYPE,
          () => `{"data":${grid(20, 9990, '1')}}`,
          () => `{"data":${grid(100, 10_000, '1')}}`,
          VALUES,
        ],
        [
          'JSON objects',
          JSON_TYPE,
          () => `{"data":${grid(10, 9990, '{}')}}`,
          () => `{"data":${grid(69, 10_000, '{}')}}`,
          '400 expected at most 100000 objects',
        ],
        [
          'JSON depth',
          JSON_TYPE,
          () => `{"data":${'['.repeat(16)}${']'.repeat(16)}}`,
          () => '['.repeat(1e6) + ']'.repeat(1e6),
          '400 expected at most 16 levels of nesting',
        ],
        ['form keys', FORM, () => pairs(199_990), () => 'a&'.repeat(1e6), VALUES],
        [
          'files',
          MULTIPART,
          () => files(1000),
          () => files(100_000),
          '400 expected at most 1000 files',
        ],
        [
          'parts',
          MULTIPART,
          () => fields(99_000),
          () => `${'--b\r\n\r\n\r\n'.repeat(1.7e6)}--b--`,
          '400 expected at most 100000 parts',
        ],
        [
          'one JSON text',
          MULTIPART,
          () => parts(1, () => part('data', grid(10, 9990, '{}'))),
          () => parts(1, () => part('data', list(5e6, '{}'))),
          VALUES,
        ],
        ['many JSON texts', MULTIPART, () => texts(20), () => texts(800), VALUES],
        ['JSON texts in a JSON text', MULTIPART, () => wrapped(20), () => wrapped(800), VALUES],
        [
          'line breaks',
          MULTIPART,
          () => parts(1, () => part('data', '\r\n'.repeat(8e6))),
          () => ' '.repeat(2e7),
          '413 the body is larger than 16777216 bytes',
        ],
      ] as const
    ).map((row, index) => [row[0], ADAPTERS[index % 2], ...row.slice(1)] as any[]),
  )('has its %s bounded on %s', async (name, adapter, type, under, over, refusal) => {
    // A file is no value of a JSON field, but only a form within the limits is read that far.
    expect(await answer(adapter, 'POST /data', under(), type)).toMatch(
      name === 'files' ? /^201|^400 (?!expected at most)/ : /^201$/,
    );
    expect(await answer(adapter, 'POST /data', over(), type)).toBe(refusal);
  });

  it('has its references bounded, and stores none of too many', async () => {
    const rows = (count, tags) => list(count, `{"title":"T","tags":${tags}}`);
    expect(await answer('express', 'POST /links', rows(100, list(10_000, '1')), JSON_TYPE)).toBe(
      VALUES,
    );
    expect(await answer('express', 'POST /links', rows(199, `[${range(1000)}]`), JSON_TYPE)).toBe(
      '400 expected at most 100000 related rows',
    );
    expect(await db.manager.count(Book)).toBe(300);
    expect(await answer('express', 'POST /links', rows(100, `[${range(1000)}]`), JSON_TYPE)).toBe(
      '201',
    );
    expect(await db.manager.count(Book)).toBe(400);
    await db.query(`DELETE FROM book_tag WHERE ${db.driver.escape('bookId')} > 300`);
  });

  it('has its issues bounded', async () => {
    const body = Object.fromEntries(range(190_000).map((n) => [`_${n.toString(36)}`, 0]));
    expect((await send(origins.fastify, 'POST /data', body)).body.issues).toHaveLength(100);
  });

  it('may come a byte at a time', async () => {
    const socket = connect(Number(new URL(origins.express).port), '127.0.0.1');
    socket.write(
      `POST /data HTTP/1.1\r\nHost: a\r\nContent-Type: ${JSON_TYPE}\r\nTransfer-Encoding: chunked\r\n\r\n`,
    );
    socket.write(`${'1\r\n \r\n'.repeat(2e6)}2\r\n{}\r\n0\r\n\r\n`);
    const [response] = await once(socket, 'data');
    socket.destroy();
    expect(`${response}`).toMatch(/^HTTP\/1.1 201/);
  });
});

describe('a response, under a 256 MB heap', () => {
  const EXPAND = 'expand=author.books.tags.books';
  const TOO_MANY =
    '400 the response would hold more than 250000 objects; ask for fewer rows or fields';

  it.each(ADAPTERS)('has its objects bounded on %s', async (adapter) => {
    // Each book shows its author's 300 books, and under each of those its tag's 300.
    const { body } = await send(origins[adapter], `GET /books?limit=2&${EXPAND}`);
    expect(body.results[1].author.books[299].tags[0].books).toHaveLength(300);
    for (const limit of [3, 200])
      expect(await answer(adapter, `GET /books?limit=${limit}&${EXPAND}`)).toBe(TOO_MANY);
  });

  it('has the depth of ?expand= and ?fields= bounded', async () => {
    for (const parameter of ['expand', 'fields']) {
      const line = (depth) => `GET /books/1?${parameter}=author${'.mentor'.repeat(depth - 1)}`;
      expect(await answer('express', line(16))).toBe('200');
      expect(await answer('express', line(2000))).toBe('400 expected at most 16 levels of nesting');
    }
  });

  it('is no bound on a service call', async () => {
    expect((await send(origins.express, 'GET /service')).body).toEqual({ rendered: 100_000 });
  });
});
