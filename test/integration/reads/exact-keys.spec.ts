import { Controller } from '@nestjs/common';
import {
  Field,
  Nested,
  PrimaryKeyRelated,
  ResourceController,
  Serializer,
  SerializerConfigError,
} from 'nestjs-relational-serializer';
import { defaults } from 'pg';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { DRIVER_SETTINGS } from '../../support/driver-settings.js';

@Entity()
class Event {
  @PrimaryColumn('bigint') id: string;
  @Column({ default: '' }) name: string;
  @Column('decimal', { precision: 30, scale: 18, default: 0 }) price: string;
  @Column('bigint', { default: 0 }) views: string;
  @ManyToOne(() => Event, (event) => event.effects) cause;
  @OneToMany(() => Event, (event) => event.cause) effects;
}

/** SQLite has no table of sequences to reset until some key is generated. */
@Entity()
class Counter {
  @PrimaryGeneratedColumn() id: number;
}

@Serializer(() => Event)
class EventDto {
  @Field() id;
  @Field() name;
  @Field() price;
  @PrimaryKeyRelated() cause;
  @Nested(() => EventDto, { pick: ['id'] }) effects;
}

@Controller('events')
class Events extends ResourceController(EventDto, {
  ordering: ['price'],
  paging: { style: 'cursor' },
}) {}

@Serializer(() => Event)
class FiguresDto {
  @Field() id;
  @Field() price;
  @Field() views;
  @Nested(() => FiguresDto, { pick: ['id', 'price', 'views'], owned: true }) effects;
}

@Controller('figures')
class Figures extends ResourceController(FiguresDto, { etag: true }) {}

const [EVEN, ODD] = ['9007199254740992', '9007199254740993'];
const SETTINGS = { ...DRIVER_SETTINGS, ...(IS_POSTGRES && { parseInt8: { parseInt8: true } }) };

afterAll(() => void (defaults.parseInt8 = false));

describe.each(Object.keys(SETTINGS))('keys past the range of a float, with %s', (setting) => {
  const app = useApp({
    entities: [Event, Counter],
    controllers: [Events, Figures],
    options: { secret: 'a secret that is long enough to be one' },
    orm: SETTINGS[setting],
  });
  const stored = async () => {
    const id = `CAST(id AS ${IS_MYSQL ? 'CHAR' : 'TEXT'})`;
    const rows = await app.db.query(`SELECT ${id} AS t, name FROM event ORDER BY id`);
    return rows.map(({ t, name }) => `${t} ${name}`);
  };
  beforeEach(async () => {
    await app.send('POST /events', { id: EVEN, name: 'even' });
    await app.send('POST /events', { id: ODD, name: 'odd' });
  });

  it('name the right row in a URL and in a body', async () => {
    const { body } = await app.send('POST /events', { id: '1', cause: ODD, price: 19.99 });
    expect(body).toMatchObject({ cause: ODD, price: '19.990000000000000000' });
    expect((await app.send('GET /events')).body.results).toMatchObject([
      body,
      { id: EVEN, effects: [] },
      { id: ODD, effects: [{ id: '1' }] },
    ]);
    await app.send('DELETE /events/1');
    await app.send(`PATCH /events/${ODD}`, { name: 'new' });
    expect(await stored()).toEqual([`${EVEN} even`, `${ODD} new`]);
    expect((await app.send(`DELETE /events/${ODD}`)).status).toBe(204);
    expect(await stored()).toEqual([`${EVEN} even`]);
  });

  it('are refused once they have been rounded', async () => {
    const rounded = { id: Number(ODD) };
    const update = app.serializer.update(EventDto, rounded, { name: 'new' });
    await expect(update).rejects.toMatchObject({ status: 404 });
    expect(await stored()).toEqual([`${EVEN} even`, `${ODD} odd`]);
    await expect(app.serializer.render(EventDto, rounded)).rejects.toThrow(SerializerConfigError);
  });

  it('are compared by their stored digits in a write', async () => {
    const [long, short] = [
      { price: IS_SQLITE ? '1.500000000000000000' : '1.000000000000000001', views: ODD },
      { price: '1.000000000000000000', views: EVEN },
    ];
    const path = `/figures/${EVEN}`;
    const tags = new Set();
    await app.send(`PATCH /events/${ODD}`, { cause: EVEN });
    for (const [own, child] of [
      [long, long],
      [short, long],
      [short, short],
    ]) {
      const body = { id: EVEN, ...own, effects: [{ id: ODD, ...child }] };
      const written = await app.send(`PATCH ${path}`, body);
      const read = await app.send(`GET ${path}`);
      expect([written.body, read.body]).toEqual([body, body]);
      expect(written.headers.etag).toBe(read.headers.etag);
      expect(await app.writes(() => app.send(`PUT ${path}`, body))).toEqual([]);
      tags.add(read.headers.etag);
    }
    expect(tags.size).toBe(3);
  });

  if (!IS_SQLITE)
    it('lead a cursor past decimals that differ in their last digit', async () => {
      await app.send(`PATCH /events/${EVEN}`, { price: '1.000000000000000002' });
      await app.send(`PATCH /events/${ODD}`, { price: '1.000000000000000001' });
      const { body } = await app.send('GET /events?ordering=price&limit=1');
      expect(body.results).toMatchObject([{ id: ODD }]);
      expect((await app.send(`GET ${body.next}`)).body.results).toMatchObject([{ id: EVEN }]);
    });
});
