import {
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SerializerService,
  SlugRelated,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { range, useApp } from '../support/app.js';
import { Numbered, resource } from '../support/recipes.js';
import { Profile, Reader, SHOP } from '../support/shop.js';

describe('a parent with its children', () => {
  @Entity()
  class Job extends Numbered {
    @Column() name: string;
    @OneToMany(() => Extra, (extra) => extra.job) extras;
  }
  @Entity()
  class Extra extends Numbered {
    @Column() label: string;
    @ManyToOne(() => Job, (job) => job.extras, { nullable: false }) job;
  }
  @Serializer(() => Extra)
  class ExtraDto {
    @Field() id!: number;
    @Field() label!: string;
  }

  @Serializer(() => Job)
  class JobDto {
    @Field() name!: string;
    @Nested(() => ExtraDto, { owned: true }) extras!: ExtraDto[];
  }
  const app = useApp({ entities: [Job, Extra], controllers: [resource('jobs', JobDto)] });

  it("fills in the parent's key, and takes a parent with no children at all", async () => {
    expect(
      await app.send('POST /jobs', {
        name: 'Print',
        extras: [{ label: 'A3' }, { label: 'Gloss' }],
      }),
    ).toEqual(
      expect.objectContaining({
        status: 201,
        body: {
          name: 'Print',
          extras: [
            { id: 1, label: 'A3' },
            { id: 2, label: 'Gloss' },
          ],
        },
      }),
    );
    expect((await app.send('POST /jobs', { name: 'Bare' })).body).toEqual({
      name: 'Bare',
      extras: [],
    });
    expect(await app.stored('extra', 'label', 'jobId')).toEqual([
      ['A3', 1],
      ['Gloss', 1],
    ]);
  });
});

describe('changing a list of children', () => {
  @Entity()
  class Course extends Numbered {
    @OneToMany(() => Lesson, (lesson) => lesson.course) lessons;
    @OneToMany(() => Room, (room) => room.course) rooms;
  }
  @Entity()
  class Lesson extends Numbered {
    @Column() title: string;
    @ManyToOne(() => Course, (course) => course.lessons) course;
  }
  @Entity()
  class Room {
    @PrimaryColumn({ length: 10 }) code: string;
    @Column() seats: number;
    @ManyToOne(() => Course, (course) => course.rooms) course;
  }
  @Serializer(() => Lesson)
  class LessonDto {
    @Field() id;
    @Field() title;
  }
  @Serializer(() => Room)
  class RoomDto {
    @Field() code;
    @Field() seats;
  }
  @Serializer(() => Course)
  class CourseDto {
    @Nested(() => LessonDto, { owned: true }) lessons!: LessonDto[];
    // Rooms have a `code` that the client chooses, and outlive the course.
    @Nested(() => RoomDto, { owned: true, onOmit: 'detach' }) rooms!: RoomDto[];
  }
  const app = useApp({
    entities: [Course, Lesson, Room],
    controllers: [resource('courses', CourseDto)],
  });
  const lessons = [{ id: 1 }, { id: 2, title: 'Turns' }, { title: 'Tides' }];
  const patch = (onOmit) =>
    app.serializer.update(
      CourseDto,
      { id: 1 },
      { lessons },
      { partial: true, fields: { lessons: { onOmit } } },
    );
  const stored = () => app.stored('lesson', 'id', 'title', 'courseId');
  beforeEach(() =>
    app.send('POST /courses', {
      lessons: ['Paddling', 'Standing', 'Falling'].map((title) => ({ title })),
      rooms: [
        { code: 'A1', seats: 8 },
        { code: 'B2', seats: 8 },
      ],
    }),
  );

  it('updates by key, adds and drops in one PATCH', async () => {
    const rooms = [
      { code: 'A1', seats: 12 },
      { code: 'C3', seats: 4 },
    ];
    expect(await app.send('PATCH /courses/1', { lessons, rooms })).toEqual(
      expect.objectContaining({
        status: 200,
        body: {
          lessons: [
            { id: 1, title: 'Paddling' },
            { id: 2, title: 'Turns' },
            { id: 4, title: 'Tides' },
          ],
          rooms: [
            { code: 'A1', seats: 12 },
            { code: 'C3', seats: 4 },
          ],
        },
      }),
    );
    expect(await stored()).toEqual([
      [1, 'Paddling', 1],
      [2, 'Turns', 1],
      [4, 'Tides', 1],
    ]);
    expect(await app.stored('room', 'code', 'seats', 'courseId')).toEqual([
      ['A1', 12, 1],
      ['B2', 8, null],
      ['C3', 4, 1],
    ]);
    expect(await app.refused(() => app.send('POST /courses', { rooms }))).toEqual([
      'rooms.0.code does_not_exist',
      'rooms.1.code does_not_exist',
    ]);
  });

  it.each([
    ['detach', null],
    ['keep', 1],
  ])('with onOmit %s leaves the omitted row stored', async (onOmit, courseId) => {
    await patch(onOmit);
    expect(await stored()).toEqual([
      [1, 'Paddling', 1],
      [2, 'Turns', 1],
      [3, 'Falling', courseId],
      [4, 'Tides', 1],
    ]);
  });

  it('with onOmit reject refuses the write', async () => {
    expect(await app.refused(() => patch('reject'))).toEqual(['lessons protected']);
  });
});

describe('a join row with a column of its own', () => {
  @Entity()
  class Topic extends Numbered {
    @OneToMany(() => Link, (link) => link.topic) links;
  }
  @Entity()
  class Link {
    @PrimaryColumn() topicId: number;
    @PrimaryColumn() relatedId: number;
    @Column() flag: boolean;
    @ManyToOne(() => Topic, (topic) => topic.links) topic;
    @ManyToOne(() => Topic) related;
  }
  // #region join-row
  @Serializer(() => Link)
  class LinkDto {
    @PrimaryKeyRelated() related!: number;
    @Field() flag!: boolean;
  }

  @Serializer(() => Topic)
  class TopicDto {
    @Field() id!: number;
    @Nested(() => LinkDto, { owned: true }) links!: LinkDto[];
  }
  // #endregion
  const app = useApp({ entities: [Topic, Link], controllers: [resource('topics', TopicDto)] });

  it('is created with its parent, and updated by its far end', async () => {
    await app.send('POST /topics', {});
    await app.show('join-row-http', 'POST /topics', { links: [{ related: 1, flag: true }] });
    const writes = await app.writes(() =>
      app.send('PATCH /topics/2', { links: [{ related: 1, flag: false }] }),
    );
    expect(writes).toEqual([expect.stringMatching(/^UPDATE .link/)]);
    expect(await app.db.find(Link)).toEqual([{ topicId: 2, relatedId: 1, flag: false }]);
  });
});

describe('a list of strings over a table', () => {
  @Entity()
  class Product extends Numbered {
    @OneToMany(() => Keyword, (keyword) => keyword.product) keywords;
  }
  @Entity()
  class Keyword extends Numbered {
    @Column() word: string;
    @ManyToOne(() => Product, (product) => product.keywords, { nullable: false }) product;
  }
  // #region owned-slugs
  @Serializer(() => Product)
  class ProductDto {
    @SlugRelated('word', { owned: true }) keywords!: string[];
  }
  // #endregion
  const app = useApp({
    entities: [Product, Keyword],
    controllers: [resource('products', ProductDto)],
  });

  it('adds and removes rows within the one parent', async () => {
    for (const keywords of [['wool', 'red'], ['red']])
      await app.send('POST /products', { keywords });
    await app.show('owned-slugs-http', 'PATCH /products/1', { keywords: ['wool', 'blue'] });
    await app.send('PATCH /products/2', { keywords: { add: ['wool', 'red'] } });
    expect(await app.stored('keyword', 'id', 'word', 'productId')).toEqual([
      [1, 'wool', 1],
      [3, 'red', 2],
      [4, 'blue', 1],
      [5, 'wool', 2],
    ]);
  });
});

describe('a row and the one it points at', () => {
  @Entity()
  class Post extends Numbered {
    @Column() text: string;
  }
  @Entity()
  class LogEntry extends Numbered {
    @ManyToOne(() => Post, { nullable: false }) post;
  }
  @Serializer(() => Post)
  class PostDto {
    @Field() text;
  }
  @Serializer(() => Profile)
  class ProfileDto {
    @Field() phone;
  }
  @Serializer(() => LogEntry)
  class LogEntryDto {
    @Nested(() => PostDto, { owned: true }) post!: PostDto;
  }

  @Serializer(() => Reader)
  class ReaderDto {
    @Field() name!: string;
    @Nested(() => ProfileDto, { owned: true }) profile!: ProfileDto | null;
  }
  const app = useApp({
    entities: [...SHOP, Post, LogEntry],
    controllers: [resource('log', LogEntryDto), resource('readers', ReaderDto)],
  });

  it('creates both, whichever holds the foreign key', async () => {
    expect(
      await app.send('POST /readers', {
        name: 'alice',
        profile: { phone: '555 0100' },
      }),
    ).toEqual(
      expect.objectContaining({
        status: 201,
        body: { name: 'alice', profile: { phone: '555 0100' } },
      }),
    );
    await app.send('POST /log', { post: { text: 'Hello' } });
    expect([
      await app.stored('profile', 'phone', 'readerId'),
      await app.stored('log_entry', 'postId'),
    ]).toEqual([[['555 0100', 1]], [1]]);
    expect(await app.refused(() => app.send('POST /log', {}))).toEqual(['post required']);
  });
});

describe('changing links of many rows', () => {
  @Entity()
  class Person extends Numbered {}
  @Entity()
  class Message extends Numbered {
    @Column() conversationId: number;
    @ManyToMany(() => Person) @JoinTable({ name: 'deletion' }) deletedBy;
  }
  // #region update-many
  @Serializer(() => Message)
  class MessageDto {
    @PrimaryKeyRelated() deletedBy!: number[];
  }

  const hideConversation = (serializer: SerializerService, conversationId: number, user: number) =>
    serializer.updateMany(MessageDto, { conversationId }, { deletedBy: { add: [user] } });

  const restoreAll = (serializer: SerializerService) =>
    serializer.updateMany(MessageDto, {}, { deletedBy: [] });
  // #endregion
  const app = useApp({ entities: [Person, Message] });

  it('takes the same statements for 2 rows and for 200, some linked already', async () => {
    const [person] = await app.seed(Person, {});
    await app.seed(
      Message,
      { conversationId: 1, deletedBy: [person] },
      { conversationId: 1 },
      { conversationId: 2, deletedBy: [person] },
    );
    await app.fill(Message, 199, () => ({ conversationId: 2 }));
    const few = await app.statements(() => hideConversation(app.serializer, 1, 1));
    expect(await app.statements(() => hideConversation(app.serializer, 2, 1))).toHaveLength(
      few.length,
    );
    expect(await app.stored('deletion', 'messageId')).toEqual(range(202));
    expect(await app.writes(() => restoreAll(app.serializer))).toHaveLength(1);
    expect(await app.stored('deletion', 'messageId')).toEqual([]);
  });
});

describe('soft deletes', () => {
  @Entity()
  class Plan extends Numbered {
    @DeleteDateColumn() deletedAt: Date;
    @OneToMany(() => Step, (step) => step.plan) steps;
    @ManyToOne(() => Step) current;
    @OneToMany(() => Watch, (watch) => watch.plan) watches;
  }
  @Entity()
  class Step extends Numbered {
    @Column() text: string;
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Plan, (plan) => plan.steps) plan;
  }
  @Entity()
  class Watch {
    @PrimaryColumn() planId: number;
    @PrimaryColumn() stepId: number;
    @DeleteDateColumn() deletedAt: Date;
    @ManyToOne(() => Plan, (plan) => plan.watches) plan;
    @ManyToOne(() => Step) step;
  }
  @Serializer(() => Step)
  class StepDto {
    @Field() id;
    @Field() text;
  }
  // Step has a @DeleteDateColumn. The DTO needs nothing more.
  @Serializer(() => Plan)
  class PlanDto {
    @Nested(() => StepDto, { owned: true }) steps!: StepDto[];
    @PrimaryKeyRelated() current!: number | null;
  }
  const app = useApp({ entities: [Plan, Step, Watch], controllers: [resource('plans', PlanDto)] });
  const deleted = async (table) => (await app.stored(table, 'deletedAt')).filter(Boolean).length;
  beforeEach(() => app.send('POST /plans', { steps: [{ text: 'Dig' }, { text: 'Plant' }] }));

  it('keep a dropped child stored, but neither shown nor linkable', async () => {
    await app.send('PATCH /plans/1', { current: 1 });
    const { body } = await app.send('PATCH /plans/1', { steps: [{ id: 2 }] });
    expect(body).toEqual({ steps: [{ id: 2, text: 'Plant' }], current: null });
    expect([await app.stored('step', 'id'), await deleted('step')]).toEqual([[1, 2], 1]);
    expect(await app.writes(() => app.send('PUT /plans/1', body))).toEqual([]);
    expect(await app.refused(() => app.send('POST /plans', { current: 1 }))).toEqual([
      'current does_not_exist',
    ]);
  });

  it('apply to a destroyed row and the rows it owns', async () => {
    expect([
      (await app.send('DELETE /plans/1')).status,
      (await app.send('GET /plans/1')).status,
    ]).toEqual([204, 404]);
    expect([await deleted('plan'), await deleted('step')]).toEqual([1, 2]);
  });

  it('bring a join row back when its pair is linked again', async () => {
    @Serializer(() => Plan)
    class Dto {
      @PrimaryKeyRelated({ source: 'watches.step' }) watched;
    }
    for (const [watched, gone] of [
      [[1], 0],
      [[], 1],
      [[1], 0],
    ]) {
      const plan = await app.serializer.update(Dto, { id: 1 }, { watched });
      expect([await app.serializer.render(Dto, plan), await deleted('watch')]).toEqual([
        { watched },
        gone,
      ]);
    }
  });
});
