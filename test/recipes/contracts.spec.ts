import { Controller, Get, HttpException, Param, Post } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { MinLength } from 'class-validator';
import {
  Aggregate,
  Field,
  FromContext,
  problemDetails,
  RelationalSerializerInterceptor,
  RelationalSerializerModule,
  ResourceController,
  Rows,
  Serializer,
  SerializerRows,
  SerializerService,
  SlugRelated,
  UseSerializer,
  type RelationalSerializerOptions,
} from 'nestjs-relational-serializer';
import { Column, DataSource, Entity, JoinTable, ManyToMany, ManyToOne } from 'typeorm';
import { ADAPTERS, useApp } from '../support/app.js';
import { createDatabase } from '../support/database.js';
import { Numbered } from '../support/recipes.js';

@Entity()
class Member extends Numbered {
  @Column() name: string;
}

@Entity()
class Story extends Numbered {
  @Column({ length: 40, unique: true }) slug: string;
  @Column({ length: 20 }) title: string;
  @Column({ default: 0 }) rank: number;
  @ManyToOne(() => Member) author: Member;
  @ManyToMany(() => Member) @JoinTable() fans: Member[];
}

const entities = [Member, Story];
const as = { id: 1 };

@Serializer(() => Story)
class StoryDto {
  @Field() slug!: string;
  @Field() title!: string;
  @SlugRelated('name') @FromContext(({ user }) => user) author!: string;
  @Aggregate('count', 'fans') stars!: number;
}

describe.each(ADAPTERS)('a contract that is unlike the defaults, on %s', (adapter) => {
  // #region contract-module
  const options: RelationalSerializerOptions = {
    paging: { style: 'page', size: 20, params: { limit: 'per_page' } },
    errorFactory: ({ status, code, entity, issues }) => {
      const errors = issues.map(({ path, code, params }) => ({
        field: path.join('.'),
        code,
        ...params,
      }));
      return new HttpException({ on: entity, code, errors }, status === 400 ? 422 : status);
    },
  };
  // #endregion
  // #region contract-controller
  @Controller('stories')
  class StoriesController extends ResourceController<Story>(StoryDto, {
    lookup: 'slug',
    envelope: { body: 'story', row: 'story', rows: 'stories', count: 'meta.total' },
    filters: { by: 'author.name', starred_by: 'fans.name' },
    defaultOrdering: '-id',
    toggles: { star: { relation: 'fans', target: ({ user }) => user } },
    partialPut: true,
    etag: true,
  }) {}
  // #endregion
  const app = useApp({ entities, controllers: [StoriesController], options, adapter });

  it('is served with no interceptor, filter or middleware', async () => {
    await app.seed(Member, { name: 'basho' });
    await app.seed(Story, { slug: 'moon', title: 'Moon', author: as });
    const story = { slug: 'pond', title: 'Old pond' };
    const { headers } = await app.show('contract-create-http', 'POST /stories', { story }, { as });
    expect(headers.location).toBe('/stories/pond');
    await app.show('contract-list-http', 'GET /stories?by=basho&per_page=1&page=2');
    expect(
      await app.send('PUT /stories/pond', {
        story: { title: 'An old and very silent pond' },
      }),
    ).toEqual(
      expect.objectContaining({
        status: 422,
        body: {
          on: 'Story',
          code: 'invalid',
          errors: [{ field: 'title', code: 'max_length', max: 20 }],
        },
      }),
    );

    const put = (title: string) =>
      app.send(
        'PUT /stories/pond',
        { story: { title } },
        { headers: { 'if-match': headers.etag } },
      );
    expect(await app.send('POST /stories/pond/star', undefined, { as })).toEqual(
      expect.objectContaining({
        status: 200,
        body: { story: { slug: 'pond', title: 'Old pond', author: 'basho', stars: 1 } },
      }),
    );
    expect((await app.send('GET /stories?starred_by=basho')).body.meta).toEqual({ total: 1 });
    expect([(await put('Frog')).status, (await put('Toad')).status]).toEqual([200, 412]);
    expect(await app.stored('story', 'title')).toEqual(['Frog', 'Moon']);
  });
});

describe('lists', () => {
  // #region lists-filters
  @Controller('stories')
  class StoriesController extends ResourceController<Story>(StoryDto, {
    filters: {
      title: 'title',
      min_rank: { path: 'rank', op: 'gte' },
      mine: {
        type: Boolean,
        where: (mine, { user }) => (mine ? { author: { id: user?.id } } : {}),
      },
    },
    paging: { style: 'none' },
  }) {}
  // #endregion
  @Controller('feed')
  class FeedController extends ResourceController<Story>(StoryDto, {
    only: ['list'],
    defaultOrdering: 'title',
    paging: { style: 'cursor', size: 1 },
  }) {}
  @Controller('checked')
  class CheckedController extends ResourceController<Story, never, StoryDto>(StoryDto, {
    filters: ['author', 'stars'],
    search: ['title'], // 'titel' would not compile
  }) {}
  @Controller('tales')
  @UseSerializer(StoryDto)
  class TalesController {
    @Post(':slug/star')
    async star(
      @Param('slug') slug: string,
      @Rows({ toggles: { star: { relation: 'fans', target: ({ user }) => user } } })
      rows: SerializerRows<Story>,
    ) {
      return rows.toggle('star', await rows.one({ slug }));
    }
  }
  const options: RelationalSerializerOptions = { errorFactory: problemDetails };
  const app = useApp({
    entities,
    controllers: [StoriesController, FeedController, CheckedController, TalesController],
    options: { ...options, secret: 'the key of the examples' },
  });

  it('are filtered by name, and paged by cursor', async () => {
    await app.seed(Member, { name: 'basho' });
    await app.seed(
      Story,
      { slug: 'moon', title: 'Moon', author: as },
      { slug: 'pond', title: 'Old pond', rank: 5, author: as },
    );
    expect(await app.send('GET /stories?mine=true&min_rank=3', undefined, { as })).toEqual(
      expect.objectContaining({
        status: 200,
        body: [{ slug: 'pond', title: 'Old pond', author: 'basho', stars: 0 }],
      }),
    );
    expect(await app.send('GET /feed')).toEqual(
      expect.objectContaining({
        status: 200,
        body: {
          next: '/feed?limit=1&cursor=JD6P0FAXv58LsNAp8zTD2ZjuZdzLAFRHuLjnG8_ioPmQo60naf1_TWGuxlqjGNts7WD6xagCvakeMbkP',
          previous: null,
          results: [{ slug: 'moon', title: 'Moon', author: 'basho', stars: 0 }],
        },
      }),
    );
    expect((await app.send('POST /tales/moon/star', undefined, { as })).body.stars).toBe(1);
    expect((await app.send('GET /checked?stars=1')).body.count).toBe(1);
    expect(await app.send('GET /feed?limit=500')).toEqual(
      expect.objectContaining({
        status: 400,
        body: {
          type: 'about:blank',
          title: 'Bad Request',
          status: 400,
          detail: 'limit: expected a number from 1 to 200',
          code: 'invalid',
          entity: 'Story',
          issues: [
            {
              path: ['limit'],
              code: 'out_of_range',
              message: 'expected a number from 1 to 200',
              params: { min: 1, max: 200 },
            },
          ],
        },
      }),
    );
  });
});

describe('testing', () => {
  // #region testing-controller
  @Controller('stories')
  @UseSerializer(StoryDto)
  class StoriesController {
    @Get(':slug')
    retrieve(@Param('slug') slug: string, @Rows() rows: SerializerRows<Story>) {
      return rows.one({ slug: slug.toLowerCase() });
    }
  }

  it('looks a story up in lower case', async () => {
    const module = await Test.createTestingModule({ controllers: [StoriesController] })
      .overrideInterceptor(RelationalSerializerInterceptor)
      .useValue({})
      .compile();
    const rows = { one: async (where) => where } as SerializerRows<Story>;

    expect(await module.get(StoriesController).retrieve('POND', rows)).toEqual({ slug: 'pond' });
  });
  // #endregion

  it('names the remedy where the module is missing', async () => {
    await expect(
      Test.createTestingModule({ controllers: [StoriesController] }).compile(),
    ).rejects.toThrow(
      'import its forRoot(), or in a unit test call overrideInterceptor(RelationalSerializerInterceptor)',
    );
  });

  @Serializer()
  class LoginDto {
    @Field() @MinLength(8) password!: string;
  }

  it('refuses a short password', async () => {
    const module = await Test.createTestingModule({
      imports: [RelationalSerializerModule.forRoot()],
    }).compile();

    await expect(
      module.get(SerializerService).validate(LoginDto, { password: 'frog' }),
    ).rejects.toMatchObject({
      issues: [{ path: ['password'], code: 'minLength' }],
    });
  });

  let database;
  let testDatabase;
  beforeAll(async () => ({ options: testDatabase } = database = await createDatabase()));
  afterAll(() => database.drop());

  // #region testing-dto
  it('makes the user the author', async () => {
    const module = await Test.createTestingModule({
      imports: [
        TypeOrmModule.forRoot({ ...testDatabase, entities: [Member, Story], synchronize: true }),
        RelationalSerializerModule.forRoot(),
      ],
    }).compile();
    await module.init();
    const serializer = module.get(SerializerService);
    const user = await module.get(DataSource).manager.save(Member, { name: 'basho' });

    const story = await serializer.create(StoryDto, { slug: 'pond', title: 'Old pond' }, { user });
    expect(await serializer.render(StoryDto, story, { user })).toMatchObject({ author: 'basho' });
    await module.close();
  });
  // #endregion
});
