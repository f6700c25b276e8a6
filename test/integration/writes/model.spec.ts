import fc from 'fast-check';
import { useApp } from '../../support/app.js';
import { dump } from '../../support/database.js';
import { BookDto } from '../../support/shop-dtos.js';
import { Book, Reader, SHOP } from '../../support/shop.js';

const app = useApp({ entities: SHOP });

/** Ids are drawn as positions in the list of all chapters, since the database chooses the real ones. */
const chapter = fc.record(
  {
    pick: fc.nat(5),
    position: fc.nat(6),
    title: fc.constantFrom('', 'a', 'b'),
    notes: fc.array(fc.constantFrom('x', 'y'), { maxLength: 2 }),
  },
  { requiredKeys: [] },
);
const listOrChanges = (item, key = item) =>
  fc.oneof(
    fc.array(item, { maxLength: 3 }),
    fc.record({ add: fc.array(item, { maxLength: 2 }), remove: fc.array(key, { maxLength: 1 }) }),
  );
const step = fc.record({
  book: fc.constantFrom(1, 2),
  change: fc.record(
    {
      isbn: fc.constantFrom(null, 'i', 'j', 'k'),
      cover: fc.constantFrom(null, 'red', 'blue'),
      tags: listOrChanges(fc.constantFrom('p', 'q', 'r', 's', 't')),
      reviewers: listOrChanges(fc.integer({ min: 1, max: 9 })),
      chapters: listOrChanges(chapter, fc.nat(5)),
    },
    { requiredKeys: [] },
  ),
});

function bodyOf({ cover, chapters, ...rest }, ids: number[]) {
  const item = ({ pick, notes, ...values }) => ({
    id: ids[pick],
    ...values,
    notes: notes?.map((text) => ({ text })),
  });
  return JSON.parse(
    JSON.stringify({
      ...rest,
      cover: cover && { colour: cover },
      chapters: Array.isArray(chapters)
        ? chapters.map(item)
        : chapters && {
            add: chapters.add.map(item),
            remove: chapters.remove.flatMap((pick) => ids[pick] ?? []),
          },
    }),
  );
}

/** What a PATCH should make of a book, or nothing if it should be refused. */
function apply(book, other, body) {
  const next = structuredClone(book);
  const parts = (sent) => (Array.isArray(sent) ? { add: sent, remove: [], replaces: true } : sent);
  if ('isbn' in body) next.isbn = body.isbn;
  if ('cover' in body) next.cover = body.cover?.colour ?? null;
  for (const name of ['tags', 'reviewers'].filter((key) => key in body)) {
    const { add, remove, replaces } = parts(body[name]);
    if (add.some((key) => remove.includes(key) || key > 8)) return undefined;
    next[name] = [
      ...new Set([...(replaces ? [] : book[name].filter((key) => !remove.includes(key))), ...add]),
    ].sort();
  }
  if (body.chapters) {
    const { add, remove, replaces } = parts(body.chapters);
    const ids = add.flatMap(({ id }) => id ?? []);
    if (new Set(ids).size < ids.length || ids.some((id) => remove.includes(id))) return undefined;
    next.chapters = replaces
      ? []
      : book.chapters.filter(({ id }) => !remove.includes(id) && !ids.includes(id));
    for (const { notes, ...sent } of add) {
      const base = sent.id
        ? book.chapters.find(({ id }) => id === sent.id)
        : { title: '', notes: [] };
      if (!base || (sent.position ?? base.position) === undefined) return undefined;
      next.chapters.push({ ...base, ...sent, notes: notes?.map(({ text }) => text) ?? base.notes });
    }
    next.chapters.sort((a, b) => a.position - b.position);
    if (new Set(next.chapters.map(({ position }) => position)).size < next.chapters.length)
      return undefined;
  }
  return next.isbn !== null && next.isbn === other.isbn ? undefined : next;
}

/** The stored graph, read by TypeORM alone. */
async function storedBooks() {
  const relations = {
    cover: true,
    tags: true,
    reviews: { reader: true },
    chapters: { notes: true },
  };
  const books = await app.db.find(Book, { relations, order: { id: 'ASC' } } as any);
  return books.map(({ isbn, cover, tags, reviews, chapters }) => ({
    isbn,
    cover: cover?.colour ?? null,
    tags: tags.map(({ name }) => name).sort(),
    reviewers: reviews.map(({ reader }) => reader.id).sort(),
    chapters: chapters
      .map(({ id, position, title, notes }) => ({
        id,
        position,
        title,
        notes: notes.sort((a, b) => a.id - b.id).map(({ text }) => text),
      }))
      .sort((a, b) => a.position - b.position),
  }));
}

it('stores what a simple model predicts, through random sequences of writes', async () => {
  const tally = { stored: 0, refused: 0 };
  await app.fill(Reader, 8, (n) => ({ name: `r${n}` }));
  await app.seed(Book, { title: 'A' }, { title: 'B' });
  const blank = { isbn: null, cover: null, tags: [], reviewers: [], chapters: [] };
  const run = async (steps) => {
    await app.serializer.updateMany(BookDto, {}, blank);
    let model: any[] = [blank, blank];
    for (const { book: id, change } of steps) {
      const body = bodyOf(
        change,
        model.flatMap(({ chapters }) => chapters.map((row) => row.id)),
      );
      const expected = apply(model[id - 1], model[2 - id], body);
      const write = () => app.serializer.update(BookDto, { id }, body, { partial: true });
      tally[expected ? 'stored' : 'refused']++;
      if (!expected) {
        await app.refused(write);
        continue;
      }
      await write();
      const stored = await storedBooks();
      expected.chapters = expected.chapters.map((row, index) => ({
        id: stored[id - 1].chapters[index]?.id,
        ...row,
      }));
      model = model.with(id - 1, expected);
      expect(stored).toEqual(model);
      const json = await app.serializer.render(BookDto, { id });
      expect(await app.writes(() => app.serializer.update(BookDto, { id }, json))).toEqual([]);
    }
    const { cover, note } = (await dump(app.dataSource)) as any;
    expect(cover).toHaveLength(model.filter((book) => book.cover).length);
    expect(note).toHaveLength(
      model.flatMap(({ chapters }) => chapters.flatMap(({ notes }) => notes)).length,
    );
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 16 }), run), {
    seed: Number(process.env.SEED ?? 4),
    numRuns: Number(process.env.RUNS ?? 16),
  });
  expect(Math.min(tally.stored, tally.refused)).toBeGreaterThan(25);
}, 3_600_000);
