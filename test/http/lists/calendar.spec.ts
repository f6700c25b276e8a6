import { DocumentBuilder } from '@nestjs/swagger';
import {
  Field,
  HiddenFor,
  Nested,
  Policy,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { createSerializerDocument } from 'nestjs-relational-serializer/openapi';
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { responseChecker } from '../../support/openapi.js';
import { Numbered, resource } from '../../support/recipes.js';

const INSTANT = IS_POSTGRES ? 'timestamptz' : 'datetime';

@Entity()
@Policy({ scope: () => ({ isHidden: false }) })
class Tag extends Numbered {
  @Column() name: string;
  @Column({ default: false }) isHidden: boolean;
}

@Entity()
class Agent extends Numbered {
  @Column() name: string;
  @Column(INSTANT, { nullable: true }) hired;
}

@Entity()
class Ticket extends Numbered {
  @Column({ default: 'open' }) status: string;
  @Column({ default: 1 }) hours: number;
  @Column(INSTANT, { nullable: true }) opened;
  @Column('date', { nullable: true }) due;
  @ManyToOne(() => Agent) assignee;
  @ManyToMany(() => Tag) @JoinTable() tags;
  @OneToMany(() => Reply, (reply) => reply.ticket) replies;
}

@Entity()
@Policy({ scope: ({ user }) => (user?.isStaff ? {} : { isInternal: false }) })
class Reply extends Numbered {
  @Column() body: string;
  @Column({ default: false }) isInternal: boolean;
  @ManyToOne(() => Ticket, (ticket) => ticket.replies) ticket;
}

@Serializer(() => Agent)
class AgentDto {
  @Field() id;
  @Field() name;
  @Field() hired;
}

@Serializer(() => Ticket)
class TicketDto {
  @Field() id;
  @Field() status;
  @Field() hours;
  @Field() opened;
  @Field() @HiddenFor(({ user }) => user?.id === 9) due;
  @Nested(() => AgentDto) assignee;
  @SlugRelated('name') tags;
}

const PERIODS = ['day', 'week', 'month', 'quarter', 'year'] as const;
const app = useApp({
  entities: [Tag, Agent, Ticket, Reply],
  controllers: [
    resource('tickets', TicketDto, {
      filters: ['opened', 'status', { since: { path: 'opened', op: 'gte' } }],
      search: ['status', 'replies.body'],
      summary: {
        all: { fn: 'count' },
        perTag: { fn: 'sum', of: 'hours', by: 'tags' },
        load: { fn: 'count', by: ['assignee.name', 'status'] },
        mixed: { fn: 'count', by: ['tags', { path: 'due', per: 'month' }] },
        hired: { fn: 'count', by: { path: 'assignee.hired', per: 'year' } },
        ...Object.fromEntries(
          PERIODS.map((per) => [per, { fn: 'count', by: { path: 'opened', per } } as const]),
        ),
      },
    }),
  ],
});
const ids = async (query: string, as?: object) =>
  (await app.send(`GET /tickets?${query}`, undefined, { as })).body.results.map(({ id }) => id);
const pairs = (groups) => groups.map(({ key, value }) => [key, value]);

describe('a bare date in a filter on an instant', () => {
  beforeEach(() =>
    app.seed(
      Ticket,
      ...['01T23:59:59', '02T00:00:00', '02T23:30:00', '03T00:00:00'].map((at) => ({
        opened: new Date(`2030-01-${at}Z`),
      })),
      {},
    ),
  );

  it.each([
    ['opened=2030-01-02', [2, 3]],
    ['opened=2030-01-01&opened=2030-01-03T00:00:00Z&opened=null', [1, 4, 5]],
    ['opened__ne=2030-01-02', [1, 4, 5]],
    ['opened__gte=2030-01-02&opened__lte=2030-01-02', [2, 3]],
    ['opened__gt=2030-01-02', [4]],
    ['opened__lt=2030-01-02', [1]],
    ['opened__lte=9999-12-31', [1, 2, 3, 4]],
    ['opened=2030-01-02&timeZone=Europe/Berlin', [1, 2]],
    ['since=2030-01-02&timeZone=America/New_York', [3, 4]],
  ])('stands for its whole day in %s', async (query, expected) => {
    expect(await ids(query)).toEqual(expected);
  });

  it('refuses a zone that there is not', async () => {
    for (const path of ['', '/summary'])
      expect(
        await app.refused(() => app.send(`GET /tickets${path}?timeZone=Mars/Olympus`)),
      ).toEqual(['timeZone invalid']);
  });
});

it.each([
  'UTC',
  'Europe/Berlin',
  'America/Santiago',
  'Pacific/Kiritimati',
  'Australia/Lord_Howe',
  'Etc/GMT+12',
])(
  'groups by periods as the calendar of %s has them, across changes of its clocks',
  async (timeZone) => {
    const instants = [
      '2026-12-30',
      '2027-03-26',
      '2027-04-01',
      '2027-09-03',
      '2027-09-29',
      '2027-10-29',
    ].flatMap((day) => range(240).map((n) => new Date(Date.parse(day) + n * 1_800_000)));
    await app.fill(Ticket, instants.length, (n) => ({ opened: instants[n - 1] }));
    await app.seed(Ticket, {});
    const { body } = await app.send(
      `GET /tickets/summary?timeZone=${encodeURIComponent(timeZone)}`,
    );
    const format = new Intl.DateTimeFormat('en-CA', { timeZone });
    const isFirst = {
      day: () => true,
      week: (day: Date) => day.getUTCDay() === 1,
      month: (day: Date) => day.getUTCDate() === 1,
      quarter: (day: Date) => day.getUTCDate() === 1 && day.getUTCMonth() % 3 === 0,
      year: (day: Date) => day.getUTCDate() === 1 && day.getUTCMonth() === 0,
    };
    for (const per of PERIODS) {
      const counts = new Map<string, number>();
      for (const instant of instants) {
        const day = new Date(format.format(instant));
        while (!isFirst[per](day)) day.setUTCDate(day.getUTCDate() - 1);
        const key = day.toISOString().slice(0, 10);
        counts.set(key, (counts.get(key) ?? 0) + 1);
      }
      expect(pairs(body[per])).toEqual([...counts, [null, 1]]);
    }
  },
);

describe('totals and search through relations', () => {
  beforeEach(async () => {
    const [bug, idea, secret] = await app.seed(
      Tag,
      { name: 'bug' },
      { name: 'idea' },
      { name: 'secret', isHidden: true },
    );
    const [assignee] = await app.seed(Agent, {
      name: 'ann',
      hired: new Date('2020-12-31T23:30:00Z'),
    });
    await app.seed(
      Ticket,
      { assignee, tags: [bug, idea, secret], hours: 1, due: '2027-02-28' },
      { assignee, tags: [bug], hours: 10, status: 'closed', due: '2027-02-01' },
      { tags: [secret], hours: 100 },
      { hours: 1000, due: '2027-03-01' },
    );
    await app.seed(
      Reply,
      { ticket: 1, body: 'printer' },
      { ticket: 2, body: 'printer', isInternal: true },
    );
  });

  it('count a row once for each related row that the user sees, and give lists of keys', async () => {
    const line = 'GET /tickets/summary?timeZone=Europe/Berlin';
    const response = await app.send(line);
    const { all, perTag, load, mixed, hired } = response.body;
    expect([all, ...[perTag, load, mixed, hired].map(pairs)]).toEqual([
      4,
      [
        ['bug', 11],
        ['idea', 1],
        [null, 1100],
      ],
      [
        [['ann', 'closed'], 1],
        [['ann', 'open'], 1],
        [[null, 'open'], 2],
      ],
      [
        [['bug', '2027-02-01'], 2],
        [['idea', '2027-02-01'], 1],
        [[null, '2027-03-01'], 1],
        [[null, null], 1],
      ],
      [
        ['2021-01-01', 2],
        [null, 2],
      ],
    ]);
    const document = createSerializerDocument(app.nest, new DocumentBuilder().build());
    responseChecker(document)(line, response);
    expect(document.paths['/tickets/summary'].get!.parameters).toContainEqual(
      expect.objectContaining({ name: 'timeZone' }),
    );
  });

  it('leave out a total with a hidden field among its keys, and have no groups for no rows', async () => {
    const { body } = await app.send('GET /tickets/summary?status=none', undefined, {
      as: { id: 9 },
    });
    expect(body).toMatchObject({ all: 0, perTag: [], load: [], week: [] });
    expect(body).not.toHaveProperty('mixed');
  });

  it('search a path that the DTO lacks within its scopes', async () => {
    expect([
      await ids('search=print'),
      await ids('search=print', { id: 1, isStaff: true }),
    ]).toEqual([[1], [1, 2]]);
  });
});
