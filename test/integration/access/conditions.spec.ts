import { Field, PrimaryKeyRelated, Serializer } from 'nestjs-relational-serializer';
import {
  And,
  Any,
  ArrayContainedBy,
  ArrayContains,
  ArrayOverlap,
  Between,
  Column,
  DeleteDateColumn,
  Entity,
  Equal,
  ILike,
  In,
  IsNull,
  JoinColumn,
  JoinTable,
  JsonContains,
  LessThan,
  LessThanOrEqual,
  Like,
  ManyToMany,
  ManyToOne,
  MoreThan,
  MoreThanOrEqual,
  Not,
  OneToMany,
  OneToOne,
  Or,
  PrimaryGeneratedColumn,
  Raw,
  VirtualColumn,
} from 'typeorm';
import { range, TestApp } from '../../support/app.js';
import { IS_POSTGRES } from '../../support/database.js';

const nullable = true;
const shouting = {
  to: (text) => (typeof text === 'string' ? `!${text}` : text),
  from: (text) => text?.slice(1),
};

class Size {
  @Column('int', { nullable }) width;
}

@Entity('maker')
class Maker {
  @PrimaryGeneratedColumn() id: number;
  @Column({ unique: true }) code: number;
  @Column('varchar', { length: 9, nullable }) name;
  @DeleteDateColumn() gone: Date;
  @OneToMany(() => Item, (item) => item.maker) items;
}

@Entity('tag')
class Tag {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 9, nullable }) name;
  @DeleteDateColumn() gone: Date;
}

@Entity('item')
class Item {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar', { length: 9, nullable }) name;
  @Column('varchar', { length: 9, nullable, transformer: shouting }) shout;
  @Column('int', { nullable }) n;
  @Column(IS_POSTGRES ? 'smallint' : 'tinyint', { nullable }) tiny;
  @Column({ type: Boolean, nullable }) flag;
  @Column('bigint', { nullable }) big;
  @Column('decimal', { precision: 5, scale: 2, nullable }) price;
  @Column('date', { nullable }) day;
  @Column({ type: Date, nullable }) moment;
  @Column('simple-enum', { enum: ['a', 'b', 'c'], nullable }) level;
  @Column('simple-array', { nullable }) words;
  @Column(IS_POSTGRES ? 'jsonb' : 'simple-json', { nullable }) data;
  @Column(IS_POSTGRES ? { type: 'int', array: true, nullable } : { type: 'simple-json', nullable })
  list;
  @Column(() => Size) size;
  @VirtualColumn({
    type: 'int',
    query: (alias) => `SELECT COUNT(*) FROM part t WHERE t.item = ${alias}.id`,
  })
  partCount;
  @ManyToOne(() => Maker, (maker) => maker.items) maker;
  @ManyToOne(() => Maker) @JoinColumn({ referencedColumnName: 'code' }) seller;
  @ManyToOne(() => Item, { createForeignKeyConstraints: false }) original;
  @OneToMany(() => Part, (part) => part.item) parts;
  @OneToOne(() => Part, (part) => part.mainOf) main;
  @ManyToMany(() => Tag) @JoinTable({ name: 'link' }) tags;
}

@Entity('part')
class Part {
  @PrimaryGeneratedColumn() id: number;
  @Column('int', { nullable }) n;
  @DeleteDateColumn() gone: Date;
  @ManyToOne(() => Item, (item) => item.parts) @JoinColumn({ name: 'item' }) item;
  @OneToOne(() => Item, (item) => item.main) @JoinColumn() mainOf;
}

@Serializer(() => Item)
class ItemDto {
  @Field() id;
}

/** Random choices that are the same for the same seed. */
function chooser(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  return <T>(choices: readonly T[]): T => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return choices[Math.floor((state / 2 ** 32) * choices.length)];
  };
}

const NAMES = ['ab', 'Ab', 'b%', 'c', '1'];
const DATES = [1, 2, 3].map((day) => new Date(Date.UTC(2027, 0, day, 12)));
const STORED = {
  name: NAMES,
  shout: NAMES,
  n: [0, 1, 2, 3],
  tiny: [0, 1, 2],
  flag: [true, false],
  big: ['1', '2', '4503599627370497'],
  price: ['0.10', '1.00', '2.50'],
  day: ['2027-01-01', '2027-01-02', '2027-01-03'],
  moment: DATES,
  level: ['a', 'b', 'c'],
};
/** Operands may be of another JavaScript type than the column's values. */
const OPERANDS = {
  ...STORED,
  n: [...STORED.n, '2', ...(IS_POSTGRES ? [] : [1.5, 2 ** 40])],
  tiny: [...STORED.tiny, ...(IS_POSTGRES ? [] : [true, false])],
  flag: [true, false, 1, 0],
  big: [...STORED.big, 2],
  price: [...STORED.price, 1, 2.505],
  day: [...STORED.day, ...DATES],
  moment: [...DATES, '2027-01-02 12:00:00'],
  partCount: [0, 1, 2],
};

/** Makes a random `where`. It has no `undefined` and no `null`, whose rules are the library's own. */
function randomWhere(seed: number) {
  const pick = chooser(seed);
  let parameters = 0;
  const comparisons = [MoreThan, MoreThanOrEqual, LessThan, LessThanOrEqual];

  /** TypeORM gives a transformer the operators inside And, Or and Any, and not their values. */
  const operator = (values: unknown[], kind: string, depth: number) => {
    const value = () => pick(values);
    const some = () => range(pick([0, 1, 3])).map(value);
    const inner = () => operator(values, kind, depth - 1);
    const raw = () => {
      const name = `p${parameters++}`;
      const sql = (column) => `(${column} = :${name} OR :${name} IS NULL)`;
      return Raw(sql, { [name]: value() });
    };
    return pick<() => any>([
      () => Equal(value()),
      () => Not(value()),
      () => pick(comparisons)(value()),
      () => Between(value(), value()),
      () => In(some()),
      () => In([value(), null]),
      ...(kind === 'related' ? [] : [IsNull, raw]),
      ...(kind === 'name' || kind === 'shout'
        ? [() => pick([Like, ILike])(pick(['a%', '%B', '_', '%']))]
        : []),
      ...(IS_POSTGRES && kind !== 'shout' ? [() => Any([value(), value()])] : []),
      ...(depth > 0 && kind !== 'related' ? [() => Not(inner())] : []),
      ...(depth > 0 && kind !== 'shout' ? [() => pick([And, Or])(inner(), inner())] : []),
    ])();
  };
  const test = (values: unknown[], kind: string) =>
    pick([true, false, false, false]) ? pick(values) : operator(values, kind, 2);

  // A test on a related row never passes for NULL, since here that row has to exist.
  const related = (values: unknown[]) => test(values, 'related');
  const ids = [1, 2, 3, 99];
  const entry = (mayCount: boolean): object =>
    pick<() => object>([
      ...Object.entries(OPERANDS).map(([name, values]) => () => ({ [name]: test(values, name) })),
      () => ({ size: { width: test(STORED.n, 'width') } }),
      () => ({ words: pick([Like('%a%'), 'a,b', Not('a')]) }),
      () => ({ data: pick(['{"a":1}', Not('{"a":1}')]) }),
      () => ({ [pick(['maker', 'seller', 'original'])]: { id: related(ids) } }),
      () => ({ maker: [{ name: related(NAMES) }, { items: { n: related(STORED.n) } }] }),
      () => ({ seller: { code: related([1, 2, 3]) } }),
      () => ({ [pick(['maker', 'seller', 'original'])]: pick([IsNull(), Not(IsNull())]) }),
      () => ({ [pick(['maker', 'seller'])]: pick([In([1, 2]), Not(3), Or(IsNull(), Equal(1))]) }),
      () => ({ [pick(['parts', 'main'])]: { n: related(STORED.n), id: related(range(9)) } }),
      () => ({ tags: { name: related(NAMES) } }),
      ...(mayCount
        ? [() => ({ [pick(['parts', 'tags'])]: pick(comparisons)(pick([0, 1, 2])) })]
        : []),
      ...(IS_POSTGRES
        ? [
            () => ({ data: JsonContains({ a: pick([1, 2]) }) }),
            () => ({
              list: pick<any>([ArrayContains, ArrayContainedBy, ArrayOverlap, Equal])([1, 2]),
            }),
          ]
        : []),
    ])();
  const all = (mayCount: boolean) =>
    Object.assign({}, ...range(pick([1, 1, 2])).map(() => entry(mayCount)));
  return pick([true, false, false]) ? [all(false), all(false)] : all(true);
}

const app = new TestApp();
afterAll(() => app.stop());
beforeAll(async () => {
  await app.start({ entities: [Maker, Tag, Item, Part] });
  const pick = chooser(1);
  const orNull = (values: unknown[]) => pick([...values, null]);
  const gone = (n: number) => (n % 3 === 0 ? DATES[0] : null);
  const row = (count: number) => orNull(range(count).map((id) => ({ id })));
  await app.fill(Maker, 3, (n) => ({ code: 4 - n, name: orNull(NAMES), gone: gone(n) }));
  await app.fill(Tag, 4, (n) => ({ name: orNull(NAMES), gone: gone(n) }));
  await app.fill(Item, 40, () => ({
    ...Object.fromEntries(Object.entries(STORED).map(([name, values]) => [name, orNull(values)])),
    words: orNull([['a'], ['a', 'b'], ['c']]),
    data: orNull([{ a: 1 }, { a: 2 }]),
    list: orNull([[1], [1, 2], [3]]),
    size: { width: orNull(STORED.n) },
    maker: row(3),
    seller: orNull([{ code: 1 }, { code: 2 }, { code: 3 }]),
    original: orNull([{ id: 1 }, { id: 2 }, { id: 99 }]),
  }));
  await app.fill(Part, 60, (n) => ({
    n: orNull(STORED.n),
    gone: gone(n),
    item: row(30),
    mainOf: n <= 20 ? { id: n } : null,
  }));
  for (const id of range(30)) {
    const tags = range(4).filter(() => pick([true, false]));
    await app.db.createQueryBuilder().relation(Item, 'tags').of(id).add(tags);
  }
});

const idsOf = (rows: any[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
const byLibrary = async (where) => idsOf((await app.serializer.page(ItemDto, { where })).results);
const byTypeOrm = async (where) => idsOf(await app.db.find(Item, { where, select: { id: true } }));

it('finds the rows that find() does, for random conditions', async () => {
  let telling = 0;
  const runs = Number(process.env.TEST_RUNS ?? 600);
  for (const seed of range(runs)) {
    // TypeORM transforms an operator's value in place, so each side gets a condition of its own.
    const where = JSON.stringify(randomWhere(seed), [
      '_type',
      '_value',
      ...Object.keys(OPERANDS),
      ...'id code width size words data list maker seller original items parts main tags'.split(
        ' ',
      ),
    ]);
    const ids = await byTypeOrm(randomWhere(seed));
    expect({ seed, where, ids: await byLibrary(randomWhere(seed)) }).toEqual({ seed, where, ids });
    if (ids.length > 0 && ids.length < 40) telling++;
  }
  expect(telling).toBeGreaterThan(runs / 2);
});

it.each(['t', 't0', 't1', 'tx'])('lets a Raw subquery use the alias %s', async (alias) => {
  const sql = (id) =>
    `EXISTS (SELECT 1 FROM part ${alias} WHERE ${alias}.item = ${id} AND ${alias}.n = :n)`;
  const where = () => ({ id: Raw(sql, { n: 1 }) });
  const ids = await byTypeOrm(where());
  expect(ids.length).toBeGreaterThan(0);
  expect(await byLibrary(where())).toEqual(ids);
  expect(await byLibrary({ original: where() })).toEqual(await byTypeOrm({ original: where() }));

  @Serializer(() => Maker)
  class MakerDto {
    @PrimaryKeyRelated({ filter: where }) items;
  }
  expect((await app.serializer.render(MakerDto, { id: 1 })).items).toEqual(
    await byTypeOrm({ ...where(), maker: { id: 1 } }),
  );
});

it('writes a function among the parameters of Raw as SQL', async () => {
  const where = () => ({ n: Raw((n) => `${n} = :sum`, { sum: () => '1 + 1' }) });
  expect(await byLibrary(where())).toEqual(await byTypeOrm({ n: 2 }));
});

it('leaves NULL out where a value that no row can hold is negated', async () => {
  expect(await byLibrary({ n: Not('x') })).toEqual(await byTypeOrm({ n: Not(IsNull()) }));
});

it.each([
  [[{ parts: MoreThan(1) }, { n: 1 }], /"parts" is counted in one of several alternatives/],
  [{ parts: Not(MoreThan(1)) }, /"parts" cannot be counted with this operator/],
  [{ tags: Between(1, 2) }, /"tags" cannot be counted with this operator/],
])('refuses a count that it cannot honour: %#', async (where, message) => {
  await expect(byLibrary(where)).rejects.toThrow(message);
});
