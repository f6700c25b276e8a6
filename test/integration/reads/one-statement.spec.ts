import {
  Aggregate,
  Computed,
  Field,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
} from 'nestjs-relational-serializer';
import { In, MoreThan, Not, Raw } from 'typeorm';
import { range, TestApp } from '../../support/app.js';
import { IS_MYSQL } from '../../support/database.js';
import { dtoOf, everyRow } from '../../support/dtos.js';
import {
  Author,
  Book,
  Chapter,
  Cover,
  Note,
  Profile,
  Reader,
  Review,
  SHOP,
  Tag,
} from '../../support/shop.js';
import { BookDto } from '../../support/shop-dtos.js';

const TEXTS = [
  '',
  ' ',
  'a,b',
  '(a)',
  '"',
  '""',
  '\\',
  '\\"',
  "it's",
  'NULL',
  '?',
  '$1',
  '😀\n\t',
  'x'.repeat(40),
];
const unscoped = { serializer: 'unscoped' } as const;
const app = new TestApp();

function randomFrom(seed: number) {
  return (below: number) => (seed = (seed * 48271) % 2147483647) % below;
}

beforeAll(async () => {
  await app.start({ entities: SHOP });
  const random = randomFrom(7);
  const text = () => TEXTS[random(TEXTS.length)];
  const some = (count: number) => (random(5) === 0 ? null : { id: 1 + random(count) });
  await app.fill(Reader, 6, (n) => ({ name: `r${n}`, active: n % 2 === 0 }));
  await app.fill(Profile, 4, (id) => ({ phone: text(), reader: { id } }));
  await app.fill(Author, 5, (n) => ({ name: text(), mentor: n > 1 ? some(n - 1) : null }));
  await app.fill(Cover, 5, () => ({ colour: text() }));
  await app.fill(Tag, 5, (n) => ({ name: `t${9 - n}` }));
  for (const id of range(9)) {
    const tags = range(5).flatMap((tag) => (random(2) ? [{ id: tag }] : []));
    const price = random(3) ? `${random(4)}.10` : null;
    await app.seed(Book, {
      title: text(),
      price,
      author: some(5),
      cover: id <= 5 ? { id } : null,
      tags,
    });
  }
  await app.fill(Chapter, 25, (n) => ({
    position: 99 - n,
    title: text(),
    book: { id: 1 + random(8) },
    editor: some(6),
  }));
  await app.fill(Note, 30, () => ({ text: text(), chapter: { id: 1 + random(25) } }));
  await app.fill(Review, 20, (n) => ({
    stars: random(5),
    book: { id: 1 + (n % 7) },
    reader: { id: 1 + (n % 6) },
  }));
});
afterAll(() => app.stop());

const openDto = (entity, fields, options = {}) =>
  dtoOf(entity, fields, { scope: everyRow, ...options });

function randomDto(entity: any, depth: number, random: (below: number) => number) {
  const pick = <Item>(items: readonly Item[]) => items[random(items.length)];
  const columnsOf = ({ columns }: any): string[] =>
    columns.filter((column) => !column.relationMetadata).map((column) => column.propertyName);
  const where = () =>
    pick([
      { id: MoreThan(2) },
      { id: Not(In([1, 4])) },
      { id: undefined },
      { id: Raw((id) => `${id} <> :n AND ${id} <> :n + 2`, { n: 3 }) },
    ]);
  const metadata = app.dataSource.getMetadata(entity);
  const fields: Record<string, PropertyDecorator[]> = { id: [Field()] };
  for (const name of columnsOf(metadata)) if (random(2)) fields[name] = [Field()];
  for (const n of depth > 0 ? range(1 + random(3)) : []) {
    if (metadata.relations.length === 0) break;
    const {
      propertyName: source,
      inverseEntityMetadata: target,
      isOneToMany,
      isManyToMany,
    } = pick(metadata.relations);
    const options: any = { source };
    const condition = where();
    if (random(4) === 0) options.filter = () => condition;
    const kind = random(6);
    const many = isOneToMany || isManyToMany;
    let field: PropertyDecorator;
    if (kind === 0) {
      field = Computed((row: any) => [row[source]].flat().map((one) => one?.id), {
        needs: [source],
      });
    } else if (kind === 1 && many) {
      const fn = pick(['count', 'exists', 'sum', 'avg', 'min', 'max'] as const);
      field = Aggregate(fn, fn === 'count' || fn === 'exists' ? source : `${source}.id`, {
        filter: options.filter,
        ...unscoped,
      });
    } else {
      if (many && random(2)) options.orderBy = { [pick(columnsOf(target))]: pick(['ASC', 'DESC']) };
      if (many && random(3) === 0) options.limit = 1 + random(3);
      const nested = kind > 2 && randomDto(target.target, depth - 1, random);
      field = nested
        ? Nested(() => nested, options)
        : PrimaryKeyRelated({ ...options, ...unscoped });
    }
    fields[`f${n}`] = [field, ReadOnly()];
    if (random(8) === 0) fields[`f${n}`].push(HiddenFor((_, row: any) => row.id % 2 === 0));
  }
  const scope = where();
  return openDto(entity, fields, random(5) === 0 ? { scope: () => scope } : {});
}

it('finds a page with its count in one statement, and renders it in one more', async () => {
  let page;
  expect(
    await app.statements(
      async () => (page = await app.serializer.page(BookDto, { limit: 4, offset: 7 })),
    ),
  ).toHaveLength(1);
  expect([page.count, page.results.map(({ id }) => id)]).toEqual([9, [8, 9]]);
  expect(await app.statements(() => app.serializer.render(BookDto, page.results))).toHaveLength(1);
  expect(await app.serializer.page(BookDto, { offset: 20 })).toMatchObject({
    count: 9,
    results: [],
  });
});

it('sends nothing for a scope that matches nothing', async () => {
  const dto = openDto(
    Book,
    { id: [Field()], tags: [PrimaryKeyRelated(unscoped)] },
    { scope: ({ user }) => ({ author: { name: user?.name } }) },
  );
  const work = async () => {
    expect(await app.serializer.page(dto)).toMatchObject({ count: 0, results: [] });
    expect(await app.serializer.render(dto, [{ id: 1 }])).toEqual([]);
  };
  expect(await app.statements(work)).toEqual([]);
});

it('counts a many-to-many in its junction alone, unless some targets are hidden', async () => {
  const books = await app.db.find(Book, { relations: { tags: true }, order: { id: 'ASC' } });
  for (const least of [undefined, 2]) {
    const filter = least ? () => ({ id: MoreThan(least) }) : undefined;
    const dto = openDto(Book, {
      count: [Aggregate('count', 'tags', { filter, ...unscoped })],
      any: [Aggregate('exists', 'tags', { filter, ...unscoped })],
    });
    const counts = books.map(({ tags }) => tags.filter(({ id }) => id > (least ?? 0)).length);
    const [text] = await app.statements(async () =>
      expect(await app.serializer.render(dto, books)).toEqual(
        counts.map((count) => ({ count, any: count > 0 })),
      ),
    );
    expect(/JOIN .tag. /.test(text)).toBe(!!least);
  }
});

it('shows the foreign keys of related rows without another statement', async () => {
  const keys = {
    id: [Field()],
    author: [PrimaryKeyRelated(unscoped)],
    cover: [PrimaryKeyRelated(unscoped)],
  };
  const book = openDto(Book, keys);
  const dto = openDto(Tag, { books: [Nested(() => book)] });
  const tags = await app.db.find(Tag);
  expect(await app.statements(() => app.serializer.render(dto, tags))).toHaveLength(1);
});

it('says which fields take a statement of their own, and why', () => {
  const dto = dtoOf(Book, {
    author: [PrimaryKeyRelated(unscoped)],
    tags: [PrimaryKeyRelated(unscoped), HiddenFor((_, book: any) => book.draft)],
    chapters: [PrimaryKeyRelated({ ...unscoped, limit: 1 })],
  });
  const tags = '2. tags: Tag rows (apart, since a predicate on the row decides on tags)';
  expect(app.serializer.explain(dto).split('\n\n').at(-1)!.split('\n').slice(1)).toEqual(
    IS_MYSQL
      ? [
          '1. author: Author rows',
          tags,
          '3. chapters: Chapter rows (apart, since this database needs the keys first to stop at a `limit`)',
        ]
      : ['1. author: Author rows; chapters: Chapter rows', tags],
  );
});

// With `useLoaded`, a relation that the rows do not hold takes a statement of its own.
// The last seeds have fields that share a relation with a callback, or with a field hidden by row.
it.each([...range(Number(process.env.SEEDS ?? 60)), 79, 89, 109, 145, 205, 301, 469, 982])(
  'renders random DTO %i as separate statements do',
  async (seed) => {
    const random = randomFrom(seed * 7919);
    const entity = [Book, Author, Chapter, Reader, Tag][random(5)];
    const dto = randomDto(entity, 3, random);
    const all = await app.db.find<any>(entity, { order: { id: 'DESC' } });
    const explained = Number(
      /at most (\d+)/.exec(app.serializer.explain(dto, { action: 'list' }))![1],
    );
    for (const rows of [all, all.slice(-1)]) {
      let json;
      const statements = await app.statements(
        async () => (json = await app.serializer.render(dto, rows)),
      );
      expect(JSON.stringify(json)).toBe(
        JSON.stringify(await app.serializer.render(dto, rows, { useLoaded: true })),
      );
      expect(statements.length).toBeLessThanOrEqual(explained);
      expect(statements.filter((text) => /(AND|WHERE) 1=0\)* ?(ORDER|GROUP|$)/.test(text))).toEqual(
        [],
      );
    }
  },
);
