import {
  Field,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  WriteOnly,
} from 'nestjs-relational-serializer';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { dump } from '../../support/database.js';
import { dtoOf } from '../../support/dtos.js';
import { brief } from '../../support/http.js';
import { Numbered, resource } from '../../support/recipes.js';

// Which DTOs a freeze is about, where fields name some and not others.
@Entity('badge')
class Badge extends Numbered {
  @Column({ default: false }) isLocked: boolean;
  @Column({ default: '' }) text: string;
  @Column({ type: 'simple-json', nullable: true }) look: any;
}

@Entity('team')
class Team extends Numbered {
  @Column({ default: false }) isLocked: boolean;
  @Column({ default: '' }) motto: string;
  @Column({ default: '' }) colour: string;
  @OneToMany(() => Player, (player) => player.team) players: any[];
  @OneToMany(() => Key, (key) => key.team) keys: any[];
  @OneToMany(() => Coach, (coach) => coach.team) coaches: any[];
  @OneToMany(() => Fan, (fan) => fan.team) fans: any[];
  @ManyToMany(() => Sponsor, (sponsor) => sponsor.teams) @JoinTable() sponsors: any[];
  @OneToOne(() => Badge) @JoinColumn() badge: any;
  @OneToOne(() => Badge) @JoinColumn() flag: any;
}

@Entity('player')
class Player extends Numbered {
  @Column({ default: '' }) name: string;
  @ManyToOne(() => Team, (team) => team.players) team: any;
}

@Entity('key')
class Key extends Numbered {
  @Column({ default: '' }) code: string;
  @ManyToOne(() => Team, (team) => team.keys) team: any;
}

@Entity('coach')
class Coach extends Numbered {
  @Column({ default: false }) isLocked: boolean;
  @ManyToOne(() => Team, (team) => team.coaches) team: any;
}

@Entity('fan')
class Fan extends Numbered {
  @Column({ default: false }) isLocked: boolean;
  @ManyToOne(() => Team, (team) => team.fans) team: any;
}

@Entity('sponsor')
class Sponsor extends Numbered {
  @ManyToMany(() => Team, (team) => team.sponsors) teams: any[];
}

const isLocked = (_, row) => row.isLocked;
const never = (_, row) => row.id < 0;
const id = () => ({ id: Field() });
const [BriefTeamDto, BriefCoachDto, BriefSponsorDto] = [Team, Coach, Sponsor].map((entity) =>
  dtoOf(entity, id()),
);
const KeyDto = dtoOf(Key, { ...id(), code: [Field(), WriteOnly()] });
const BadgeDto = dtoOf(Badge, {
  text: Field(),
  ink: [Field({ source: 'look.ink', type: String }), ReadOnly(isLocked)],
});

class StyleDto {
  @Field() @ReadOnly(never) motto;
  @Field() colour;
  @PrimaryKeyRelated({ reassign: true }) @ReadOnly(never) players;
}

const TeamDto = dtoOf(
  Team,
  {
    style: [Nested(() => StyleDto, { source: '.' }), ReadOnly(never, isLocked)],
    keys: [Nested(() => KeyDto, { owned: true }), ReadOnly(isLocked)],
    sponsors: [Nested(() => BriefSponsorDto), ReadOnly(isLocked)],
    flag: [Nested(() => BadgeDto, { owned: true }), ReadOnly(isLocked)],
    flagText: Field({ source: 'flag.text' }),
    ink: Field({ source: 'badge.look.ink', type: String }),
    paper: Field({ source: 'badge.look.paper', type: String }),
    coaches: Nested(() => BriefCoachDto),
    fans: PrimaryKeyRelated(),
  },
  { allow: ({ user }) => !user },
);
dtoOf(Coach, { team: [Nested(() => TeamDto), ReadOnly(isLocked)] });
dtoOf(Fan, { team: [Nested(() => BriefTeamDto), ReadOnly(isLocked)] });
const toTeam = (name: string, serializer?) => ({
  ...id(),
  [name]: PrimaryKeyRelated({ serializer }),
});

const app = useApp({
  entities: [Badge, Team, Player, Key, Coach, Fan, Sponsor],
  controllers: [
    resource('teams', TeamDto),
    resource('players', dtoOf(Player, { ...toTeam('team'), name: Field() })),
    resource('keys', dtoOf(Key, toTeam('team'))),
    resource(
      'named/keys',
      dtoOf(
        Key,
        toTeam('team', () => TeamDto),
      ),
    ),
    resource(
      'office/keys',
      dtoOf(
        Key,
        toTeam('team', () => BriefTeamDto),
      ),
    ),
    resource('sponsors', dtoOf(Sponsor, toTeam('teams'))),
    resource(
      'office/sponsors',
      dtoOf(
        Sponsor,
        toTeam('teams', () => BriefTeamDto),
      ),
    ),
  ],
});

beforeEach(async () => {
  const badge = (await app.seed(Badge, { isLocked: true, look: { ink: 'red' } }))[0];
  const [team, open] = await app.seed(Team, { isLocked: true }, { badge });
  await app.seed(Player, { team });
  await app.seed(Key, { team, code: 'right' });
  await app.seed(Sponsor, {});
  for (const entity of [Coach, Fan]) await app.seed<object>(entity, { team: open, isLocked: true });
});

it.each<[string, unknown, string]>([
  ['PATCH /players/1', { name: 'new', team: 2 }, '400 team'],
  ['DELETE /players/1', undefined, '409'],
  ['POST /teams', { style: { players: [1] } }, '400 style.players'],
  ['PATCH /teams/1', { style: { motto: '', colour: 'new' } }, '400 style'],
  ['PATCH /teams/1', { keys: [{ id: 1, code: 'right' }] }, '400 keys'],
  ['PATCH /teams/1', { flagText: 'new' }, '400 flagText'],
  ['PATCH /teams/2', { ink: 'blue' }, '400 ink'],
  ['PATCH /teams/2', { coaches: { remove: [1] } }, '400 coaches'],
  ['PATCH /teams/2', { fans: [] }, '400 fans'],
  ['POST /keys', { team: 1 }, '400 team'],
  ['PATCH /named/keys/1', { team: 2 }, '400 team'],
  ['PATCH /sponsors/1', { teams: [1] }, '400 teams'],
])('refuses %s with %j', async (line, body, answer) => {
  const { status, body: refusal } = await app.unchanging(() => app.send(line, body));
  expect([status, ...brief(refusal.issues ?? [])].join(' ')).toBe(`${answer} read_only`);
});

it.each<[string, unknown]>([
  ['PATCH /players/1', { name: 'new', team: 1 }],
  ['PATCH /teams/2', { paper: 'white' }],
  ['PATCH /office/keys/1', { team: 2 }],
  ['PATCH /office/sponsors/1', { teams: [1] }],
])('lets %s with %j through', async (line, body) => {
  const before = await dump(app.dataSource);
  expect((await app.send(line, body)).status).toBe(200);
  expect(await dump(app.dataSource)).not.toEqual(before);
});

it('does not tell a user who may not write the row what is frozen', async () => {
  expect((await app.send('PATCH /teams/1', { keys: [] }, { as: { id: 1 } })).status).toBe(403);
});

describe('a freeze through a join entity', () => {
  @Entity('club')
  class Club extends Numbered {
    @Column({ default: true }) isLocked: boolean;
    @OneToMany(() => Seat, (seat) => seat.club) seats: any[];
  }
  @Entity('guest')
  class Guest extends Numbered {}
  @Entity('seat')
  class Seat extends Numbered {
    @Column({ default: '' }) note: string;
    @ManyToOne(() => Club, (club) => club.seats) club: any;
    @ManyToOne(() => Guest) guest: any;
  }
  const GuestDto = dtoOf(Guest, id());
  const SeatDto = dtoOf(Seat, { ...toTeam('guest'), note: Field() });
  const ClubDto = dtoOf(Club, {
    guests: [
      Nested(() => GuestDto, { source: 'seats.guest', serializer: () => SeatDto }),
      ReadOnly(isLocked, { reject: false }),
    ],
    firsts: PrimaryKeyRelated({ source: 'seats.guest', filter: () => ({ id: 1 }) }),
  });
  const other = useApp({
    entities: [Club, Guest, Seat],
    controllers: [resource('clubs', ClubDto), resource('seats', SeatDto)],
  });

  it('keeps both keys of a join row, from a filtered field too, and leaves its other columns free', async () => {
    const [guest] = await other.seed(Guest, {}, {});
    await other.seed(Seat, { club: (await other.seed(Club, {}))[0], guest });
    await other.unchanging(async () => {
      expect((await other.send('PATCH /seats/1', { guest: 2 })).status).toBe(409);
      expect((await other.send('PATCH /clubs/1', { firsts: [] })).status).toBe(400);
    });
    expect((await other.send('PATCH /seats/1', { note: 'aisle' })).status).toBe(200);
  });
});
