import { Field, Serializer } from 'nestjs-relational-serializer';
import { Column, CreateDateColumn, Entity } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { bootError } from '../../support/boot.js';
import { IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { brief } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Meeting extends Numbered {
  @CreateDateColumn() createdAt: Date;
  @Column({ type: Date, nullable: true }) startsAt: Date;
}

@Serializer(() => Meeting)
class MeetingDto {
  @Field() createdAt: Date;
  @Field() startsAt: Date;
}

const HOUR = 3_600_000;
const setup = { entities: [Meeting], controllers: [resource('meetings', MeetingDto)] };
const app = useApp(setup);

it('shows a create date as the instant of the insert', async () => {
  const { body } = await app.send('POST /meetings', {});
  expect(Math.abs(Date.parse(body.createdAt) - Date.now())).toBeLessThan(HOUR / 6);
});

// SQLite has no clock but UTC, and TypeORM reads it so.
(IS_SQLITE ? it.skip : it)(
  'does not start if the driver reads another zone than the server writes',
  async () => {
    const orm = IS_POSTGRES
      ? { extra: { options: '-c timezone=Asia/Kathmandu' } }
      : { timezone: '+05:45', dateStrings: ['DATE'] };
    expect(await bootError({ ...setup, orm })).toMatch(
      /^Meeting.createdAt: .*another time zone.*UTC/,
    );
  },
);

it('stores each instant around a change of the clocks exactly, or refuses it', async () => {
  const offsetAt = (time: number) => new Date(time).getTimezoneOffset();
  const hours = range(365 * 24).map((hour) => Date.UTC(2026, 0, 1, hour));
  const changes = hours.filter((time) => offsetAt(time) !== offsetAt(time - HOUR));
  const times = [hours[0], ...changes].flatMap((time) =>
    range(12).map((n) => time + ((n - 6) * HOUR) / 2),
  );
  let refused = 0;
  for (const startsAt of times.map((time) => new Date(time).toISOString())) {
    const before = await app.db.count(Meeting);
    const { status, body } = await app.send('POST /meetings', { startsAt });
    if (status === 400) {
      expect([brief(body.issues), await app.db.count(Meeting)]).toEqual([
        ['startsAt out_of_range'],
        before,
      ]);
      refused++;
    } else {
      const [stored] = await app.db.find(Meeting, { order: { id: 'DESC' }, take: 1 });
      expect([body.startsAt, stored.startsAt.toISOString()]).toEqual([startsAt, startsAt]);
    }
  }
  // Only PostgreSQL's driver writes this column in the process's zone.
  expect(refused).toBe(IS_POSTGRES && changes.length > 0 ? 2 : 0);
});
