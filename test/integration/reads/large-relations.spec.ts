import { Controller } from '@nestjs/common';
import {
  Aggregate,
  Field,
  Nested,
  PrimaryKeyRelated,
  ResourceController,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  Not,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { range, TestApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { readingLittle } from '../../support/query-plans.js';
import { SHOP } from '../../support/shop.js';
import { BookDto } from '../../support/shop-dtos.js';
import { warningsDuring } from '../../support/warnings.js';

@Entity()
class Blog {
  @PrimaryGeneratedColumn() id: number;
  @Column() name: string;
  @OneToMany(() => Post, (post) => post.blog) posts;
  @ManyToMany(() => Fan) @JoinTable({ name: 'blog_fan' }) fans;
}

@Entity()
class Fan {
  @PrimaryGeneratedColumn() id: number;
}

@Entity()
@Index(['blog', 'rating'])
class Post {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 20 }) @Index() slug: string;
  @Column() @Index() day: number;
  @Column({ type: 'int', nullable: true }) @Index() rating;
  @ManyToOne(() => Blog, (blog) => blog.posts) @Index() blog;
}

@Serializer(() => Post)
class PostDto {
  @Field() id;
  @Field() slug;
  @Field() day;
  @Field() rating;
}

@Controller('posts')
class Posts extends ResourceController(PostDto, { ordering: ['day', 'rating', 'slug'] }) {}

@Controller('by-cursor')
class ByCursor extends ResourceController(PostDto, {
  ordering: ['day', 'rating'],
  paging: { style: 'cursor' },
}) {}

const SIZE = 6000;
const postAt = (id: number) => ({
  id,
  slug: `p${id}`,
  day: (id * 7) % 1500,
  rating: id % 500 === 0 ? null : (id * 11) % 2000,
});
const POSTS = range(SIZE).map(postAt);

/** The documented order: nulls last, and ties by key. */
function sortedBy(ordering: string) {
  const compare = (key: string, a, b) => {
    const [x, y] = [a, b].map((post) => post[key.replace('-', '')]);
    if (x === null || y === null) return Number(x === null) - Number(y === null);
    return key.startsWith('-') ? y - x : x - y;
  };
  return POSTS.toSorted(
    (a, b) =>
      ordering.split(',').reduce((sign, key) => sign || compare(key, a, b), 0) || a.id - b.id,
  );
}

function blogDto(fields: Record<string, PropertyDecorator>, options = {}) {
  class Dto {}
  for (const [name, decorate] of Object.entries(fields)) decorate(Dto.prototype, name);
  Serializer(() => Blog, options)(Dto);
  return Dto as any;
}

describe('beside thousands of related rows', () => {
  const app = new TestApp();
  beforeAll(async () => {
    await app.start({ entities: [Blog, Fan, Post], controllers: [Posts, ByCursor] });
    await app.seed(Blog, { name: 'large' }, { name: 'empty' }, { name: 'spare' });
    await app.fill(Post, SIZE, (id) => ({ ...postAt(id), blog: { id: 1 } }));
    const [blogId, fanId] = ['blogId', 'fanId'].map((name) => app.dataSource.driver.escape(name));
    await app.db.query('INSERT INTO fan (id) SELECT id FROM post');
    await app.db.query(
      `INSERT INTO blog_fan (${blogId}, ${fanId}) SELECT 1, id FROM fan WHERE id > 1`,
    );
    await app.db.query(IS_MYSQL ? 'ANALYZE TABLE blog, post, fan, blog_fan' : 'ANALYZE');
  });
  afterAll(() => app.stop());

  const small = <Result>(work: () => Promise<Result>) => readingLittle(app, SIZE, work);
  const patch = (dto, body) =>
    small(() => app.serializer.update<any>(dto, { id: 1 }, body, { partial: true }));

  it.each(['-rating', 'rating', '-day', 'day', '-rating,day', 'day,-rating'])(
    'finds a page by %s',
    async (ordering) => {
      const page = async (offset: number) =>
        (await app.send(`GET /posts?ordering=${ordering}&limit=10&offset=${offset}`)).body.results;
      const expected = sortedBy(ordering);
      const { result, sql } = await small(() => page(0));
      expect(result).toEqual(expected.slice(0, 10));
      if (IS_SQLITE) expect(sql).not.toMatch(/ORDER BY[^)]*CASE WHEN/);
      for (const offset of [7, SIZE - 17, SIZE - 4, SIZE])
        expect(await page(offset)).toEqual(expected.slice(offset, offset + 10));
    },
  );

  it.each(['-rating', 'rating', '-day', 'day,-rating'])(
    'follows a cursor by %s',
    async (ordering) => {
      const expected = sortedBy(ordering);
      const follow = async (url: string) => (await small(() => app.send(`GET ${url}`))).result.body;
      const first = await follow(`/by-cursor?ordering=${ordering}&limit=10`);
      const second = await follow(first.next);
      expect([...first.results, ...second.results]).toEqual(expected.slice(0, 20));
      expect((await follow(second.previous)).results).toEqual(first.results);
    },
  );

  it.each([
    [{}, [2, 3, 4]],
    [{ orderBy: { id: 'DESC' } }, [SIZE, SIZE - 1, SIZE - 2]],
    [{ filter: () => ({ id: Not(3) }) }, [2, 4, 5]],
  ])('stops at the first links of a many-to-many with %j', async (options: object, fans) => {
    const dto = blogDto({
      fans: PrimaryKeyRelated({ ...options, limit: 3 }),
      hasPosts: Aggregate('exists', 'posts'),
    });
    for (const useLoaded of [false, true]) {
      const { result, sql } = await small(() =>
        app.serializer.render(dto, [{ id: 2 }, { id: 1 }], { useLoaded }),
      );
      expect(result).toMatchObject([{ fans: [] }, { fans }]);
      expect(sql).not.toContain('PARTITION');
    }
  });

  it.each([
    ['-rating', { rating: 'DESC' }],
    ['-id', { id: 'DESC' }],
  ])(
    'stops at the first rows by %s, and at one row that exists',
    async (ordering, orderBy: any) => {
      const dto = blogDto({
        first: Nested(() => PostDto, { source: 'posts', orderBy, limit: 3 }),
        hasPosts: Aggregate('exists', 'posts'),
        hasFans: Aggregate('exists', 'fans'),
      });
      for (const useLoaded of [false, true]) {
        const { result, sql } = await small(() =>
          app.serializer.render(dto, { id: 1 }, { useLoaded }),
        );
        expect(result).toEqual({
          first: sortedBy(ordering).slice(0, 3),
          hasPosts: true,
          hasFans: true,
        });
        expect(sql).not.toMatch(/COUNT|PARTITION/);
        expect(await app.serializer.render(dto, [{ id: 2 }, { id: 1 }], { useLoaded })).toEqual([
          { first: [], hasPosts: false, hasFans: false },
          result,
        ]);
      }
    },
  );

  it('adds and removes a link, although the DTO has save hooks', async () => {
    const seen: unknown[] = [];
    const afterSave = (_row, _context, { values }) =>
      void seen.push(values.fans.map(({ id }) => id));
    const dto = blogDto({ fans: PrimaryKeyRelated() }, { afterSave });
    await patch(dto, { fans: { add: [1] } });
    await patch(dto, { fans: { remove: [2] } });
    expect((await app.stored('blog_fan', 'fanId')).slice(0, 3)).toEqual([1, 3, 4]);
    expect(seen).toEqual([[1], []]);
  });

  it('gives a hook the whole list that it needs', async () => {
    const lengths: number[] = [];
    const beforeSave = (blog) => void lengths.push(blog.fans.length);
    const dto = blogDto({ fans: PrimaryKeyRelated() }, { needs: ['fans'], beforeSave });
    await app.serializer.update(dto, { id: 1 }, { fans: { remove: [9] } });
    expect(lengths).toEqual([(await app.stored('blog_fan', 'fanId')).length]);
  });

  it('adds, changes and removes one child, by key, by lookup, by slug and by reference', async () => {
    const stored = (slug: string) => app.db.find(Post, { where: { slug }, loadRelationIds: true });
    const byKey = blogDto({ posts: Nested(() => PostDto, { owned: true }) });
    // The seeded rows brought their own ids, which PostgreSQL's sequence does not know.
    if (IS_POSTGRES) await app.db.query(`SELECT setval('post_id_seq', ${SIZE})`);
    const { result } = await patch(byKey, { posts: { add: [{ slug: 'new', day: 1 }] } });
    expect(result.posts).toBeUndefined();
    const [{ id }] = await stored('new');
    await patch(byKey, { posts: { add: [{ id, day: 2 }] } });
    expect(await stored('new')).toMatchObject([{ day: 2, blog: 1 }]);
    expect(
      await app.refused(() =>
        app.serializer.update(byKey, { id: 2 }, { posts: { add: [{ id }] } }),
      ),
    ).toEqual(['posts.add.0.id does_not_exist']);

    const byLookup = blogDto({ posts: Nested(() => PostDto, { owned: true, lookup: 'slug' }) });
    await patch(byLookup, {
      posts: {
        add: [
          { slug: 'new', day: 3 },
          { slug: 'other', day: 4 },
        ],
      },
    });
    expect(await stored('new')).toMatchObject([{ id, day: 3 }]);

    const byReference = blogDto({ posts: PrimaryKeyRelated() });
    await patch(byReference, { posts: { remove: [id] } });
    expect(await stored('new')).toMatchObject([{ blog: null }]);
    await patch(byReference, { posts: { add: [id] } });
    expect(await stored('new')).toMatchObject([{ blog: 1 }]);

    await patch(blogDto({ posts: SlugRelated('slug', { owned: true, onOmit: 'delete' }) }), {
      posts: { remove: ['other'] },
    });
    await patch(blogDto({ posts: Nested(() => PostDto, { owned: true, onOmit: 'delete' }) }), {
      posts: { remove: [id] },
    });
    expect(await app.db.count(Post)).toBe(SIZE);
  });
});

it('warns once at boot of the foreign keys that DTOs load by and that have no index', async () => {
  @Controller('books')
  class Books extends ResourceController(BookDto) {}
  const app = new TestApp();
  const warnings = await warningsDuring(() =>
    app.start({ entities: SHOP, controllers: [Books] }),
  ).finally(() => app.stop());
  // Chapters and reviews have unique keys that start with the book, and MySQL indexes every foreign key.
  expect(warnings).toEqual(
    IS_MYSQL ? [] : [expect.stringContaining('scans a table: Note.chapter. Add @Index()')],
  );
});
