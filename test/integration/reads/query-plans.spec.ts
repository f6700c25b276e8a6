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
  DeleteDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';
import { TestApp } from '../../support/app.js';
import { IS_MYSQL } from '../../support/database.js';
import { readingLittle } from '../../support/query-plans.js';

@Entity()
class Person {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 20, unique: true }) name: string;
  @DeleteDateColumn() gone: Date;
}

@Entity()
class Topic {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 20, unique: true }) slug: string;
}

@Entity()
class Room {
  @PrimaryGeneratedColumn() id: number;
}

@Entity()
class Course {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 20, unique: true }) code: string;
  @ManyToOne(() => Person) @JoinColumn({ name: 'teacher_id' }) @Index() teacher;
  @OneToOne(() => Room) @JoinColumn({ name: 'room_id' }) room;
  @ManyToMany(() => Topic)
  @JoinTable({
    name: 'about',
    joinColumn: { name: 'course_id' },
    inverseJoinColumn: { name: 'topic_id' },
  })
  topics;
  @OneToMany(() => Lesson, (lesson) => lesson.course) lessons;
  @OneToMany(() => Seat, (seat) => seat.course) seats;
}

@Entity()
@Unique(['course', 'place'])
class Lesson {
  @PrimaryGeneratedColumn() id: number;
  @Column() place: number;
  @ManyToOne(() => Course, (course) => course.lessons, { nullable: false })
  @JoinColumn({ name: 'course_id' })
  course;
  @ManyToOne(() => Person) @JoinColumn({ name: 'speaker_id' }) @Index() speaker;
}

@Entity()
@Unique(['course', 'student'])
class Seat {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Course, (course) => course.seats, { nullable: false })
  @JoinColumn({ name: 'course_id' })
  course;
  @ManyToOne(() => Person, { nullable: false })
  @JoinColumn({ name: 'student_id' })
  @Index()
  student;
}

@Serializer(() => Person)
class PersonDto {
  @Field() id;
  @Field() name;
}

@Serializer(() => Lesson)
class LessonDto {
  @Field() id;
  @Nested(() => PersonDto) speaker;
}

@Serializer(() => Course, { scope: ({ user }) => user ?? {} })
class CourseDto {
  @Field() id;
  @Field() code;
  @Nested(() => PersonDto) teacher;
  @PrimaryKeyRelated() room;
  @SlugRelated('slug', { create: true }) topics;
  @Nested(() => LessonDto, { owned: true, position: 'place' }) lessons;
  @SlugRelated('name', { source: 'seats.student' }) students;
  @Aggregate('count', 'seats') seatCount;
}

@Controller('courses')
class Courses extends ResourceController(CourseDto, {
  filters: ['code', 'teacher.name', 'topics', 'students', 'lessons.speaker.name'],
  ordering: ['code'],
  envelope: { rows: 'results' },
  toggles: { follow: { relation: 'topics', target: () => ({ id: 77 }) } },
}) {}

@Controller('tagged')
class Tagged extends ResourceController(CourseDto, { etag: true, lookup: 'code' }) {}

@Controller('courses/:course/lessons')
class Lessons extends ResourceController(LessonDto, {
  parent: { dto: CourseDto, relation: 'course', param: 'course' },
}) {}

/** The rows of each table. The last course has as many lessons, topics and seats besides. */
const SIZE = Number(process.env.ROWS ?? 6000);
const app = new TestApp();

beforeAll(async () => {
  await app.start({
    entities: [Person, Topic, Room, Course, Lesson, Seat],
    controllers: [Courses, Tagged, Lessons],
  });
  await app.fill(Person, SIZE, (n) => ({ name: `p${n}` }));
  for (const statement of [
    'INSERT INTO topic (slug) SELECT name FROM person ORDER BY id',
    'INSERT INTO room (id) SELECT id FROM person',
    'INSERT INTO course (code, teacher_id, room_id) SELECT name, id, id FROM person ORDER BY id',
    'INSERT INTO about (course_id, topic_id) SELECT id, id FROM person',
    'INSERT INTO lesson (place, course_id, speaker_id) SELECT id, id, id FROM person ORDER BY id',
    'INSERT INTO seat (course_id, student_id) SELECT id, id FROM person',
    `INSERT INTO about (course_id, topic_id) SELECT ${SIZE}, id FROM person WHERE id < ${SIZE}`,
    `INSERT INTO lesson (place, course_id) SELECT id, ${SIZE} FROM person WHERE id < ${SIZE}`,
    `INSERT INTO seat (course_id, student_id) SELECT ${SIZE}, id FROM person WHERE id < ${SIZE}`,
    IS_MYSQL ? 'ANALYZE TABLE person, topic, room, course, about, lesson, seat' : 'ANALYZE',
  ])
    await app.db.query(statement);
}, 600_000);
afterAll(() => app.stop());

const LARGE = `/courses/${SIZE}?fields=id`;
const lessons = [{ speaker: 5 }, { speaker: 6 }];

it.each<any[]>(
  [
    ['GET /courses/9'],
    ['GET /courses?limit=10'],
    ['GET /courses?limit=10&ordering=-code&fields=id,teacher'],
    ['GET /courses?code=p9'],
    ['GET /courses?teacher.name=p9'],
    ['GET /courses?topics=p9&fields=id'],
    ['GET /courses?students=p9&fields=id'],
    ['GET /courses?lessons.speaker.name=p9'],
    ['GET /courses', undefined, { teacher: { name: 'p9' } }],
    ['GET /courses/9', undefined, { teacher: { name: 'p9' } }],
    ['GET /courses?fields=id', undefined, { seats: { student: { id: 9 } } }],
    ['GET /courses?fields=id', undefined, { topics: { slug: 'p9' } }],
    ['GET /courses/9', undefined, { seats: { student: { id: 9 } } }],
    ['PATCH /courses/9', { teacher: 9 }, { topics: { slug: 'p9' } }],
    ['GET /tagged/p9'],
    ['GET /courses/9/lessons'],
    [`GET /courses/${SIZE}/lessons/${SIZE}`],
    [
      'POST /courses',
      { code: 'new', teacher: 9, topics: ['p1', 'new'], students: ['p2'], lessons },
    ],
    ['PATCH /courses/10', { code: 'other', teacher: 11 }],
    ['PATCH /courses/11', { room: null }],
    ['PATCH /courses/12', { room: 11 }],
    ['PATCH /courses/13', { topics: ['p1', 'p2'], students: ['p3', 'p4'], lessons }],
    ['PATCH /courses/14', { lessons: [...lessons, { id: 14 }] }],
    ['PATCH /tagged/p15', { teacher: 3 }],
    ['DELETE /courses/16'],
    [`PATCH ${LARGE}`, { code: 'large' }],
    [`PATCH ${LARGE}`, { topics: { add: ['newer'], remove: ['p1', 'p2'] } }],
    [`PATCH ${LARGE}`, { students: { remove: ['p1', 'p2'] } }],
    [`PATCH ${LARGE}`, { students: { add: ['p1', 'p3'] } }],
    [`PATCH ${LARGE}`, { lessons: { add: lessons } }],
    [`PATCH ${LARGE}`, { lessons: { remove: [SIZE] } }],
    [`DELETE /courses/${SIZE}/follow?fields=id`],
    [`POST /courses/${SIZE}/follow?fields=id`],
    ['DELETE /courses/17/lessons/17'],
  ].map(([line, body, scope]) => [line, body, scope]),
)('%s %j visits few rows in the scope %j', async (line, body, scope) => {
  const { result } = await readingLittle(app, SIZE, () => app.send(line, body, { as: scope }));
  expect([200, 201, 204]).toContain(result.status);
});
