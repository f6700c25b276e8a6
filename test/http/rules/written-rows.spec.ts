import {
  Computed,
  Field,
  HiddenFor,
  Nested,
  Policy,
  Serializer,
  Upload,
} from 'nestjs-relational-serializer';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
} from 'typeorm';
import { useApp } from '../../support/app.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity('person')
@Policy({ scope: ({ user }: any) => ({ orgId: user?.orgId }) })
class Person extends Numbered {
  @Column() orgId: number;
}

@Entity('deal')
class Deal extends Numbered {
  @Column({ default: false }) isSecret: boolean;
  @Column({ type: 'int', nullable: true }) leadId: number;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Person) lead: any;
  @ManyToMany(() => Person) @JoinTable({ name: 'deal_fan' }) fans: any[];
  @OneToMany(() => Memo, (memo) => memo.deal) memos: any[];
  @OneToMany(() => Vote, (vote) => vote.deal) votes: any[];
}

@Entity('memo')
class Memo extends Numbered {
  @Column({ default: 'text' }) text: string;
  @DeleteDateColumn() deletedAt: Date;
  @ManyToOne(() => Deal, (deal) => deal.memos) deal: any;
}

@Entity('vote')
class Vote extends Numbered {
  @Column({ default: '' }) file: string;
  @ManyToOne(() => Deal, (deal) => deal.votes) deal: any;
  @ManyToOne(() => Person) person: any;
}

@Serializer()
class LeadInput {
  @Field() lead: number;
}

const heard: unknown[] = [];
let beforeSave: (deal) => unknown;

const DealDto = dtoOf(
  Deal,
  { id: Field() },
  {
    beforeSave: (deal) => void beforeSave(deal),
    actions: {
      assign: {
        input: () => LeadInput,
        run: (deal, _, { lead }) => void (deal.lead = { id: lead }),
      },
    },
  },
);
const needs = ['deal'];
const MemoDto = dtoOf(
  Memo,
  {
    text: [Field(), HiddenFor((_, memo: any) => memo.deal?.isSecret, { needs })],
    hasDeal: Computed((memo: any) => memo.deal !== null, { needs }),
    deal: Nested(() => DealDto),
  },
  { needs, allow: (_, memo) => memo.deal.id > 0 },
);
dtoOf(Vote, {}, { beforeDelete: ({ id, file }) => file !== 'keep' && void heard.push(id) });
dtoOf(Vote, { file: Upload({ maxBytes: 9, store: () => '', remove: (name) => heard.push(name) }) });

const app = useApp({
  entities: [Person, Deal, Memo, Vote],
  controllers: [
    resource('deals', DealDto, {
      toggles: { vote: { relation: 'votes.person', target: () => 1 } },
    }),
    resource('memos', MemoDto, { trash: true }),
    resource('votes', dtoOf(Vote, { id: Field() })),
  ],
});
const user: any = { id: 1, orgId: 1 };
const send = (line: string, body?: unknown) => app.send(line, body, { as: user });
let theirs: Person;

beforeEach(async () => {
  [, theirs] = await app.seed(Person, { orgId: 1 }, { orgId: 2 });
  await app.seed(Deal, { isSecret: true });
  beforeSave = () => undefined;
  heard.length = 0;
});

describe("a foreign key to another tenant's row", () => {
  it('looks missing to an action', async () => {
    const assign = (lead: number) => app.unchanging(() => send('POST /deals/1/assign', { lead }));
    const hidden = await assign(2);
    expect([hidden.status, hidden.body]).toEqual([400, (await assign(99)).body]);
    expect((await send('POST /deals/1/assign', { lead: 1 })).status).toBe(200);
    expect(await app.stored('deal', 'leadId')).toEqual([1]);
  });

  it.each<[string, () => object]>([
    ['a hook that sets the column', () => ((beforeSave = (deal) => (deal.leadId = 2)), {})],
    ['a hook that sets the relation', () => ((beforeSave = (deal) => (deal.lead = theirs)), {})],
    ['a hook that sets a bare key', () => ((beforeSave = (deal) => (deal.lead = 2)), {})],
    ['an entity in `set`', () => ({ lead: theirs })],
    ['a list of entities in `set`', () => ({ fans: [theirs] })],
  ])('is refused from %s, unless the call is `system`', async (_, prepare) => {
    const set: any = prepare();
    expect(await app.refused(() => app.serializer.create(DealDto, {}, { user, set }))).toEqual([
      expect.stringContaining('does_not_exist'),
    ]);
    await app.serializer.create(DealDto, {}, { user, set, system: true });
    expect([
      ...(await app.stored('deal', 'leadId')),
      ...(await app.stored('deal_fan', 'personId')),
    ]).toContain(2);
  });
});

it('shows a rule the deleted row that it needs, and the response none', async () => {
  await app.seed(Memo, { deal: { id: 1 } }, { deal: { id: 1 }, deletedAt: new Date(0) });
  await app.db.softDelete(Deal, 1);
  const shown = { hasDeal: false, deal: null };
  expect((await send('GET /memos')).body.results).toEqual([shown]);
  expect((await send('GET /memos/trash')).body.results).toEqual([shown]);
  expect(await send('POST /memos/2/restore')).toMatchObject({ status: 200, body: shown });
  const saved = await app.serializer.update(MemoDto, { id: 1 }, {}, { partial: true });
  expect(await app.serializer.render(MemoDto, saved, { useLoaded: true })).toEqual(shown);
});

it.each([
  ['DELETE /deals/1/vote', [1, 'scan']],
  ['DELETE /votes/1', ['scan']],
])('tells the other DTOs of a row that %s deletes', async (line, expected) => {
  await app.seed(Vote, { deal: { id: 1 }, person: { id: 1 }, file: 'scan' });
  expect((await send(line)).status).toBeLessThan(300);
  expect([await app.db.count(Vote), heard]).toEqual([0, expected]);
});

it("answers a 409 when the join DTO's `beforeDelete` refuses a toggle", async () => {
  await app.seed(Vote, { deal: { id: 1 }, person: { id: 1 }, file: 'keep' });
  expect((await app.unchanging(() => send('DELETE /deals/1/vote'))).status).toBe(409);
});
