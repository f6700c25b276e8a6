import { range, TestApp } from '../../support/app.js';
import { resource } from '../../support/recipes.js';
import { BookDto } from '../../support/shop-dtos.js';
import { Reader, SHOP } from '../../support/shop.js';

// The library has no dialect for sql.js, so it stands in for every other driver.
const setup = {
  entities: SHOP,
  controllers: [
    resource('books', BookDto, {
      bulk: ['update'],
      export: true,
      import: true,
      summary: { rows: { fn: 'count' } },
    }),
  ],
  orm: { type: 'sqljs', database: undefined, url: undefined, driver: undefined },
};

let app: TestApp;
beforeEach(async () => void (app = await new TestApp().start(setup)));
afterEach(() => app.stop());

it('reads and writes a deep tree through plain SQL', async () => {
  await app.seed(Reader, { name: 'x' }, { name: 'y' });
  const tags = range(300).map((n) => `t${1000 + n}`);
  const chapters = [{ position: 1, notes: [{ text: 'a' }] }, { position: 2 }, { position: 3 }];
  const book = await app.serializer.create(BookDto, {
    title: 'T',
    price: 5,
    cover: { colour: 'red' },
    tags,
    reviewers: [1],
    chapters,
  });
  const change = {
    tags: tags.slice(250),
    reviewers: [2],
    chapters: [
      { id: 1, position: 2 },
      { id: 2, position: 1, title: 'b' },
    ],
  };
  await app.serializer.update(BookDto, book, change, { partial: true });
  expect(await app.serializer.render(BookDto, book)).toMatchObject({
    ...change,
    price: '5.00',
    cover: { colour: 'red' },
    reviewers: [{ name: 'y' }],
    reviewCount: 1,
  });
  expect(await app.stored('note', 'text', 'chapterId')).toEqual([['a', 1]]);
  expect(
    await app.refused(() => app.serializer.create(BookDto, { title: 'T', author: 9 })),
  ).toEqual(['author does_not_exist']);
});

it("serves a resource's routes", async () => {
  const created = await app.send('POST /books', {
    title: 'T',
    tags: ['a'],
    chapters: [{ position: 1 }],
  });
  const { id } = created.body;
  expect([created.status, (await app.send(`GET /books/${id}`)).body]).toEqual([201, created.body]);
  expect((await app.send('PATCH /books', [{ id, title: 'U' }])).body).toMatchObject([
    { title: 'U', tags: ['a'] },
  ]);
  expect((await app.send('POST /books/import', [{ id, title: 'V' }])).body.updated).toBe(1);
  expect((await app.send('GET /books/export.ndjson?fields=title')).bytes.toString()).toBe(
    '{"title":"V"}\n',
  );
  expect((await app.send('GET /books/summary')).body).toEqual({ rows: 1 });
  expect([
    (await app.send(`DELETE /books/${id}`)).status,
    await app.stored('chapter', 'id'),
  ]).toEqual([204, []]);
});
