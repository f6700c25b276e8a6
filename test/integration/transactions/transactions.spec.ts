import { setTimeout as sleep } from 'node:timers/promises';
import { Field, Serializer, SerializerService, SlugRelated } from 'nestjs-relational-serializer';
import { DataSource } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { dump, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { AuthorDto, BookDto } from '../../support/shop-dtos.js';
import { Author, Book, Cover, Reader, SHOP, Tag } from '../../support/shop.js';

const app = useApp({ entities: SHOP, orm: IS_SQLITE ? {} : { poolSize: 5 } });
const patch = (dto, body, call = {}, id = 1) =>
  app.serializer.update(dto, { id }, body, { partial: true, ...call });

/** A DTO of books that runs some code once its rows are written. */
function withAfterSave(afterSave) {
  @Serializer(() => Book, { afterSave })
  class Dto extends BookDto {}
  return Dto;
}
const failing = withAfterSave(async () => {
  await sleep(2);
  throw new Error('failed on purpose');
});

/** Lets a number of callers through only once all have arrived. */
function barrier(count: number) {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return () => (--count === 0 && open(), opened);
}

it('leaves the database as it was after a failure at each statement of a deep write', async () => {
  await app.seed(Reader, { name: 'x' }, { name: 'y' });
  const chapters = range(3).map((position) => ({ position, notes: [{ text: 'n' }] }));
  await app.serializer.create(BookDto, {
    title: 'T',
    tags: ['old'],
    reviewers: [1],
    cover: { colour: 'red' },
    chapters,
  });
  const body = {
    title: 'U',
    isbn: 'i',
    tags: ['new'],
    reviewers: [2],
    cover: null,
    chapters: [
      { id: 1, position: 2, notes: [{ text: 'm' }] },
      { id: 2, position: 1 },
      { position: 9, notes: [{ text: 'o' }] },
    ],
  };
  const before = await dump(app.dataSource);
  let failAt = 0;
  for (let failed = true; failed; failAt++) {
    let count = 0;
    app.onStatement = () => {
      if (count++ === failAt) throw new Error('injected');
    };
    failed = await patch(BookDto, body).then(
      () => false,
      (error) => (expect(error.message).toBe('injected'), true),
    );
    app.onStatement = undefined;
    if (failed) expect(await dump(app.dataSource)).toEqual(before);
  }
  expect(failAt).toBeGreaterThan(20);
  expect(await app.stored('note', 'text')).toEqual(['m', 'n', 'o']);
});

describe("in a caller's transaction", () => {
  it('commits and rolls back with it', async () => {
    const work = (name, fails) =>
      app.db.transaction(async (manager) => {
        const author = await app.serializer.create(AuthorDto, { name }, { manager });
        expect(
          await app.serializer.render(AuthorDto, { id: author.id }, { manager }),
        ).toMatchObject({ name });
        if (fails) throw new Error('failed on purpose');
      });
    await work('kept', false);
    await expect(work('lost', true)).rejects.toThrow('on purpose');
    expect(await app.stored('author', 'name')).toEqual(['kept']);
  });

  it('undoes only its own part, even among calls made at once', async () => {
    await app.db.transaction(async (manager) => {
      await manager.insert(Author, { name: 'theirs' });
      const calls = range(6).map((n) =>
        app.serializer.create(
          n % 2 ? failing : BookDto,
          { title: `${n}`, tags: [`t${n}`] },
          { manager },
        ),
      );
      await Promise.allSettled(calls);
    });
    expect([
      await app.stored('author', 'name'),
      await app.stored('book', 'title'),
      await app.stored('tag', 'name'),
    ]).toEqual([['theirs'], ['2', '4', '6'], ['t2', 't4', 't6']]);
  });
});

describe('a callback', () => {
  const logging = (fails) =>
    withAfterSave(async (book, { get }) => {
      const covers = get(DataSource).getRepository(Cover);
      await covers.save({
        colour: `saw ${await get(DataSource).manager.countBy(Book, { id: book.id })}`,
      });
      await get(SerializerService).create(AuthorDto, { name: 'nested' });
      void covers.insert({ colour: 'not awaited' });
      if (fails) throw new Error('failed on purpose');
    });

  it('joins the transaction with an injected repository or the service', async () => {
    await app.unchanging(() =>
      expect(app.serializer.create(logging(true), { title: 'T' })).rejects.toThrow('on purpose'),
    );
    await app.serializer.create(logging(false), { title: 'T' });
    expect([await app.stored('cover', 'colour'), await app.stored('author', 'name')]).toEqual([
      ['not awaited', 'saw 1'],
      ['nested'],
    ]);
  });

  it('does not starve the pool when there are more writes than connections', async () => {
    const dto = logging(false);
    await Promise.all(range(30).map(() => app.serializer.create(dto, { title: 'T' })));
    expect(await app.db.count(Cover)).toBe(60);
  });

  it('that swallows a database error never has a lost write acknowledged', async () => {
    const dto = withAfterSave((_, { manager }) =>
      manager.query('SELECT * FROM nowhere').catch(() => undefined),
    );
    const acknowledged = await app.serializer.create(dto, { title: 'T' }).then(
      () => 1,
      () => 0,
    );
    expect([acknowledged, await app.db.count(Book)]).toEqual(IS_POSTGRES ? [0, 0] : [1, 1]);
  });
});

describe('with other writers', () => {
  it('keeps exactly the acknowledged likes of 50 clients, among failing and plain writes', async () => {
    await app.fill(Reader, 50, (n) => ({ name: `r${n}` }));
    await app.seed(Book, { title: 'T' });
    const like = (dto, id) => patch(dto, { reviewers: { add: [id] } });
    const outcomes = await Promise.allSettled(
      range(50).flatMap((id) => [
        like(id % 7 === 0 ? failing : BookDto, id),
        ...(id % 3 === 0 && id % 7 !== 0 ? [like(BookDto, id)] : []),
        sleep(id).then(() =>
          id % 2
            ? app.db.insert(Author, { name: `${id}` })
            : app.db.save(Author, { name: `${id}` }),
        ),
      ]),
    );
    expect(
      outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? outcome.reason.message : [])),
    ).toEqual(Array(7).fill('failed on purpose'));
    expect(await app.stored('review', 'readerId')).toEqual(range(50).filter((id) => id % 7 !== 0));
    expect(await app.db.count(Author)).toBe(50);
  });

  it('shows nobody its uncommitted rows', async () => {
    const [written, asked] = [barrier(2), barrier(2)];
    const dto = withAfterSave(async () => {
      await written();
      await asked();
      await sleep(20);
      throw new Error('failed on purpose');
    });
    const write = app.serializer.create(dto, { title: 'T' }).catch(() => undefined);
    await written();
    const [count] = await Promise.all([app.db.count(Book), asked(), write]);
    expect(count).toBe(0);
  });

  it('ends concurrent replacing updates as one of them', async () => {
    await app.seed(Book, { title: 'T' });
    const bodyOf = (n) => ({
      title: `${n}`,
      tags: [`a${n}`, `b${n}`],
      chapters: range(3).map((position) => ({ position, title: `${n}` })),
    });
    await Promise.all(range(12).map((n) => patch(BookDto, bodyOf(n))));
    const json = await app.serializer.render(BookDto, { id: 1 });
    expect(json).toMatchObject(bodyOf(json.title));
  });

  it('creates a tag once when many want it', async () => {
    const names = range(5).map((n) => `t${n}`);
    await Promise.all(
      range(12).map((n) =>
        app.serializer.create(BookDto, {
          title: 'T',
          tags: n % 2 ? names : names.slice(n % 4).reverse(),
        }),
      ),
    );
    expect(await app.stored('tag', 'name')).toEqual(names);
    expect(await app.stored('book_tag', 'tagId')).toHaveLength(12 * 5 - 3 * 2);
  });

  it('gives the loser of a race for a unique value the same 400', async () => {
    const checked = barrier(2);
    @Serializer(() => Book, { beforeSave: () => IS_SQLITE || checked() })
    class Dto extends BookDto {}
    const outcomes = await Promise.allSettled(
      range(2).map((n) =>
        app.serializer.create(Dto, [{ title: `${n}` }, { title: 'T', isbn: 'same' }]),
      ),
    );
    expect(
      outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? outcome.reason.issues : [])),
    ).toEqual([{ path: [1, 'isbn'], code: 'unique', message: 'another Book has this isbn' }]);
    expect(await app.db.count(Book)).toBe(2);
  });

  it('links a pair once when both its ends add it together', async () => {
    @Serializer(() => Tag)
    class TagDto {
      @SlugRelated('title') books;
    }
    await app.fill(Book, 8, (n) => ({ title: `${n}` }));
    await app.fill(Tag, 8, (n) => ({ name: `${n}` }));
    await Promise.all(
      range(8).flatMap((n) => [
        patch(BookDto, { tags: { add: [`${n}`] } }, {}, n),
        patch(TagDto, { books: { add: [`${n}`] } }, {}, n),
      ]),
    );
    expect(await app.stored('book_tag', 'bookId', 'tagId')).toEqual(range(8).map((n) => [n, n]));
  });

  it('matches generated keys to their rows', async () => {
    const books = await Promise.all(
      range(10).map((n) =>
        app.serializer.create(BookDto, {
          title: `${n}`,
          chapters: range(200).map((position) => ({ position, title: `${n}/${position}` })),
        }),
      ),
    );
    const returned = books.flatMap(({ chapters }) => chapters.map(({ id, title }) => [id, title]));
    expect(await app.stored('chapter', 'id', 'title')).toEqual(returned.sort(([a], [b]) => a - b));
  });

  it('retries a deadlock', async () => {
    await app.seed(Author, { name: 'a' }, { name: 'b' });
    const locked = barrier(2);
    let attempts = 0;
    @Serializer(() => Author, {
      async afterSave({ id }, { manager }) {
        if (++attempts <= 2 && !IS_SQLITE) await locked();
        await manager.update(Author, 3 - id, { mentor: { id } });
      },
    })
    class Dto {
      @Field() name;
    }
    await Promise.all([1, 2].map((id) => patch(Dto, { name: `new ${id}` }, {}, id)));
    expect(await app.stored('author', 'name', 'mentorId')).toEqual([
      ['new 1', 2],
      ['new 2', 1],
    ]);
    expect(attempts).toBe(IS_SQLITE ? 2 : 3);
  });

  it("waits for the app's own transaction, and says what to do when called from inside it", async () => {
    const theirs = app.db.transaction(async (manager) => {
      await manager.insert(Author, { name: 'theirs' });
      await sleep(30);
    });
    await sleep(5);
    await Promise.all([
      theirs,
      app.serializer.create(failing, { title: 'T' }).catch(() => undefined),
    ]);
    expect(await app.stored('author', 'name')).toEqual(['theirs']);
    const forgetful = app.db.transaction(() => app.serializer.create(AuthorDto, { name: 'a' }));
    if (IS_SQLITE) await expect(forgetful).rejects.toThrow(/pass its manager/);
    else await expect(forgetful).resolves.toMatchObject({ name: 'a' });
  });
});
