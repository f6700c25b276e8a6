import { Field, Serializer } from 'nestjs-relational-serializer';
import { types } from 'pg';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { resource } from '../../support/recipes.js';

@Entity()
class Moment {
  @PrimaryColumn('int') id: number;
  @Column('timestamptz', { nullable: true }) at: Date;
}

@Serializer(() => Moment)
class MomentDto {
  @Field() id;
  @Field() at;
}

const STORED = [
  '2027-03-01 09:30:00Z',
  '2027-03-01 09:30:00.5Z',
  '2027-03-01 09:30:00.07Z',
  '2027-12-31 23:59:59.999999Z',
  '1969-12-31 23:59:59.0015Z',
  '1800-01-01 00:00:00Z',
  '0099-01-01 00:00:00Z',
  '0044-03-15 12:00:00Z BC',
  '12345-01-01 00:00:00Z',
  'infinity',
  null,
];

/** Parsers of an app that shifts each time, so that it shows which parser has read one. */
const getTypeParser = (oid: number) => {
  const shift = { 1082: 1, 1114: 2, 1184: 3 }[oid];
  const parse = types.getTypeParser(oid);
  return shift ? (text: string) => new Date(Number(parse(text)) + shift) : parse;
};

(IS_POSTGRES ? describe : describe.skip).each([
  ['in UTC', { options: '-c TimeZone=UTC' }],
  ['in a zone of whole hours', { options: '-c TimeZone=America/Lima' }],
  ['in a zone of half hours', { options: '-c TimeZone=Asia/Kolkata' }],
  ["with the app's own parsers", { options: '-c TimeZone=UTC', types: { getTypeParser } }],
])('an instant on PostgreSQL %s', (_, extra) => {
  const app = useApp({
    entities: [Moment],
    controllers: [resource('moments', MomentDto)],
    orm: { extra },
  });

  it.each(['timestamptz', 'timestamp', 'date'])(
    'is what TypeORM reads from a column of type %s',
    async (type) => {
      await app.db.query(`DELETE FROM moment; ALTER TABLE moment ALTER at TYPE ${type}`);
      for (const [id, at] of STORED.entries())
        await app.db.query('INSERT INTO moment VALUES ($1, $2)', [id, at]);
      const found = JSON.stringify(await app.db.find(Moment, { order: { id: 'ASC' } }));
      expect(JSON.stringify((await app.send('GET /moments')).body.results)).toBe(found);
      expect(JSON.stringify((await app.serializer.page(MomentDto)).results)).toBe(found);
    },
  );
});
