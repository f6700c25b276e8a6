import { ArrayMaxSize } from 'class-validator';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { range, useApp } from '../../support/app.js';
import { IS_MYSQL } from '../../support/database.js';
import { BookDto } from '../../support/shop-dtos.js';
import { Author, Book, Chapter, Cover, Profile, Reader, SHOP, Tag } from '../../support/shop.js';

const app = useApp({ entities: SHOP });
const patch = (dto, id, body, call = {}) =>
  app.serializer.update(dto, { id }, body, { partial: true, ...call });

@Serializer(() => Author)
class AuthorDto {
  @Field() name;
  @PrimaryKeyRelated() books;
}

beforeEach(async () => {
  await app.seed(Author, { name: 'a' }, { name: 'b' });
  await app.seed(
    Book,
    { title: 'One', author: { id: 1 } },
    { title: 'Two', author: { id: 2 } },
    { title: 'Free' },
  );
});

it.each([[2], ['2'], [{ id: 2, name: 'ignored' }]])('takes %j for a key', async (author) => {
  await patch(BookDto, 1, { author });
  expect(await app.stored('book', 'id', 'authorId')).toContainEqual([1, 2]);
  expect(await app.stored('author', 'name')).toEqual(['a', 'b']);
});

it.each([
  [{ author: 1.5 }, 'author invalid'],
  [{ author: true }, 'author invalid'],
  [{ author: {} }, 'author invalid'],
  [{ author: [1] }, 'author invalid'],
  [{ author: { id: { id: 1 } } }, 'author invalid'],
  [{ author: 1e10 }, 'author out_of_range'],
  [{ tags: null }, 'tags null'],
  [{ tags: 'x' }, 'tags invalid'],
  [{ tags: [null] }, 'tags.0 null'],
  [{ tags: [' '] }, 'tags.0 invalid'],
  [{ tags: ['x'.repeat(31)] }, 'tags.0 max_length'],
  [{ tags: {} }, 'tags invalid'],
  [{ tags: { add: 'x' } }, 'tags.add invalid'],
  [{ tags: { add: [], put: [] } }, 'tags invalid'],
  [{ tags: { add: ['x'], remove: [5] } }, 'tags.remove.0 invalid'],
  [{ reviewers: { add: [9] } }, 'reviewers.add.0 does_not_exist'],
])('refuses %j', async (body, issue) => {
  expect(await app.refused(() => patch(BookDto, 1, body))).toEqual([issue]);
});

it('links 1 row and 200 in the same number of statements, on every kind of relation', async () => {
  await app.fill(Reader, 201, (n) => ({ name: `r${n}` }));
  await app.fill(Book, 201, (n) => ({ title: `b${n}` }));
  const counts = async (ids: number[]) => [
    (
      await app.statements(() =>
        app.serializer.create(BookDto, {
          title: 'T',
          author: 1,
          reviewers: ids,
          tags: ids.map((id) => `t${id}`),
        }),
      )
    ).length,
    (
      await app.statements(() =>
        app.serializer.create(AuthorDto, { name: 'n', books: ids.map((id) => id + 3) }),
      )
    ).length,
  ];
  expect(await counts(range(200))).toEqual(await counts([201]));
  expect(await app.stored('review', 'id')).toHaveLength(201);
  expect(await app.stored('book_tag', 'tagId')).toHaveLength(201);
  expect(await app.db.countBy(Book, { author: { id: 3 } })).toBe(200);
});

it('resolves all references to one target in one statement', async () => {
  await app.seed(Reader, { name: 'x' }, { name: 'y' });
  const body = {
    title: 'T',
    reviewers: [1],
    chapters: [
      { position: 1, editor: 2 },
      { position: 2, editor: 1 },
    ],
  };
  const statements = await app.statements(() => app.serializer.create(BookDto, body));
  expect(statements.filter((text) => /FROM .reader. /.test(text))).toHaveLength(1);
});

it.each([
  ['a many-to-many', 'tags', ['p', 'q', 'r'], (json) => json.tags],
  ['a join entity', 'reviewers', [1, 2, 3], (json) => json.reviewers.map(({ id }) => id)],
])('replaces, adds to and removes from %s', async (_, field, [p, q, r], read) => {
  await app.fill(Reader, 3, (n) => ({ name: `r${n}` }));
  const after = async (value) =>
    read(await app.serializer.render(BookDto, await patch(BookDto, 1, { [field]: value })));
  expect(await after([p, q, p])).toEqual([p, q]);
  expect(await after({ add: [r, q], remove: [p] })).toEqual([q, r]);
  expect(await app.writes(() => after({ add: [r, r], remove: [p] }))).toEqual([]);
  expect(await app.writes(() => after([r, q]))).toEqual([]);
  expect(await app.refused(() => after({ add: [p], remove: [p] }))).toEqual([
    `${field}.add.0 duplicate`,
  ]);
  expect(await after([])).toEqual([]);
  expect(await app.stored('reader', 'id')).toHaveLength(3);
  expect(await app.stored('tag', 'id')).toHaveLength(field === 'tags' ? 3 : 0);
});

it('holds add and remove to the rules on the whole list', async () => {
  @Serializer(() => Book)
  class Dto {
    @SlugRelated('name', { create: true }) @ArrayMaxSize(2) tags;
  }
  await patch(Dto, 1, { tags: ['p', 'q'] });
  expect(await app.refused(() => patch(Dto, 1, { tags: { add: ['r'] } }))).toEqual([
    'tags arrayMaxSize',
  ]);
  await patch(Dto, 1, { tags: { add: ['r'], remove: ['p'] } });
  expect(await app.stored('book_tag', 'tagId')).toHaveLength(2);
});

describe('a one-to-many', () => {
  it('takes free rows and detaches those left out', async () => {
    await patch(AuthorDto, 1, { books: [3] });
    expect(await app.stored('book', 'id', 'authorId')).toEqual([
      [1, null],
      [2, 2],
      [3, 1],
    ]);
  });

  it("takes another parent's row only with reassign", async () => {
    expect(await app.refused(() => patch(AuthorDto, 1, { books: [1, 2] }))).toEqual([
      'books.1 protected',
    ]);
    await patch(AuthorDto, 1, { books: { add: [2] } }, { fields: { books: { reassign: true } } });
    expect(await app.stored('book', 'id', 'authorId')).toEqual([
      [1, 1],
      [2, 1],
      [3, null],
    ]);
  });

  it('gives one row to no two parents of one body', async () => {
    const bodies = [
      { name: 'x', books: [3] },
      { name: 'y', books: [3] },
    ];
    expect(await app.refused(() => app.serializer.create(AuthorDto, bodies))).toEqual([
      '1.books.0 duplicate',
    ]);
  });

  it('protects a row that cannot be detached', async () => {
    @Serializer(() => Book)
    class Dto {
      @PrimaryKeyRelated() chapters;
    }
    await app.seed(Chapter, { book: { id: 1 }, position: 1 });
    expect(await app.refused(() => patch(Dto, 1, { chapters: [] }))).toEqual([
      'chapters protected',
    ]);
  });
});

describe('a one-to-one', () => {
  @Serializer(() => Book)
  class Owning {
    @PrimaryKeyRelated() cover;
  }
  @Serializer(() => Reader)
  class Inverse {
    @PrimaryKeyRelated() profile;
  }

  it('moves from its owning side only with reassign', async () => {
    await app.seed(Cover, { colour: 'red' });
    await patch(Owning, 2, { cover: 1 });
    expect(await app.refused(() => patch(Owning, 1, { cover: 1 }))).toEqual(['cover protected']);
    await patch(Owning, 1, { cover: 1 }, { fields: { cover: { reassign: true } } });
    expect(await app.stored('book', 'id', 'coverId')).toEqual([
      [1, 1],
      [2, null],
      [3, null],
    ]);
  });

  it('is replaced and cleared from its inverse side', async () => {
    await app.seed(Reader, { name: 'x' }, { name: 'y' });
    await app.seed(Profile, { reader: { id: 1 } }, { reader: { id: 2 } }, {});
    expect(await app.refused(() => patch(Inverse, 1, { profile: 2 }))).toEqual([
      'profile protected',
    ]);
    await patch(Inverse, 1, { profile: 3 });
    await patch(Inverse, 2, { profile: null });
    expect(await app.stored('profile', 'id', 'readerId')).toEqual([
      [1, null],
      [2, null],
      [3, 1],
    ]);
  });
});

describe('a slug', () => {
  @Serializer(() => Book)
  class Dto {
    @SlugRelated('name') author;
  }

  it('is ambiguous where it matches several rows, unless one is linked already', async () => {
    await app.seed(Author, { name: 'a' });
    expect(await app.refused(() => patch(Dto, 2, { author: 'a' }))).toEqual(['author ambiguous']);
    expect(await app.writes(() => patch(Dto, 1, { author: 'a' }))).toEqual([]);
  });

  it("matches under the column's collation", async () => {
    await app.seed(Tag, { name: 'Sea' });
    await patch(BookDto, 1, { tags: ['sea', 'Sky', 'SKY'] });
    expect(await app.stored('tag', 'id')).toHaveLength(IS_MYSQL ? 2 : 4);
    expect(await app.stored('book_tag', 'tagId')).toHaveLength(IS_MYSQL ? 2 : 3);
  });

  it('matches a row stored in either Unicode form, and creates one in the composed form', async () => {
    await app.seed(Tag, { name: 'ole\u0301' }, { name: 'caf\u00e9' });
    await patch(BookDto, 1, { tags: ['ole\u0301', 'cafe\u0301', 'n\u0303u'] });
    expect((await app.stored('tag', 'name')).sort()).toEqual(['caf\u00e9', 'ole\u0301', '\u00f1u']);
  });

  it('creates nothing for a body that is refused, or for a removal', async () => {
    expect(await app.refused(() => patch(BookDto, 1, { tags: ['new'], author: 9 }))).toEqual([
      'author does_not_exist',
    ]);
    expect(await app.writes(() => patch(BookDto, 1, { tags: { remove: ['new'] } }))).toEqual([]);
  });

  it('resolves 10,000 at once', async () => {
    const tags = range(10_000).map((n) => `t${n}`);
    await patch(BookDto, 1, { tags });
    expect(await app.writes(() => patch(BookDto, 1, { tags }))).toEqual([]);
    expect(await app.stored('book_tag', 'tagId')).toHaveLength(10_000);
    await patch(BookDto, 1, { tags: ['t1'] });
    expect(await app.stored('book_tag', 'tagId')).toHaveLength(1);
  });
});

it("passes a field's validate the entities, and holds a resolver's rows to the scope", async () => {
  @Serializer(() => Author, { validate: () => undefined })
  class Named {
    @Field() id;
  }
  @Serializer(() => Book)
  class Dto {
    @Nested(() => Named, {
      resolve: (sent) =>
        sent.map((word) => (word === 'first' ? { id: 1 } : word === 'second' ? { id: 2 } : null)),
      scope: () => ({ name: 'a' }),
      validate: (author: Author) => `${author.name} is busy`,
    })
    author;
  }
  expect(await app.refused(() => patch(Dto, 3, { author: 'second' }))).toEqual([
    'author does_not_exist',
  ]);
  expect(await app.refused(() => patch(Dto, 3, { author: 'third' }))).toEqual([
    'author does_not_exist',
  ]);
  await expect(patch(Dto, 3, { author: 'first' })).rejects.toThrow('author: a is busy');
});

it('takes back objects that show no key as no change, and otherwise asks for the key', async () => {
  @Serializer(() => Author)
  class Dto {
    @Nested(() => BookDto, { pick: ['title'] }) books;
  }
  const json = await app.serializer.render(Dto, { id: 1 });
  expect(await app.writes(() => patch(Dto, 1, json))).toEqual([]);
  expect(await app.refused(() => patch(Dto, 1, { books: [{ title: 'Free' }] }))).toEqual([
    'books.0 invalid',
  ]);
  await patch(Dto, 1, { books: [{ title: 'One' }, 3] });
  expect(await app.stored('book', 'authorId')).toEqual([1, 1, 2]);
});
