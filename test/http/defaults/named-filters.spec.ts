import {
  Field,
  HiddenFor,
  Nested,
  PrimaryKeyRelated,
  ReadOnly,
  Serializer,
  SlugRelated,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import { useApp } from '../../support/app.js';
import { Numbered, resource } from '../../support/recipes.js';

@Entity()
class Ticket extends Numbered {
  @Column() title: string;
  @Column({ default: false }) flag: boolean;
  @Column({ default: 0 }) cost: number;
  @Column({ default: 0 }) rank: number;
  @OneToMany(() => Remark, (remark) => remark.ticket) remarks: Remark[];
  @Column({ nullable: true }) originalId: number;
  @ManyToOne(() => Ticket) original: Ticket;
}

@Entity()
class Remark extends Numbered {
  @Column() text: string;
  @Column({ default: '' }) secret: string;
  @Column({ default: false }) isInternal: boolean;
  @ManyToOne(() => Ticket, (ticket) => ticket.remarks) ticket: any;
}

const staffOnly = HiddenFor(({ user }) => !user?.isStaff);
const staff = { as: { id: 1, isStaff: true } };

@Serializer(() => Remark, { scope: () => ({ isInternal: false }) })
class RemarkDto {
  @Field() text: string;
  @Field() @staffOnly secret: string;
}

@Serializer(() => Ticket)
class TicketDto {
  @Field() title: string;
  @Field() @staffOnly flag: boolean;
  @PrimaryKeyRelated() @staffOnly original: number;
  @Field({ source: 'cost' }) @staffOnly price: number;
  @SlugRelated('text', { source: 'remarks', serializer: 'unscoped' })
  @ReadOnly()
  @staffOnly
  all: string[];
  @Nested(() => RemarkDto, { source: 'remarks' }) @ReadOnly() open: RemarkDto[];
}

const app = useApp({
  entities: [Ticket, Remark],
  controllers: [
    resource('tickets', TicketDto, {
      filters: [
        'title',
        {
          flag: 'flag',
          cheap: { path: 'price', op: 'lte' },
          cost: 'cost',
          rank: 'rank',
          of: 'originalId',
        },
        { said: 'remarks.text', secret: 'remarks.secret' },
        { flagged: { type: Boolean, where: (flag) => ({ flag }) } },
      ],
    }),
  ],
});

beforeEach(async () => {
  const [ticket] = await app.seed(
    Ticket,
    { title: 'a', flag: true, cost: 5, rank: 1 },
    { title: 'b', cost: 9 },
  );
  await app.db.update(Ticket, 1, { originalId: 2 });
  await app.seed(
    Remark,
    { ticket, text: 'open', secret: 's' },
    { ticket, text: 'inner', isInternal: true },
  );
});

const titles = async (query: string, sending?: object) =>
  (await app.send(`GET /tickets?${query}`, undefined, sending)).body.results.map(
    ({ title }) => title,
  );

describe('a named filter', () => {
  it.each(['flag=true', 'flag__ne=false', 'cheap=5', 'cost=5', 'secret=s', 'of=2'])(
    'obeys the hidden field behind %s',
    async (query) => {
      const name = query.split('=')[0];
      expect(await app.refused(() => app.send(`GET /tickets?${query}`))).toEqual([
        `${name} unknown_field`,
      ]);
      expect(await titles(query, staff)).toEqual(['a']);
    },
  );

  it.each(['title=a', 'rank=1', 'flagged=true'])('serves %s to anyone', async (query) => {
    expect(await titles(query)).toEqual(['a']);
  });

  it('takes the scope of a field that this user sees', async () => {
    expect(await titles('said=open')).toEqual(['a']);
    expect(await titles('said=inner')).toEqual([]);
    expect(await titles('said=inner', staff)).toEqual(['a']);
  });
});
