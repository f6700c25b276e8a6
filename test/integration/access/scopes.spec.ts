import { NotFoundException } from '@nestjs/common';
import {
  Aggregate,
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  And,
  Between,
  Equal,
  ILike,
  In,
  IsNull,
  LessThan,
  Like,
  MoreThan,
  Not,
  Or,
  Raw,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { everyRow } from '../../support/dtos.js';
import { Author, Book, Chapter, Reader, Review, SHOP, Tag } from '../../support/shop.js';

@Serializer(() => Reader, { scope: () => ({ active: true }) })
class ReaderDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Book, {
  scope: ({ user }: any) => [{ draft: false }, { author: { id: user?.id } }],
  writeScope: everyRow,
})
class BookDto {
  @Field() id;
  @Field() title;
  @Field() draft;
  @Nested(() => ReaderDto, { source: 'reviews.reader' }) reviewers;
}

@Serializer(() => Author)
class AuthorDto {
  @Nested(() => BookDto, { pick: ['id'] }) books;
  @Aggregate('count', 'books', { serializer: () => BookDto }) visible;
  @Aggregate('count', 'books', { serializer: 'unscoped' }) all;
}

@Serializer(() => Chapter)
class ChapterDto {
  @Nested(() => ReaderDto) editor;
}

const app = useApp({ entities: SHOP });
const partial = { partial: true };
const owner = { user: { id: 1 } };
let books;

beforeEach(async () => {
  await app.seed(Author, { name: 'a' }, { name: 'b' });
  await app.seed(Reader, { name: 'on' }, { name: 'off', active: false }, { name: 'new' });
  books = await app.seed(
    Book,
    { title: 'Out', author: { id: 1 }, price: 5, isbn: 'x' },
    { title: 'Draft', author: { id: 1 }, draft: true, price: 9 },
    { title: 'Orphan', draft: true },
  );
});

describe("a DTO's scope", () => {
  it('leaves rows out of a list, and makes one alone a 404', async () => {
    const ids = async (call) =>
      (await app.serializer.render(BookDto, books as object[], call)).map(({ id }) => id);
    expect(await ids(owner)).toEqual([1, 2]);
    expect(await ids({})).toEqual([1]);
    await expect(app.serializer.render(BookDto, books[1])).rejects.toThrow(NotFoundException);
    await expect(app.serializer.render(BookDto, { title: 'No key' })).rejects.toThrow(
      NotFoundException,
    );
  });

  it('holds where the DTO is nested or named', async () => {
    expect(await app.serializer.render(AuthorDto, { id: 1 })).toEqual({
      books: [{ id: 1 }],
      visible: 1,
      all: 2,
    });
  });

  it('holds for finding, paging, updating and deleting', async () => {
    const { serializer } = app;
    expect(await serializer.page(BookDto, { limit: 1, offset: 1 }, owner)).toMatchObject({
      count: 2,
      results: [{ id: 2 }],
    });
    expect(await serializer.findOneOrFail(BookDto, { id: 2 }, owner)).toBeInstanceOf(Book);
    await app.unchanging(async () => {
      await expect(serializer.findOneOrFail(BookDto, { id: 2 })).rejects.toThrow(NotFoundException);
      await expect(serializer.update(BookDto, books[1], { title: 'X' })).rejects.toThrow(
        NotFoundException,
      );
      await expect(serializer.destroy(BookDto, books[1])).rejects.toThrow(NotFoundException);
      expect(await serializer.updateMany(BookDto, { draft: true }, { title: 'X' })).toEqual([]);
    });
  });

  it("exempts a write's own response, and nothing else", async () => {
    const saved = await app.serializer.update(BookDto, books[0], { draft: true }, partial);
    expect(await app.serializer.render(BookDto, saved, { action: 'update' })).toMatchObject({
      draft: true,
    });
    await expect(app.serializer.render(BookDto, saved)).rejects.toThrow(NotFoundException);
    await expect(app.serializer.render(BookDto, books[1], { action: 'create' })).rejects.toThrow(
      NotFoundException,
    );
  });

  it('holds for rows nested in a DTO that has no entity', async () => {
    @Serializer()
    class Dashboard {
      @Field() title;
      @Nested(() => BookDto, { pick: ['id', 'reviewers'] }) books: BookDto[];
      @Nested(() => BookDto, { pick: ['id'] }) featured;
    }
    await app.seed(Review, { book: books[0], reader: { id: 1 } });
    const boards = [
      { title: 'A', books: books.toReversed(), featured: books[1] },
      { title: 'B', books, featured: books[0] },
    ];
    const shown = [{ id: 1, reviewers: [{ id: 1, name: 'on' }] }];
    expect(await app.serializer.render(Dashboard, boards)).toEqual([
      { title: 'A', books: shown, featured: null },
      { title: 'B', books: shown, featured: { id: 1 } },
    ]);
    expect(await app.statements(() => app.serializer.render(Dashboard, boards))).toHaveLength(2);
    expect(app.serializer.explain(Dashboard)).toContain('at most 2');
  });

  it('is kept by a subclass', async () => {
    @Serializer(() => Book, { validate: () => undefined })
    class Subclass extends BookDto {}
    expect(await app.serializer.render(Subclass, books)).toHaveLength(1);
  });

  it('makes a hidden target look like one that does not exist', async () => {
    const messageFor = (id) =>
      app.serializer
        .update(BookDto, books[0], { reviewers: [id] }, partial)
        .catch((error) => error.message.replace(id, 'N'));
    expect([await messageFor(2), await messageFor(99)]).toEqual(
      Array(2).fill('reviewers.0: no Reader has id N'),
    );
  });

  it('keeps links that the user cannot see through a replacing write', async () => {
    await app.seed(
      Review,
      { book: books[0], reader: { id: 1 } },
      { book: books[0], reader: { id: 2 } },
    );
    await app.serializer.update(BookDto, books[0], { reviewers: [3] }, partial);
    await app.serializer.update(AuthorDto, { id: 1 }, { books: [] });
    expect(await app.stored('review', 'readerId')).toEqual([2, 3]);
    expect(await app.stored('book', 'id', 'authorId')).toEqual([
      [1, null],
      [2, 1],
      [3, null],
    ]);
  });

  it('reads a hidden to-one as null, ignores null for it, and protects it from another value', async () => {
    const [chapter] = await app.seed(Chapter, { book: books[0], position: 1, editor: { id: 2 } });
    expect(await app.serializer.render(ChapterDto, chapter)).toEqual({ editor: null });
    expect(
      await app.writes(() => app.serializer.update(ChapterDto, chapter, { editor: null })),
    ).toEqual([]);
    expect(
      await app.refused(() => app.serializer.update(ChapterDto, chapter, { editor: 1 })),
    ).toEqual(['editor protected']);
  });

  it('takes back the null that a hidden target shows in a required field', async () => {
    @Serializer(() => Review)
    class Dto {
      @Nested(() => ReaderDto) reader;
    }
    const [hidden, shown] = await app.seed(
      Review,
      { book: books[0], reader: { id: 2 } },
      { book: books[0], reader: { id: 1 } },
    );
    expect(await app.writes(() => app.serializer.update(Dto, hidden, { reader: null }))).toEqual(
      [],
    );
    expect(await app.refused(() => app.serializer.update(Dto, shown, { reader: null }))).toEqual([
      'reader null',
    ]);
  });
});

describe("a relation's scope and filter", () => {
  @Serializer(() => Book, { scope: everyRow })
  class Dto {
    @SlugRelated('name', {
      scope: () => ({ name: Like('ok%') }),
      filter: () => ({ name: Not('ok-hidden') }),
    })
    tags;
  }

  it('limits new links only, and leaves filtered rows alone', async () => {
    const [old, hidden] = await app.seed(
      Tag,
      { name: 'old' },
      { name: 'ok-hidden' },
      { name: 'ok' },
      { name: 'no' },
    );
    const [book] = await app.seed(Book, { title: 'T', tags: [old, hidden] });
    expect(await app.serializer.render(Dto, book)).toEqual({ tags: ['old'] });
    expect(
      await app.refused(() => app.serializer.update(Dto, book, { tags: ['old', 'no'] })),
    ).toEqual(['tags.1 does_not_exist']);
    await app.serializer.update(Dto, book, { tags: ['old', 'ok'] });
    await app.serializer.update(Dto, book, { tags: { add: ['ok-hidden'] } });
    expect(await app.stored('book_tag', 'tagId')).toEqual([1, 2, 3]);
  });

  it('creates no target that would be out of scope', async () => {
    @Serializer(() => Book, { scope: everyRow })
    class Creating {
      @SlugRelated('name', { create: true, scope: () => ({ name: Like('ok%') }) }) tags;
    }
    expect(
      await app.refused(() => app.serializer.update(Creating, books[0], { tags: ['ok', 'no'] })),
    ).toEqual(['tags.1 does_not_exist']);
  });
});

describe('a condition', () => {
  @Serializer(() => Book, { scope: everyRow })
  class Plain {
    @PrimaryKeyRelated() @ReadOnly() author;
  }

  it.each([
    ['nothing at all', undefined, []],
    ['an empty object', {}, [1, 2, 3]],
    ['an empty list', [], []],
    ['undefined', { title: undefined }, []],
    ['undefined in a relation', { author: { id: undefined } }, []],
    ['an undefined relation', { author: undefined }, []],
    ['undefined under Not', { title: Not(undefined) }, []],
    ['undefined in a negated list', { id: Not(In([undefined])) }, []],
    ['undefined in Raw', { id: Raw((id) => `${id} <> :id`, { id: undefined }) }, []],
    ['null', { isbn: null }, [2, 3]],
    ['a null relation', { author: null }, [3]],
    ['a relation that is not null', { author: Not(IsNull()) }, [1, 2]],
    ['a related column', { author: { name: 'a' }, draft: true }, [2]],
    ['a to-many, once for each row', { author: { books: { price: MoreThan(1) } } }, [1, 2]],
    ['an entity', { author: Object.assign(new Author(), { id: 1, name: 'stale' }) }, [1, 2]],
    ['In', { id: In([1, 3, undefined]) }, [1, 3]],
    ['an empty In', { id: In([]) }, []],
    ['Between', { price: Between(6, 10) }, [2]],
    ['And and Or', { id: And(MoreThan(1), Or(Equal(3), LessThan(2))) }, [3]],
    ['ILike', { title: ILike('o%') }, [1, 3]],
    [
      'Raw',
      { id: Raw((id) => `${id} IN (:...ids) OR ${id} = :one`, { ids: [1], one: 2 }), draft: true },
      [2],
    ],
    ['a malformed number', { id: '1 OR 1=1' }, []],
    ['a number for text', { title: 0 }, []],
    ['SQL in text', { title: "' OR ''='" }, []],
    ['1,500 alternatives', Array.from({ length: 1500 }, (_, index) => ({ id: index + 3 })), [3]],
  ])('understands %s', async (_, where: any, ids) => {
    const { results } = await app.serializer.page(Plain, { where });
    expect(results.map(({ id }) => id)).toEqual(ids);
  });

  it('names a property that does not exist', async () => {
    await expect(app.serializer.page(Plain, { where: { titel: 'x' } })).rejects.toThrow(
      /no property "titel".*title/,
    );
  });
});
