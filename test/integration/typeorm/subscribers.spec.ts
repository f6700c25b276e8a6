import { Field, Nested, PrimaryKeyRelated, Serializer } from 'nestjs-relational-serializer';
import {
  AfterInsert,
  AfterRemove,
  AfterSoftRemove,
  AfterUpdate,
  BeforeInsert,
  BeforeRemove,
  BeforeSoftRemove,
  BeforeUpdate,
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { range, useApp } from '../../support/app.js';
import { dump, IS_MYSQL } from '../../support/database.js';
import { Numbered } from '../../support/recipes.js';

let seen: unknown[] = [];

/** A value as it is now, with its class. The clock's instants differ between two runs. */
function snapshot(value: any, depth = 0): unknown {
  if (value instanceof Date) return value.getFullYear() === 2001 ? value.toISOString() : 'now';
  if (typeof value === 'function') return 'SQL';
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => snapshot(item, depth));
  // Related rows are compared by key: the library holds the entity where save() may hold an id.
  if (depth > 0 && ('id' in value || value instanceof Listened)) return { id: value.id };
  const entries = Object.entries(value).map(([key, item]) => [key, snapshot(item, depth + 1)]);
  return { class: value.constructor.name, ...Object.fromEntries(entries) };
}

class Listened extends Numbered {
  @BeforeInsert() a() {
    this.note('BeforeInsert');
  }
  @AfterInsert() b() {
    this.note('AfterInsert');
  }
  @BeforeUpdate() c() {
    this.note('BeforeUpdate');
  }
  @AfterUpdate() d() {
    this.note('AfterUpdate');
  }
  @BeforeRemove() e() {
    this.note('BeforeRemove');
  }
  @AfterRemove() f() {
    this.note('AfterRemove');
  }
  @BeforeSoftRemove() g() {
    this.note('BeforeSoftRemove');
  }
  @AfterSoftRemove() h() {
    this.note('AfterSoftRemove');
  }

  note(event: string) {
    seen.push({ listener: event, entity: snapshot(this) });
  }
}

class Size {
  @Column({ default: 1 }) width: number;
}

@Entity('shelf')
class Shelf extends Listened {
  @Column() name: string;
  @OneToMany(() => Box, (box) => box.shelf, { cascade: true }) boxes: any[];
}

@Entity('box')
class Box extends Listened {
  @Column() name: string;
  @Column({ type: 'varchar', nullable: true }) label: any;
  @Column({ type: 'text', nullable: true }) body: string;
  @Column({ default: 'new' }) state: string;
  @Column(() => Size) size: Size;
  @ManyToOne(() => Shelf, (shelf) => shelf.boxes) shelf: any;
  @VersionColumn() version: number;
  @UpdateDateColumn() updatedAt: Date;
}

@Entity('bin')
class Bin extends Listened {
  @DeleteDateColumn() deletedAt: Date;
  @VersionColumn() version: number;
}

@Entity('slot')
class Slot {
  @PrimaryColumn() row: number;
  @PrimaryColumn({ length: 700, ...(IS_MYSQL && { charset: 'ascii' }) }) code: string;
}

@Serializer(() => Box)
class BoxDto {
  @Field() name;
  @Field() body;
  @Field({ source: 'size.width' }) width;
  @PrimaryKeyRelated() shelf;
}

@Serializer(() => Shelf)
class ShelfDto {
  @Field() name;
  @Nested(() => BoxDto, { owned: true, pick: ['name'], lookup: 'name' }) boxes;
}

@Serializer(() => Bin)
class BinDto {}

@Serializer(() => Slot)
class SlotDto {
  @Field() row;
  @Field() code;
}

const app = useApp({ entities: [Shelf, Box, Bin, Slot] });

const EVENTS = [
  'Insert',
  'Update',
  'Remove',
  'SoftRemove',
  'Recover',
  'TransactionStart',
  'TransactionCommit',
  'TransactionRollback',
].flatMap((name) => [`before${name}`, `after${name}`]);
const recorder = Object.fromEntries(
  EVENTS.map((name) => [
    name,
    ({
      connection,
      dataSource,
      queryRunner,
      manager,
      metadata,
      updatedColumns,
      updatedRelations,
      ...rest
    }) =>
      seen.push({
        name,
        sources: [(dataSource ?? connection) === app.dataSource, manager === queryRunner.manager],
        runner: [queryRunner.isTransactionActive, queryRunner.isReleased, queryRunner.data],
        table: metadata?.name,
        // TypeORM lists a relation twice in afterUpdate.
        updated: [updatedColumns, updatedRelations].map((list) => [
          ...new Set(list?.map((one) => one.propertyPath)),
        ]),
        ...Object.fromEntries(Object.entries(rest).map(([key, value]) => [key, snapshot(value)])),
      }),
  ]),
);

/** Runs a change on fresh rows, and gives its events and the rows after it. */
async function observe(change: () => Promise<unknown>, subscriber: object) {
  await app.empty();
  const [shelf] = await app.seed(Shelf, { name: 'top' }, { name: 'low' });
  await app.seed(Box, { name: 'old', shelf });
  await app.seed(Bin, {});
  seen = [];
  app.dataSource.subscribers.push(subscriber, recorder);
  await change().finally(() => (app.dataSource.subscribers.length = 0));
  const rows = JSON.stringify(await dump(app.dataSource)).replace(/20[2-9]\d-[\d\-T :.Z]+/g, 'now');
  return { events: seen.splice(0), rows };
}

const stored = (entity) => app.db.findOneByOrFail<any>(entity, { id: 1 });
const patch = (body) => () => app.serializer.update(BoxDto, { id: 1 }, body, { partial: true });
const change = (edit) => async () => {
  const box = await stored(Box);
  edit(box);
  return app.db.save(box);
};
const newBox = (values) => Object.assign(new Box(), { size: new Size() }, values);
const sets = (values) => {
  const set = ({ entity }) => void Object.assign(entity, values);
  return { listenTo: () => Box, beforeInsert: set, beforeUpdate: set };
};
const insert = [
  () => app.serializer.create(BoxDto, { name: 'b' }),
  () => app.db.save(newBox({ name: 'b' })),
] as const;
const rename = [patch({ name: 'b' }), change((box) => (box.name = 'b'))] as const;

it.each<[string, () => Promise<unknown>, () => Promise<unknown>, object?]>([
  ['an insert', ...insert],
  [
    'an insert with a relation',
    () => app.serializer.create(BoxDto, { name: 'b', shelf: 2 }),
    () => app.db.save(newBox({ name: 'b', shelf: { id: 2 } })),
  ],
  [
    'an insert with a composite key',
    () => app.serializer.create(SlotDto, { row: 1, code: 'a' }),
    () => app.db.save(Object.assign(new Slot(), { row: 1, code: 'a' })),
  ],
  ['an insert that a subscriber alters', ...insert, sets({ label: 'x', state: 'set', version: 7 })],
  ['an update', ...rename],
  ['an update of an embedded column', patch({ width: 5 }), change((box) => (box.size.width = 5))],
  ['a new relation', patch({ shelf: 2 }), change((box) => (box.shelf = { id: 2 }))],
  ['a cleared relation', patch({ shelf: null }), change((box) => (box.shelf = null))],
  ['an update that a subscriber alters', ...rename, sets({ label: 'x' })],
  [
    'an update whose version and date a subscriber sets',
    ...rename,
    sets({ version: 7, updatedAt: new Date(Date.UTC(2001, 5)) }),
  ],
  ['a relation that a subscriber sets', ...rename, sets({ shelf: { id: 2 } })],
  [
    'a removal',
    () => app.serializer.destroy(BoxDto, { id: 1 }),
    async () => app.db.remove(await stored(Box)),
  ],
  [
    'a soft removal',
    () => app.serializer.destroy(BinDto, { id: 1 }),
    async () => app.db.softRemove(await stored(Bin)),
  ],
])(
  'shows subscribers and stores what save() does for %s',
  async (_, ours, theirs, subscriber = {}) => {
    const expected = await observe(theirs, subscriber);
    expect(expected.events.length).toBeGreaterThan(5);
    expect(await observe(ours, subscriber)).toEqual(expected);
  },
);

it.each([insert, rename])('stores an SQL expression as save() does', async (ours, theirs) => {
  const subscriber = sets({ label: () => "UPPER('x')" });
  expect((await observe(ours, subscriber)).rows).toEqual((await observe(theirs, subscriber)).rows);
  expect(await app.stored('box', 'label')).toContain('X');
});

it('sends the events of a cascading save(), around each statement', async () => {
  const names = ({ events }) =>
    events.filter(({ table }) => table).map(({ name, table }) => `${name} ${table}`);
  const ours = await observe(
    () => app.serializer.create(ShelfDto, { name: 's', boxes: [{ name: 'b' }] }),
    {},
  );
  const theirs = await observe(
    () => app.db.save(Object.assign(new Shelf(), { name: 's', boxes: [newBox({ name: 'b' })] })),
    {},
  );
  expect(ours.rows).toEqual(theirs.rows);
  expect(names(ours).sort()).toEqual(names(theirs).sort());
  expect(names(ours)).toEqual([
    'beforeInsert Shelf',
    'afterInsert Shelf',
    'beforeInsert Box',
    'afterInsert Box',
  ]);
});

it("fits inserts, lookups and updates to the server's packet size", async () => {
  // 18 MB in all, past MariaDB's default of 16.
  const text = (n) => `${n}`.padEnd(15_000, '€');
  await app.serializer.create(
    BoxDto,
    range(400).map((n) => ({ name: `${n}`, body: text(n) })),
  );
  app.dataSource.subscribers.push({
    beforeUpdate: ({ entity }: any) => void (entity.body = text(-entity.id)),
  });
  await app.serializer
    .updateMany(BoxDto, {}, { name: 'all' })
    .finally(() => (app.dataSource.subscribers.length = 0));
  expect((await app.db.findOneByOrFail(Box, { id: 400 })).body).toBe(text(-400));
  if (!IS_MYSQL) return;
  const slots = (from) => range(10_000).map((n) => ({ row: from + n, code: "'".repeat(700) }));
  const statements = await app.statements(() => app.serializer.create(SlotDto, slots(0)));
  expect(statements.filter((statement) => statement.startsWith('SELECT')).length).toBeGreaterThan(
    1,
  );
  expect(await app.db.count(Slot)).toBe(10_000);
});
