import { Field, Serializer } from 'nestjs-relational-serializer';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { resource } from '../../support/recipes.js';

@Entity()
class Bound {
  @PrimaryColumn('int') id: number;
  @Column('text') name: string;
  @Column('timestamptz') until: Date;
  @Column('timestamp', { nullable: true }) local: Date;
  @Column('float8', { nullable: true }) most: number;
  @Column('float8', { array: true }) steps: number[];
}

@Serializer(() => Bound)
class BoundDto {
  @Field() id;
  @Field() name;
  @Field() until;
  @Field() local;
  @Field() most;
  @Field() steps;
}

(IS_POSTGRES ? describe : describe.skip).each([
  ['infinity', 'Infinity'],
  ['-infinity', '-Infinity'],
  ['infinity', 'NaN'],
])('a row with the time %s and the number %s', (time, number) => {
  const app = useApp({ entities: [Bound], controllers: [resource('bounds', BoundDto)] });
  const stored = () =>
    app.db.query('SELECT name, until::text, local::text, most::text, steps::text FROM bound');
  const kept = { until: time, local: time, most: number, steps: `{1,${number}}` };

  beforeEach(async () => {
    await app.db.query('DELETE FROM bound');
    await app.db.query(
      `INSERT INTO bound (id, name, until, local, most, steps) VALUES (1, 'old', $1, $2, $3, $4)`,
      Object.values(kept),
    );
  });

  it.each(['PUT', 'PATCH'])('keeps them when a %s sends the response back', async (method) => {
    const { body } = await app.send('GET /bounds/1');
    expect(body).toMatchObject({ until: null, local: null, most: null, steps: [1, null] });
    expect((await app.send(`${method} /bounds/1`, { ...body, name: 'new' })).status).toBe(200);
    expect(await stored()).toEqual([{ ...kept, name: 'new' }]);
  });

  it('takes other values in their place', async () => {
    expect((await app.send('PATCH /bounds/1', { most: 2, steps: [1, 3] })).status).toBe(200);
    expect(await stored()).toEqual([{ ...kept, name: 'old', most: '2', steps: '{1,3}' }]);
  });
});
