import { Field, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Moment extends Numbered {
  @Column('timestamptz') at: Date;
}

@Serializer(() => Moment)
class MomentDto {
  @Field() at;
}

(IS_POSTGRES ? describe : describe.skip).each(['UTC', 'America/Denver', 'Asia/Kathmandu'])(
  'instants in a session with the zone %s',
  (zone) => {
    const app = useApp({
      entities: [Moment],
      controllers: [resource('moments', MomentDto, { paging: { size: 1000 } })],
      orm: { extra: { options: `-c TimeZone=${zone}` } },
    });

    it('are shown as the driver reads them', async () => {
      const fractions = ['', '.1', '.29', '.057', '.9999', '.00001', '.999999'];
      const years = ['0099', '0999', '1000', '1883', '1969', '2024', '9999', '10000'];
      const texts = years.flatMap((year) =>
        range(70).map(
          (n) =>
            `${year}-${1 + (n % 12)}-${1 + (n % 28)} ${n % 24}:${n % 60}:59${fractions[n % 7]}Z`,
        ),
      );
      await app.db.query('INSERT INTO moment (at) SELECT unnest($1::timestamptz[])', [texts]);
      const stored = await app.db.query('SELECT at FROM moment ORDER BY id');
      expect(stored).toHaveLength(560);
      expect((await app.send('GET /moments')).body.results).toEqual(
        JSON.parse(JSON.stringify(stored)),
      );
    });
  },
);
