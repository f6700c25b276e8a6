import assert from 'node:assert/strict';
import { Controller, type INestApplication } from '@nestjs/common';
import {
  Column,
  DataSource,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import {
  Aggregate,
  Field,
  Nested,
  PrimaryKeyRelated,
  ResourceController,
  Serializer,
  SerializerService,
} from '../../dist/cjs/index.js';
import { startApp } from './app.js';
import { analyze, createDatabase, series, type Engine } from './data.js';
import { measure } from './measure.js';
import { ratio, report } from './report.js';

@Entity('fans')
class Fan {
  @PrimaryGeneratedColumn() id!: number;
}

@Entity('blogs')
class Blog {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 20 }) name!: string;
  @OneToMany(() => Post, (post) => post.blog) posts!: Post[];
  @ManyToMany(() => Fan)
  @JoinTable({
    name: 'follows',
    joinColumn: { name: 'blog_id' },
    inverseJoinColumn: { name: 'fan_id' },
  })
  fans!: Fan[];
}

@Entity('posts')
@Index(['blog', 'day'])
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column() @Index() day!: number;
  @Column({ type: 'int', nullable: true }) @Index() rating!: number | null;
  @ManyToOne(() => Blog, (blog) => blog.posts)
  @JoinColumn({ name: 'blog_id' })
  @Index()
  blog!: Relation<Blog>;
}

@Serializer(() => Post)
class PostDto {
  @Field() id!: number;
  @Field() day!: number;
  @Field() rating!: number;
}

@Serializer(() => Blog, { afterSave: () => undefined })
class BlogDto {
  @Nested(() => PostDto, { owned: true }) posts!: PostDto[];
  @PrimaryKeyRelated() fans!: number[];
}

@Serializer(() => Blog)
class LatestDto {
  @Nested(() => PostDto, { orderBy: { day: 'DESC' }, limit: 3 }) posts!: PostDto[];
}

@Serializer(() => Blog)
class ExistsDto {
  @Aggregate('exists', 'posts') hasPosts!: boolean;
}

@Serializer(() => Blog)
class FirstFansDto {
  @PrimaryKeyRelated({ limit: 3 }) fans!: number[];
}

// A count has to visit every row, so these lists have none.
@Controller('posts')
class Posts extends ResourceController(PostDto, {
  ordering: ['day', 'rating'],
  envelope: { rows: 'results' },
}) {}

@Controller('feed')
class Feed extends ResourceController(PostDto, {
  ordering: ['rating'],
  paging: { style: 'cursor' },
}) {}

type Job = (
  app: INestApplication,
  serializer: SerializerService,
  round: number,
) => Promise<unknown>;

const patch = (serializer: SerializerService, body: object): Promise<unknown> =>
  serializer.update(BlogDto, { id: 1 }, body, { partial: true });
const page =
  (path: string, ordering: string): Job =>
  async (app) => {
    const response = await fetch(`${await app.getUrl()}/${path}?limit=20&ordering=${ordering}`);
    assert.equal(((await response.json()) as { results: unknown[] }).results.length, 20);
  };

const JOBS: Record<string, Job> = {
  '`@Nested` with `orderBy` and `limit: 3`': (_, serializer) =>
    serializer.render(LatestDto, { id: 1 }),
  'A many-to-many with `limit: 3`': (_, serializer) => serializer.render(FirstFansDto, { id: 1 }),
  "`@Aggregate('exists')`": (_, serializer) => serializer.render(ExistsDto, { id: 1 }),
  'First page by a nullable column, descending': page('posts', '-rating'),
  'First page by a NOT NULL column, descending': page('posts', '-day'),
  'First page by cursor and a nullable column': page('feed', '-rating'),
  'Remove a link and add it again, with a save hook': async (_, serializer) => {
    await patch(serializer, { fans: { remove: [5] } });
    await patch(serializer, { fans: { add: [5] } });
  },
  'Change one child by its key': (_, serializer, round) =>
    patch(serializer, { posts: { add: [{ id: 5, rating: round }] } }),
  'Add a child to an owned list': (_, serializer) =>
    patch(serializer, { posts: { add: [{ day: 1 }] } }),
};

/** The time of small jobs beside many related rows, as a multiple of their time beside 200. */
export async function measureLarge(engine: Engine, rows: number, seconds: number): Promise<void> {
  const apps: INestApplication[] = [];
  const databases = [];
  try {
    for (const size of [200, rows]) {
      const database = await createDatabase(engine, [Blog, Fan, Post]);
      databases.push(database);
      const app = await startApp(database.options, [Posts, Feed]);
      apps.push(app);
      const db = app.get(DataSource);
      const numbers = `${series(db, 1, size)} s`;
      await db.query("INSERT INTO blogs (name) VALUES ('blog')");
      await db.query(`INSERT INTO fans (id) SELECT n FROM ${numbers}`);
      await db.query(`INSERT INTO follows (blog_id, fan_id) SELECT 1, n FROM ${numbers}`);
      await db.query(
        `INSERT INTO posts (day, rating, blog_id) SELECT n, NULLIF(n * 7 % 50000, 7), 1 FROM ${numbers}`,
      );
      await analyze(db);
    }
    let round = 0;
    for (const [title, job] of Object.entries(JOBS)) {
      const contenders: Record<string, () => unknown> = {};
      apps.forEach((app, index) => {
        const serializer = app.get(SerializerService);
        contenders[`job ${index}`] = () => job(app, serializer, round++);
      });
      const [few, many] = await measure(
        { title, contenders, outcome: async () => undefined },
        seconds,
      );
      report('large', [title], engine, ratio(many.milliseconds / few.milliseconds, 4));
    }
  } finally {
    for (const app of apps) await app.close();
    for (const database of databases) await database.drop();
  }
}
