import { range, useApp } from '../../support/app.js';
import { BookDto } from '../../support/shop-dtos.js';
import { Reader, SHOP } from '../../support/shop.js';

// The library has no dialect for sql.js, so it stands in for every other driver.
const app = useApp({
  entities: SHOP,
  orm: { type: 'sqljs', database: undefined, url: undefined, driver: undefined },
});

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
