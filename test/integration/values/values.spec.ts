import { Field, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';

const nullable = true;

@Entity()
class Sample {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 5, default: 'x' }) text: string;
  @Column('int', { nullable }) count;
  @Column('smallint', { nullable }) small;
  @Column('bigint', { nullable }) big;
  @Column('decimal', { precision: 6, scale: 2, nullable }) money;
  @Column('decimal', { precision: 6, scale: 2, nullable }) amount;
  @Column('double precision', { nullable }) ratio;
  @Column('boolean', { nullable }) flag;
  @Column('date', { nullable }) day;
  @Column('time', { nullable }) clock;
  @Column({ type: Date, nullable, ...(IS_MYSQL && { precision: 3 }) }) moment;
  @Column('uuid', { nullable }) token;
  @Column('simple-enum', { enum: ['low', 'high'], nullable }) level;
  @Column('simple-array', { nullable }) words;
  @Column(IS_SQLITE ? 'simple-json' : 'json', { nullable }) data;
  @Column(IS_POSTGRES ? 'bytea' : 'blob', { nullable }) bytes;
}

@Serializer(() => Sample)
class SampleDto {
  @Field() id;
  @Field() text;
  @Field() count;
  @Field() small;
  @Field() big;
  @Field() money;
  @Field() amount: number;
  @Field() ratio;
  @Field() flag;
  @Field() day;
  @Field() clock;
  @Field() moment;
  @Field() token;
  @Field() level;
  @Field() words;
  @Field() data;
  @Field() bytes;
}

const app = useApp({ entities: [Sample] });
const UUID = '0b7e1c1e-5d0a-4c5e-9f3b-2a6d8e4f1c70';

const ACCEPTED: [string, unknown, unknown][] = [
  ['text', '5', '5'],
  ['text', ' a ', ' a '],
  ['text', '🌊🌊🌊🌊🌊', '🌊🌊🌊🌊🌊'],
  ['text', 'cafe\u0301', 'cafe\u0301'],
  ['text', '\ufa19', '\ufa19'],
  ['text', "'?$1\\", "'?$1\\"],
  ['count', '5', 5],
  ['count', ' 5 ', 5],
  ['count', '5.0', 5],
  ['count', -2147483648, -2147483648],
  ['big', 5, '5'],
  ['big', '9223372036854775807', '9223372036854775807'],
  ['money', 12.5, '12.50'],
  ['money', '-0.10', '-0.10'],
  ['money', '1e3', '1000.00'],
  ['amount', '12.50', 12.5],
  ['ratio', '0.1', 0.1],
  ...[true, 1, 'YES', 'On', 'true'].map((sent): any => ['flag', sent, true]),
  ...[false, 0, 'no', 'OFF', '0'].map((sent): any => ['flag', sent, false]),
  ['day', '2015-12-1', '2015-12-01'],
  ['day', '2024-02-29', '2024-02-29'],
  ['clock', '9:30', '09:30:00'],
  ['moment', '2027-03-01T09:30', '2027-03-01T09:30:00.000Z'],
  ['moment', '2027-03-01 09:30:15.250+02:00', '2027-03-01T07:30:15.250Z'],
  ['token', UUID.toUpperCase(), UUID],
  ['level', 'high', 'high'],
  ['words', ['a', 'b'], ['a', 'b']],
  ['data', { a: [1, { b: null }] }, { a: [1, { b: null }] }],
  ['bytes', 'AAEC/w==', 'AAEC/w=='],
];

it.each(ACCEPTED)(
  'reads %s from %j, and shows it the same from any source',
  async (name, sent, shown) => {
    const created = await app.serializer.create(SampleDto, { [name]: sent });
    const json = await app.serializer.render(SampleDto, created);
    expect(json[name]).toEqual(shown);
    expect(await app.serializer.render(SampleDto, { id: created.id })).toEqual(json);
    expect(
      await app.serializer.render(SampleDto, await app.db.findOneBy(Sample, { id: created.id })),
    ).toEqual(json);
    expect(await app.writes(() => app.serializer.update(SampleDto, created, json))).toEqual([]);
    expect(
      await app.writes(() => app.serializer.update(SampleDto, created, { [name]: sent })),
    ).toEqual([]);
  },
);

it.each([
  ['text', 5, 'invalid'],
  ['text', null, 'null'],
  ['text', 'sixsix', 'max_length'],
  ['text', 'a\0', 'invalid'],
  ['text', '\ud800', 'invalid'],
  ['text', { toString: 1 }, 'invalid'],
  ['count', 1.5, 'invalid'],
  ['count', true, 'invalid'],
  ['count', '5,0', 'invalid'],
  ['count', '', 'invalid'],
  ['count', '0x10', 'invalid'],
  ['count', [5], 'invalid'],
  ['count', 2147483648, 'out_of_range'],
  ['small', 40000, 'out_of_range'],
  ['big', 2 ** 53, 'invalid'],
  ['big', '9223372036854775808', 'out_of_range'],
  ['money', '1.234', 'invalid'],
  ['money', 10000, 'out_of_range'],
  ['money', 'NaN', 'invalid'],
  ['ratio', '1e999', 'out_of_range'],
  ['flag', 2, 'invalid'],
  ['day', '01/02/2026', 'invalid'],
  ['day', '2026-02-30', 'invalid'],
  ['day', '0001-01-01', 'out_of_range'],
  ['clock', '24:00', 'invalid'],
  ['moment', '2026-02-30T00:00Z', 'invalid'],
  ['moment', '2026-01-01T00:00+99:00', 'invalid'],
  ['moment', 1700000000, 'invalid'],
  ['token', 'abc', 'invalid'],
  ['level', 'LOW', 'invalid_choice'],
  ['words', 'a', 'invalid'],
  ['data', { a: 'x\0' }, 'invalid'],
  ['data', JSON.parse('{"__proto__":{}}'), 'invalid'],
  ['bytes', '!', 'invalid'],
])('refuses %s from %j as %s', async (name, sent, code) => {
  expect(await app.refused(() => app.serializer.create(SampleDto, { [name]: sent }))).toEqual([
    `${name} ${code}`,
  ]);
});

it('refuses a comma in a comma-separated column, which would split the item', async () => {
  expect(
    await app.refused(() => app.serializer.create(SampleDto, { words: ['a', 'b,c'] })),
  ).toEqual(['words.1 invalid']);
});

it('clears a nullable field with null, and leaves an absent one alone', async () => {
  const row = await app.serializer.create(SampleDto, { count: 1, small: 2 });
  await app.serializer.update(SampleDto, row, { count: null });
  expect(await app.stored('sample', 'count', 'small', 'text')).toEqual([[null, 2, 'x']]);
});

it('takes back a stored value that it would refuse as new', async () => {
  const [row] = await app.seed(Sample, { text: 'e\u0301\uFFFD', day: '0999-01-01' });
  const json = await app.serializer.render(SampleDto, row);
  expect(await app.writes(() => app.serializer.update(SampleDto, row, json))).toEqual([]);
});

it('writes different columns of every type for many rows in one statement', async () => {
  const rows = await app.serializer.create(
    SampleDto,
    ACCEPTED.map(() => ({})),
  );
  @Serializer(() => Sample, {
    beforeSave: (row) => void Object.assign(row, wanted[row.id - 1]),
  })
  class Spreading extends SampleDto {}
  const wanted: object[] = [];
  for (const [name, sent] of ACCEPTED)
    wanted.push(await app.serializer.validate(SampleDto, { [name]: sent }));
  expect(
    await app.writes(() => app.serializer.updateMany(Spreading, {}, { small: 1 })),
  ).toHaveLength(1);
  const json = await app.serializer.render(
    SampleDto,
    rows.map(({ id }) => ({ id })),
  );
  expect(json.map((row, index) => row[ACCEPTED[index][0]])).toEqual(
    ACCEPTED.map(([, , shown]) => shown),
  );
  expect(json[0]).toMatchObject({ count: null, data: null, small: 1 });
});
