import { Field, Nested, SlugRelated } from 'nestjs-relational-serializer';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { useApp } from '../../support/app.js';
import { IS_POSTGRES, IS_SQLITE } from '../../support/database.js';
import { dtoOf } from '../../support/dtos.js';
import { Numbered } from '../../support/recipes.js';

/** A text column that ignores case. MySQL's default collation does. */
const CASELESS: any = IS_POSTGRES
  ? { type: 'citext' }
  : { type: 'varchar', length: 20, collation: IS_SQLITE ? 'NOCASE' : undefined };

@Entity()
class Rack extends Numbered {
  @OneToMany(() => Slot, (slot) => slot.rack) slots: Slot[];
  @OneToMany(() => Label, (label) => label.rack) labels: Label[];
}

@Entity()
class Slot {
  @PrimaryColumn(CASELESS) id: string;
  @Column({ default: '' }) note: string;
  @Column({ default: '' }) secret: string;
  @ManyToOne(() => Rack, (rack) => rack.slots) rack: Rack;
}

@Entity()
class Label extends Numbered {
  @Column(CASELESS) name: string;
  @Column({ default: '' }) secret: string;
  @ManyToOne(() => Rack, (rack) => rack.labels) rack: Rack;
}

const app = useApp({ entities: [Rack, Slot, Label] });
const SlotDto = dtoOf(Slot, { id: Field(), note: Field() });
const LabelDto = dtoOf(Label, { name: Field() });
const RackDto = dtoOf(Rack, {
  slots: Nested(() => SlotDto, { owned: true }),
  labels: Nested(() => LabelDto, { owned: true, lookup: 'name' }),
});
const SlugsDto = dtoOf(Rack, { labels: SlugRelated('name', { owned: true }) });
const patch = (dto, body) => app.serializer.update(dto, { id: 1 }, body, { partial: true });

beforeEach(async () => {
  const [rack, other] = await app.seed(Rack, {}, {});
  await app.seed(Slot, { id: 'c', secret: 'kept', rack });
  await app.seed(
    Label,
    { name: 'c', secret: 'kept', rack },
    { name: 'c', secret: 'other', rack: other },
  );
});

describe('an owned key in another case', () => {
  it.each([[[{ id: 'C', note: 'new' }]], [{ add: [{ id: 'C', note: 'new' }] }]])(
    'updates its row in %j',
    async (slots) => {
      await patch(RackDto, { slots });
      expect(await app.stored('slot', 'id', 'note', 'secret')).toEqual([['c', 'new', 'kept']]);
    },
  );

  it('keeps its row when it is bare, and removes it on request', async () => {
    await app.unchanging(() => patch(RackDto, { slots: ['C'] }));
    await patch(RackDto, { slots: { remove: ['C'] } });
    expect(await app.stored('slot', 'id')).toEqual([]);
  });

  it('is refused beside the stored spelling', async () => {
    expect(await app.refused(() => patch(RackDto, { slots: [{ id: 'c' }, { id: 'C' }] }))).toEqual([
      'slots.1.id does_not_exist',
    ]);
  });

  it.each([
    ['a lookup', RackDto, [{ name: 'C' }]],
    ['a slug', SlugsDto, ['C']],
  ])('gives %s its new spelling', async (_, dto, labels) => {
    await patch(dto, { labels });
    expect(await app.stored('label', 'id', 'name', 'secret')).toEqual([
      [1, 'C', 'kept'],
      [2, 'c', 'other'],
    ]);
  });
});
