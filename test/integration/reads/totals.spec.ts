import {
  Aggregate,
  Field,
  Nested,
  Policy,
  ReadOnly,
  Serializer,
} from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, MoreThan, OneToMany } from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';
import { Numbered } from '../../support/recipes.js';

@Entity()
class Ledger extends Numbered {
  @OneToMany(() => Entry, (entry) => entry.ledger) entries;
}

@Entity()
@Policy({ scope: () => ({ hidden: false }) })
class Entry extends Numbered {
  @Column('decimal', { nullable: true, ...(!IS_POSTGRES && { precision: 12, scale: 4 }) }) amount;
  @Column('bigint', { default: 0 }) units;
  @Column({ default: false }) hidden: boolean;
  @ManyToOne(() => Ledger, (ledger) => ledger.entries) ledger;
}

@Serializer(() => Entry)
class EntryDto {
  @Field() id;
}

@Serializer(() => Entry, { scope: () => ({ id: MoreThan(2) }) })
class LaterEntryDto extends EntryDto {}

const ALL = { serializer: 'unscoped' } as const;

@Serializer(() => Ledger)
class TotalsDto {
  @Aggregate('sum', 'entries.amount', ALL) amount;
  @Aggregate('sum', 'entries.units', ALL) units;
  @Aggregate('count', 'entries', ALL) count;
}

const withList = (dto, options = {}) => {
  @Serializer(() => Ledger)
  class ListedDto extends TotalsDto {
    @Nested(() => dto, { ...(dto === EntryDto && ALL), ...options }) @ReadOnly() entries;
  }
  return ListedDto;
};

const AMOUNTS = [
  ['1.5', '-0.25', '100', null],
  ['-0.0001', '0.00', '-3'],
  ['0.5', '-0.5'],
  [null],
  [],
  ...(IS_POSTGRES
    ? [
        ['1e30', '1e-30', '0.1'],
        ['NaN', '1'],
        ['Infinity', '2'],
        ['Infinity', '-Infinity'],
      ]
    : []),
];

describe('a total beside the list that it is over', () => {
  const app = useApp({ entities: [Ledger, Entry] });
  const ledgers = range(AMOUNTS.length).map((id) => ({ id }));
  beforeEach(async () => {
    await app.seed(Ledger, ...ledgers.map(() => ({})));
    for (const [at, amounts] of AMOUNTS.entries()) {
      const ledger = ledgers[at];
      const shown = amounts.map((amount) => ({ amount, units: '9007199254740993', ledger }));
      await app.seed(Entry, ...shown, { amount: '7', units: '7', hidden: true, ledger });
    }
  });

  it.each([
    ['all of its rows', withList(EntryDto)],
    ['them in another order', withList(EntryDto, { orderBy: { id: 'DESC' } })],
    ['only the first', withList(EntryDto, { limit: 1 })],
    ['those that a filter leaves', withList(EntryDto, { filter: () => ({ id: 1 }) })],
    ['those in the scope of its DTO', withList(LaterEntryDto)],
  ])('is what the database gives alone, where the list shows %s', async (_, dto) => {
    const alone = await app.serializer.render(TotalsDto, ledgers);
    expect(alone[0]).toEqual({
      amount: expect.stringMatching(/^101\.25/),
      units: '36028797018963972',
      count: 4,
    });
    expect(await app.serializer.render(dto, ledgers)).toMatchObject(alone);
  });
});
