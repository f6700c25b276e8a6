import { ConflictException } from '@nestjs/common';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { In, Not } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { AuthorDto, BookDto, CoverDto } from '../../support/shop-dtos.js';
import {
  Author,
  Book,
  Chapter,
  Note,
  Profile,
  Reader,
  Review,
  SHOP,
  Tag,
} from '../../support/shop.js';

const app = useApp({ entities: SHOP });
const patch = (dto, id, body, call = {}) =>
  app.serializer.update(dto, { id }, body, { partial: true, ...call });

describe('the books of an author', () => {
  @Serializer(() => Author)
  class Dto {
    @Field() name;
    @Nested(() => BookDto, { owned: true, pick: ['id', 'title', 'isbn'] }) books;
  }
  const books = () => app.stored('book', 'id', 'isbn', 'authorId');

  beforeEach(async () => {
    await app.seed(Author, { name: 'One' }, { name: 'Two' });
    await app.fill(Book, 20, (n) => ({
      title: 'T',
      isbn: { 10: 'a', 11: 'b' }[n] ?? null,
      author: { id: n === 20 ? 2 : 1 },
    }));
    await app.db.delete(Book, { id: Not(In([10, 11, 20])) });
  });

  it.each([
    [{ books: [{ id: 20, title: 'Z' }] }, 'books.0.id does_not_exist'],
    [{ books: [{ id: 99, title: 'Z' }] }, 'books.0.id does_not_exist'],
    [{ books: [20] }, 'books.0 does_not_exist'],
    [{ name: 'New', books: [{ id: 10 }, { isbn: 'n' }] }, 'books.1.title required'],
    [
      {
        books: [
          { title: 'X', isbn: 'n' },
          { title: 'Y', isbn: 'n' },
        ],
      },
      'books.1.isbn unique',
    ],
    [{ books: [{ id: 10 }, { title: 'X', isbn: 'a' }] }, 'books.1.isbn unique'],
    [{ books: [{ id: 10 }, { id: '10' }] }, 'books.1.id duplicate'],
    [{ books: [{ id: 'ten' }] }, 'books.0.id invalid'],
    [{ books: [null] }, 'books.0 null'],
    [{ books: [[]] }, 'books.0 invalid'],
    [{ books: null }, 'books null'],
    [{ books: 5 }, 'books invalid'],
    [{ books: { remove: [{ title: 'T' }] } }, 'books.remove.0.id required'],
  ])('refuses %j', async (body, issue) => {
    expect(await app.refused(() => patch(Dto, 1, body))).toEqual([issue]);
  });

  it.each([
    [
      {
        books: [
          { id: 10, isbn: 'a' },
          { id: 11, isbn: 'b' },
        ],
      },
    ],
    [{ books: [11, 10] }],
    [{ books: { remove: [20, 99] } }],
  ])('writes nothing for %j', async (body) => {
    expect(await app.writes(() => patch(Dto, 1, body))).toEqual([]);
  });

  it('frees the unique value of a dropped row for another', async () => {
    await patch(Dto, 1, { books: [{ id: 11, isbn: 'a' }] });
    expect(await books()).toEqual([
      [11, 'a', 1],
      [20, null, 2],
    ]);
  });

  it('lets rows swap unique values, and hand one to a new row', async () => {
    await patch(Dto, 1, {
      books: [
        { id: 10, isbn: 'b' },
        { id: 11, isbn: 'a' },
      ],
    });
    await patch(Dto, 1, {
      books: {
        add: [
          { title: 'N', isbn: 'b' },
          { id: 10, isbn: 'c' },
        ],
      },
    });
    expect(await books()).toEqual([
      [10, 'c', 1],
      [11, 'a', 1],
      [20, null, 2],
      [expect.any(Number), 'b', 1],
    ]);
  });

  it('leaves them alone when the body does not name them', async () => {
    expect(await app.writes(() => patch(Dto, 1, { name: 'New' }))).toEqual([
      expect.stringMatching(/^UPDATE .author/),
    ]);
    expect(await books()).toHaveLength(3);
  });

  it('protects one that other rows need', async () => {
    await app.seed(Chapter, { book: { id: 10 }, position: 1 });
    expect(await app.refused(() => patch(Dto, 1, { name: 'New', books: [11] }))).toEqual([
      'books protected',
    ]);
  });
});

describe('a deep tree', () => {
  const body = {
    title: 'T',
    cover: { colour: 'red' },
    tags: ['x'],
    reviewers: [1],
    chapters: [
      { position: 1, editor: 1, notes: [{ text: 'a' }, { text: 'b' }] },
      { position: 2, notes: [{ text: 'c' }] },
    ],
  };
  beforeEach(() => app.seed(Reader, { name: 'r' }));

  it('is created with every key in its place, and comes back as entities', async () => {
    const book = await app.serializer.create(BookDto, body);
    expect(await app.stored('note', 'text', 'chapterId')).toEqual([
      ['a', 1],
      ['b', 1],
      ['c', 2],
    ]);
    expect(await app.stored('chapter', 'id', 'bookId', 'editorId')).toEqual([
      [1, 1, 1],
      [2, 1, null],
    ]);
    expect(book.chapters[1].notes[0]).toBeInstanceOf(Note);
    expect(JSON.parse(JSON.stringify(book))).toMatchObject({
      id: 1,
      draft: false,
      cover: { id: 1 },
      chapters: [{ title: '' }, { id: 2 }],
    });
  });

  it('can be put back as it was read, with no write', async () => {
    const book = await app.serializer.create(BookDto, body);
    const json = await app.serializer.render(BookDto, book);
    expect(await app.writes(() => app.serializer.update(BookDto, book, json))).toEqual([]);
  });

  it("takes a dropped row's own rows with it, and moves no grandchild between parents", async () => {
    await app.serializer.create(BookDto, body);
    const moving = { chapters: [{ id: 1 }, { id: 2, notes: [{ id: 1 }] }] };
    expect(await app.refused(() => patch(BookDto, 1, moving))).toEqual([
      'chapters.1.notes.0.id does_not_exist',
    ]);
    await patch(BookDto, 1, { chapters: [{ id: 2, position: 1 }] });
    expect(await app.stored('note', 'text')).toEqual(['c']);
  });

  it('is reordered under a unique position', async () => {
    await app.serializer.create(BookDto, body);
    await patch(BookDto, 1, {
      chapters: [{ id: 1, position: 2 }, { id: 2, position: 3 }, { position: 1 }],
    });
    expect(await app.stored('chapter', 'id', 'position')).toEqual([
      [1, 2],
      [2, 3],
      [3, 1],
    ]);
    expect(
      await app.refused(() => patch(BookDto, 1, { chapters: { add: [{ position: 3 }] } })),
    ).toEqual(['chapters.add.0.position unique']);
  });

  it('is destroyed with its links and its own rows, but not with what it shares', async () => {
    const book = await app.serializer.create(BookDto, body);
    await app.serializer.destroy(BookDto, book);
    const counts = await Promise.all(
      [Book, Chapter, Note, Review, Tag, Reader].map((entity) => app.db.count(entity)),
    );
    expect(counts).toEqual([0, 0, 0, 0, 1, 1]);
    expect(await app.stored('cover', 'id')).toEqual([]);
  });

  it('keeps a row that others need from being destroyed', async () => {
    await app.seed(Author, { name: 'a' });
    await app.serializer.create(BookDto, { ...body, author: 1 });
    await app.unchanging(() =>
      expect(app.serializer.destroy(AuthorDto, { id: 1 })).rejects.toThrow(ConflictException),
    );
  });

  it('creates a list of them, all or none', async () => {
    const bodies = [body, { title: 'U', isbn: 'i' }, { isbn: 'i' }];
    expect(await app.refused(() => app.serializer.create(BookDto, bodies))).toEqual([
      '2.title required',
      '2.isbn unique',
    ]);
    expect(
      (await app.serializer.create(BookDto, bodies.slice(0, 2))).map(({ title }) => title),
    ).toEqual(['T', 'U']);
    expect(await app.serializer.create(BookDto, [])).toEqual([]);
  });
});

describe('a to-one', () => {
  @Serializer(() => Profile)
  class ProfileDto {
    @Field() id;
    @Field() phone;
  }
  @Serializer(() => Reader)
  class ReaderDto {
    @Field() name;
    @Nested(() => ProfileDto, { owned: true }) profile;
  }
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Nested(() => AuthorDto, { owned: true }) author;
    @Nested(() => CoverDto, { owned: true }) cover;
  }

  it.each([
    ['the inverse side of a one-to-one', ReaderDto, { name: 'n' }, 'profile', 'phone', []],
    ['the owning side of a one-to-one', Dto, { title: 'T' }, 'cover', 'colour', []],
    ['a many-to-one, which may be shared', Dto, { title: 'T' }, 'author', 'name', ['second']],
  ])(
    'is created, updated in place and cleared on %s',
    async (_, dto: any, parent: any, field, column, left) => {
      const { id } = await app.serializer.create(dto, {
        ...parent,
        [field]: { [column]: 'first' },
      });
      await patch(dto, id, { [field]: { [column]: 'second' } });
      expect(await app.stored(field, 'id', column)).toEqual([[1, 'second']]);
      const other = {
        ...parent,
        ...(parent.name && { name: 'm' }),
        [field]: { id: 1, [column]: 'stolen' },
      };
      expect(await app.refused(() => app.serializer.create(dto, other))).toEqual([
        `${field}.id does_not_exist`,
      ]);
      expect(
        await app.serializer.render(dto, await patch(dto, id, { [field]: null })),
      ).toMatchObject({ [field]: null });
      expect(await app.stored(field, column)).toEqual(left);
    },
  );

  it('deletes a shared target only once nothing refers to it', async () => {
    const [author] = await app.seed(Author, { name: 'a' });
    await app.seed(Book, { title: 'A', author }, { title: 'B', author });
    const fields = { author: { onOmit: 'delete' } };
    await patch(Dto, 1, { author: null }, { fields });
    expect(await app.stored('author', 'id')).toEqual([1]);
    await patch(Dto, 2, { author: null }, { fields });
    expect(await app.stored('author', 'id')).toEqual([]);
  });
});

describe('a many-to-many', () => {
  @Serializer(() => Tag)
  class TagDto {
    @Field() id;
    @Field() name;
  }
  @Serializer(() => Book)
  class Dto {
    @Field() title;
    @Nested(() => TagDto, { owned: true }) tags;
  }

  it('edits only its own rows, unlinks by default, and deletes only what no other row has', async () => {
    const { tags } = await app.serializer.create(Dto, {
      title: 'A',
      tags: ['p', 'q', 'r', 's'].map((name) => ({ name })),
    });
    await app.seed(Book, { title: 'B', tags: [tags[0]] });
    expect(await app.refused(() => patch(Dto, 2, { tags: [{ id: 2, name: 'x' }] }))).toEqual([
      'tags.0.id does_not_exist',
    ]);
    await patch(Dto, 1, { tags: [1, 2, { id: 3, name: 'renamed' }] });
    await patch(Dto, 1, { tags: [3, { name: 'q' }] }, { fields: { tags: { onOmit: 'delete' } } });
    expect(await app.stored('tag', 'name')).toEqual(['p', 'q', 'renamed', 's']);
    expect(await app.stored('book_tag', 'bookId', 'tagId')).toEqual([
      [1, 3],
      [1, 5],
      [2, 1],
    ]);
  });

  it('writes a row that two parents reach once', async () => {
    const tags = await app.seed(Tag, { name: 'p' });
    await app.seed(Book, { title: 'A', tags }, { title: 'B', tags });
    expect(
      await app.writes(() => app.serializer.updateMany(Dto, {}, { tags: [{ id: 1, name: 'q' }] })),
    ).toHaveLength(1);
    expect(await app.stored('tag', 'name')).toEqual(['q']);
  });
});

describe('rows with no id in the DTO', () => {
  @Serializer(() => Review)
  class ReviewDto {
    @SlugRelated('name') reader;
    @Field() stars;
  }
  @Serializer(() => Book)
  class Dto {
    @Nested(() => ReviewDto, { owned: true, lookup: 'reader' }) reviews;
    @Nested(() => ChapterDto, { owned: true }) chapters;
  }
  // It shows all that a chapter has, so replacing one loses nothing.
  @Serializer(() => Chapter)
  class ChapterDto {
    @Field() position;
    @Field() title;
    @PrimaryKeyRelated() editor;
    @Nested(() => NoteDto, { owned: true }) notes;
  }
  @Serializer(() => Note)
  class NoteDto {
    @Field() text;
  }
  beforeEach(async () => {
    await app.seed(Reader, { name: 'x' }, { name: 'y' });
    await app.seed(Book, { title: 'T' });
  });

  it('are matched by a lookup, which may be a reference', async () => {
    await patch(Dto, 1, {
      reviews: [
        { reader: 'x', stars: 1 },
        { reader: 'y', stars: 1 },
      ],
    });
    await patch(Dto, 1, { reviews: [{ reader: 'y', stars: 5 }] });
    expect(await app.stored('review', 'id', 'readerId', 'stars')).toEqual([[2, 2, 5]]);
    expect(await app.refused(() => patch(Dto, 1, { reviews: [{ reader: 'z' }] }))).toEqual([
      'reviews.0.reader does_not_exist',
    ]);
  });

  it('are otherwise kept where they are sent unchanged', async () => {
    await patch(Dto, 1, { chapters: [{ position: 1 }, { position: 2 }] });
    const [, second] = (await app.serializer.render(Dto, { id: 1 })).chapters;
    await patch(Dto, 1, { chapters: [{ position: 3 }, second] });
    expect(await app.stored('chapter', 'id', 'position')).toEqual([
      [2, 2],
      [3, 3],
    ]);
  });
});

it('refuses rows below the depth of a tree rather than drop them', async () => {
  @Serializer(() => Author)
  class Dto {
    @Field() id;
    @Field() name;
    @Nested(() => Dto, { owned: true, depth: 2 }) pupils;
  }
  const line = (names) => names.reduceRight((pupils, name) => [{ name, pupils }], [])[0];
  expect(await app.refused(() => app.serializer.create(Dto, line(['a', 'b', 'c', 'd'])))).toEqual([
    'pupils.0.pupils.0.pupils limit_exceeded',
  ]);
  await app.serializer.create(Dto, line(['a', 'b', 'c']));
  expect(await app.stored('author', 'name', 'mentorId')).toEqual([
    ['a', null],
    ['b', 1],
    ['c', 2],
  ]);
  await patch(Dto, 1, { pupils: [] });
  expect(await app.stored('author', 'name')).toEqual(['a']);
});

describe('at size', () => {
  it('creates 1,000 children with 100 links, and then changes them, in at most 20 statements each', async () => {
    await app.fill(Reader, 150, (n) => ({ name: `r${n}` }));
    const body = {
      title: 'T',
      reviewers: range(100),
      chapters: range(1000).map((position) => ({ position })),
    };
    expect(
      (await app.statements(() => app.serializer.create(BookDto, body))).length,
    ).toBeLessThanOrEqual(20);

    const kept = range(950).map((id) => ({ id, position: id, title: id <= 100 ? `t${id}` : '' }));
    const chapters = [...kept, ...range(50).map((n) => ({ position: 2000 + n }))];
    const update = await app.statements(() =>
      patch(BookDto, 1, { chapters, reviewers: range(100).map((n) => n + 50) }),
    );
    expect(update.length).toBeLessThanOrEqual(20);
    expect(await app.stored('chapter', 'position', 'title')).toEqual(
      chapters.map((row: any) => [row.position, row.title ?? '']),
    );
  });

  it('creates, changes and drops 10,000 children that have their own', async () => {
    const chapters = range(10_000).map((position) => ({
      position,
      notes: [{ text: `${position}` }],
    }));
    const book = await app.serializer.create(BookDto, { title: 'T', chapters });
    const pairs = await app.db.query(
      `SELECT c.position, n.text FROM chapter c JOIN note n ON n.${app.dataSource.driver.escape('chapterId')} = c.id`,
    );
    expect(pairs.filter(({ position, text }) => `${position}` === text)).toHaveLength(10_000);
    await patch(BookDto, 1, {
      chapters: book.chapters.map(({ id, position }) => ({
        id,
        position: 10_001 - position,
        title: `${id}`,
      })),
    });
    expect((await app.stored('chapter', 'position', 'title'))[0]).toEqual([
      1,
      `${book.chapters[9999].id}`,
    ]);
    await patch(BookDto, 1, { chapters: [] });
    expect(await app.db.count(Note)).toBe(0);
  });
});
