import { ForbiddenException } from '@nestjs/common';
import {
  Field,
  Nested,
  Serializer,
  SerializerValidationException,
} from 'nestjs-relational-serializer';
import { useApp } from '../../support/app.js';
import { STRICT_MODE } from '../../support/unfriendly.js';
import { Author, Book, Chapter, SHOP } from '../../support/shop.js';

let calls: string[] = [];
const logging =
  (name) =>
  (row, { action }, { previous }) =>
    void calls.push(`${name} ${row.title} ${action} from ${previous?.title} id ${row.id}`);

@Serializer(() => Chapter, {
  validate: ({ title, book }) => {
    if (title === book.title) return { title: 'repeats the title of the book' };
    if (title === 'thrown')
      throw new SerializerValidationException([{ path: ['title'], code: 'mine', message: 'no' }]);
  },
  needs: ['book'],
  beforeSave: logging('before'),
  afterSave: logging('after'),
})
class ChapterDto {
  @Field() id;
  @Field() position;
  @Field() title;
}

@Serializer(() => Book, {
  validate: ({ chapters }) => (chapters.length > 2 ? 'has too many chapters' : undefined),
  needs: ['chapters'],
  beforeSave: logging('before'),
  afterSave: logging('after'),
})
class BookDto {
  @Field() title;
  @Nested(() => ChapterDto, { owned: true }) chapters;
}

const app = useApp({
  orm: STRICT_MODE,
  entities: SHOP,
  options: { actions: ['touch'] },
});
const patch = (body, call = {}) =>
  app.serializer.update(BookDto, { id: 1 }, body, { partial: true, ...call });
const chapter = (title, position = 1) => ({ title, position });

beforeEach(async () => {
  await app.serializer.create(BookDto, {
    title: 'B',
    chapters: [chapter('one', 1), chapter('two', 2)],
  });
  calls = [];
});

it('runs save hooks on new and changed rows, owners outermost', async () => {
  await patch({ chapters: [{ id: 1, title: 'uno' }, chapter('new', 3)] });
  expect(calls).toEqual([
    'before B update from B id 1',
    'before uno update from one id 1',
    'before new create from undefined id undefined',
    'after new create from undefined id 3',
    'after uno update from one id 1',
    'after B update from B id 1',
  ]);
});

it('runs none for an unchanged body, unless the action is a custom one', async () => {
  await patch({ title: 'B', chapters: [1, 2] });
  expect(calls).toEqual([]);
  await patch({}, { action: 'touch' });
  expect(calls).toEqual(['before B touch from B id 1', 'after B touch from B id 1']);
});

it("puts a nested row's issues under its path, and shows a hook the list as it would be", async () => {
  expect(
    await app.refused(() => patch({ chapters: [chapter('B'), chapter('thrown', 2)] })),
  ).toEqual(['chapters.0.title invalid', 'chapters.1.title mine']);
  expect(await app.refused(() => patch({ chapters: { add: [chapter('three', 3)] } }))).toEqual([
    'invalid',
  ]);
  expect(calls).toEqual([]);
});

it('saves the columns and the to-one relations that beforeSave sets', async () => {
  const [author] = await app.seed(Author, { name: 'a' });
  @Serializer(() => Book, {
    beforeSave: (book) => void Object.assign(book, { isbn: book.title.toLowerCase(), author }),
  })
  class Dto {
    @Field() title;
  }
  await app.serializer.update(Dto, { id: 1 }, { title: 'X' });
  expect(await app.stored('book', 'isbn', 'authorId')).toEqual([['x', 1]]);
  // No check saw this value coming, so it is the database that refuses it.
  expect(await app.refused(() => app.serializer.create(Dto, { title: 'x' }))).toEqual(['unique']);
});

it('undoes everything when afterSave throws', async () => {
  @Serializer(() => Book, { afterSave: () => Promise.reject(new ForbiddenException()) })
  class Dto extends BookDto {}
  await app.unchanging(() =>
    expect(app.serializer.update(Dto, { id: 1 }, { title: 'X', chapters: [] })).rejects.toThrow(
      ForbiddenException,
    ),
  );
});

it('sets columns and relations that the DTO does not have, over anything in the body', async () => {
  await app.seed(Author, { name: 'a' });
  await patch({ title: 5 }, { set: { title: 'Set', isbn: 'i', author: '1' } });
  expect(await app.stored('book', 'title', 'isbn', 'authorId')).toEqual([['Set', 'i', 1]]);
  await expect(patch({}, { set: { titel: 'x' } })).rejects.toThrow(/no column or relation "titel"/);
});

it('blames the programmer for a column that nothing fills', async () => {
  @Serializer(() => Book)
  class Dto {
    @Field() isbn;
  }
  await expect(app.serializer.create(Dto, {})).rejects.toThrow(/Dto: nothing gives Book.title/);
});
