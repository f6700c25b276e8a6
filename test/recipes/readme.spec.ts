import { AuthorsController, BooksController } from '../package/app/books.js';
import { Author, Book, Chapter, Tag } from '../package/app/entities.js';
import { useApp } from '../support/app.js';

const app = useApp({
  entities: [Author, Tag, Book, Chapter],
  controllers: [AuthorsController, BooksController],
});

it("answers the README's request", async () => {
  await app.send('POST /authors', { name: 'Basho' });
  await app.show('readme-http', 'POST /books', {
    title: 'Frogs',
    isbn: '978-0',
    author: 1,
    tags: ['poetry'],
    chapters: [{ title: 'Spring' }],
  });
  expect(await app.stored('chapter', 'title', 'bookId')).toEqual([['Spring', 1]]);
  expect(await app.refused(() => app.send('PATCH /books/1', { isbn: '978-1' }))).toEqual([
    'isbn read_only',
  ]);
  expect((await app.send('GET /books/1', undefined, { as: { id: 1 } })).body.copiesSold).toBe(0);
});
