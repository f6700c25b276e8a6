import { Field, Nested, Policy, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { resource } from '../../support/recipes.js';

const ofUser = ({ user }: any) => ({ org: user?.org });

@Policy({ scope: ofUser, set: ofUser })
@Entity()
@Unique(['org', 'slug'])
class Course {
  @PrimaryGeneratedColumn() id: number;
  @Column('int') org: number;
  @Column('varchar', { length: 20 }) slug: string;
  @OneToMany(() => Unit, (unit) => unit.course) units;
}

@Entity()
class Unit {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Course, (course) => course.units, { nullable: false }) course;
  @OneToMany(() => Lesson, (lesson) => lesson.unit) lessons;
}

@Entity()
class Lesson {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 20 }) title: string;
  @ManyToOne(() => Unit, (unit) => unit.lessons, { nullable: false }) unit;
}

@Serializer(() => Lesson)
class LessonDto {
  @Field() id;
  @Field() title;
}

@Serializer(() => Unit)
class UnitDto {
  @Field() id;
  @Nested(() => LessonDto, { owned: true }) lessons;
}

@Serializer(() => Course)
class CourseDto {
  @Field() id;
  @Field() slug;
  @Nested(() => UnitDto, { owned: true }) units;
}

const app = useApp({
  entities: [Course, Unit, Lesson],
  controllers: [
    resource('courses', CourseDto, { bulk: ['update'] }),
    resource('by-slug', CourseDto, { lookup: 'slug' }),
  ],
});
const as = { org: 1 };
const lessons = (...titles: string[]) => ({ lessons: titles.map((title) => ({ title })) });
const create = async (slug: string, units: object[], user = as) =>
  (await app.send('POST /courses', { slug, units }, { as: user })).body;
/** Other databases send each statement alone. */
const expectTrips = ({ flights }, count: number) =>
  IS_POSTGRES && expect(flights).toHaveLength(count);

describe.each(['courses', 'by-slug'])('two levels of owned rows under /%s', (path) => {
  const patch = (course, units: object[]) =>
    app.flights(
      `PATCH /${path}/${path === 'courses' ? course.id : course.slug}`,
      { units },
      { as },
    );

  it("are read with the lock, and no other tenant's are", async () => {
    const theirs = await create('a', [lessons('theirs')], { org: 2 });
    const course = await create('a', [lessons('one', 'two'), lessons()]);
    const [first, second] = course.units;
    const patched = await patch(course, [
      { id: first.id, lessons: [{ id: first.lessons[1].id, title: 'kept' }] },
      { id: second.id, ...lessons('new') },
    ]);
    expect(await app.stored('lesson', 'title', 'unitId')).toEqual([
      ['kept', first.id],
      ['new', second.id],
      ['theirs', theirs.units[0].id],
    ]);
    expectTrips(patched, 2);
    const stolen = [{ id: first.id, lessons: theirs.units[0].lessons }];
    expect(await app.refused(() => patch(course, stolen))).toEqual([
      'units.0.lessons.0.id does_not_exist',
    ]);
  });

  it('keep the list of a row that sends none, and take one for a row that had none', async () => {
    const course = await create('a', [lessons('one'), lessons()]);
    const [first, second] = course.units;
    await patch(course, [{ id: first.id }, { id: second.id, ...lessons('two') }, lessons('three')]);
    expect(await app.stored('lesson', 'title')).toEqual(['one', 'three', 'two']);
  });
});

it('replaces the lists of each row of a bulk edit, whether it names its units or adds one', async () => {
  const [a, b] = [await create('a', [lessons('a')]), await create('b', [lessons('b')])];
  const unitOf = (course) => ({ id: course.units[0].id, ...lessons(`new ${course.slug}`) });
  const body = [
    { id: a.id, units: [unitOf(a)] },
    { id: b.id, units: { add: [unitOf(b)] } },
  ];
  expect((await app.send('PATCH /courses', body, { as })).status).toBe(200);
  expect(await app.stored('lesson', 'title')).toEqual(['new a', 'new b']);
});
