import {
  Computed,
  Field,
  Nested,
  PrimaryKeyRelated,
  Serializer,
  SlugRelated,
  WriteOnly,
} from 'nestjs-relational-serializer';
import {
  AfterInsert,
  AfterLoad,
  BeforeInsert,
  BeforeUpdate,
  Check,
  ChildEntity,
  Column,
  CreateDateColumn,
  DefaultNamingStrategy,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  UpdateDateColumn,
  VersionColumn,
  VirtualColumn,
} from 'typeorm';
import { useApp } from '../support/app.js';
import { IS_POSTGRES } from '../support/database.js';

/** Every test here runs under names that differ from the properties. */
class SnakeCase extends DefaultNamingStrategy {
  override columnName(property, custom, prefixes) {
    return [...prefixes, custom ?? property]
      .join('_')
      .replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
  override joinColumnName(relation, column) {
    return this.columnName(column, undefined, [relation]);
  }
}

class Address {
  @Column({ default: '' }) city: string;
  @Column({ default: '' }) postCode: string;
}

@Entity()
class Team {
  @PrimaryGeneratedColumn() id: number;
  @Column({ length: 10, unique: true }) code: string;
  @OneToMany(() => Member, (member) => member.team) members;
  @OneToMany(() => Seat, (seat) => seat.team) seats;
  @OneToMany(() => Asset, (asset) => asset.team, { lazy: true }) assets;
  @ManyToMany(() => Seat) @JoinTable() borrowedSeats;
  @VirtualColumn({
    type: 'int',
    query: (alias) => `SELECT COUNT(*) FROM asset WHERE team_id = ${alias}.id`,
  })
  assetCount;

  get label() {
    return `Team ${this.code}`;
  }
}

@Entity()
@Check(IS_POSTGRES ? '"age" >= 0' : 'age >= 0')
class Member {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column() fullName: string;
  @Column({ default: 0 }) age: number;
  @Column({ select: false, default: '' }) password: string;
  @Column({
    type: 'varchar',
    length: 50,
    default: '',
    transformer: { to: (list) => list?.join('|'), from: (text) => text.split('|').filter(Boolean) },
  })
  skills;
  @Column(() => Address) home;
  @CreateDateColumn() createdAt: Date;
  @UpdateDateColumn() updatedAt: Date;
  @DeleteDateColumn() deletedAt: Date;
  @VersionColumn() version: number;
  @ManyToOne(() => Team, (team) => team.members) @JoinColumn({ referencedColumnName: 'code' }) team;
  initial?: string;
  announcedId?: string;

  @BeforeInsert()
  @BeforeUpdate()
  async hash() {
    if (this.password) this.password = `hashed(${await this.password})`;
  }
  @AfterInsert() noteId() {
    this.announcedId = this.id;
  }
  @AfterLoad() derive() {
    this.initial = this.fullName?.[0];
  }
}

@Entity()
class Seat {
  @PrimaryColumn({ length: 5 }) row: string;
  @PrimaryColumn() number: number;
  @Column({ default: false }) broken: boolean;
  @ManyToOne(() => Team, (team) => team.seats) team;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Asset {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Team, (team) => team.assets, { lazy: true }) team;
  @ManyToOne(() => Seat) seat;
}

@ChildEntity()
class Laptop extends Asset {
  @Column({ default: 0 }) memory: number;
}

@ChildEntity()
class Desk extends Asset {}

@Entity()
class Counter {
  @PrimaryGeneratedColumn(IS_POSTGRES ? { type: 'bigint' } : {}) id;
}

@Entity()
@Tree('materialized-path')
class Folder {
  @PrimaryGeneratedColumn() id: number;
  @TreeParent() parent;
  @TreeChildren() children;
}

const Memo = new EntitySchema<{ id: number; text: string }>({
  name: 'Memo',
  columns: { id: { type: Number, primary: true, generated: true }, text: { type: String } },
});

@Serializer()
class AddressDto {
  @Field() city;
  @Field() postCode;
}

@Serializer(() => Member)
class MemberDto {
  @Field() id;
  @Field() fullName;
  @Field() age;
  @Field() @WriteOnly() password;
  @Field({ type: [String] }) skills;
  @Nested(() => AddressDto) home;
  @Field() version;
  @Field({ type: String }) initial;
}

@Serializer(() => Seat)
class SeatDto {
  @Field() row;
  @Field() number;
  @Field() broken;
}

@Serializer(() => Team)
class TeamDto {
  @Field() code;
  @Field() label;
  @Nested(() => MemberDto, { owned: true, orderBy: { fullName: 'ASC' } }) members;
  @Nested(() => SeatDto, { owned: true }) seats;
  @Nested(() => SeatDto) borrowedSeats;
  @PrimaryKeyRelated() assets;
  @Field() assetCount;
}

const app = useApp({
  entities: [Team, Member, Seat, Asset, Laptop, Desk, Counter, Folder, Memo],
  orm: { namingStrategy: new SnakeCase() },
});
const patch = (body, id = 1) => app.serializer.update(TeamDto, { id }, body, { partial: true });
const read = (id = 1) => app.serializer.render(TeamDto, { id });
const createTeam = () =>
  app.serializer.create(TeamDto, {
    code: 'red',
    members: [
      { fullName: 'A', password: 'a', skills: ['x', 'y'], home: { city: 'Cork' } },
      { fullName: 'B', password: 'b' },
    ],
  });

it('runs listeners on every nested row, and hashes a password once', async () => {
  const { members } = await createTeam();
  expect(members.map(({ announcedId }) => announcedId)).toEqual(members.map(({ id }) => id));
  await patch({
    members: [
      { id: members[0].id, age: 1 },
      { id: members[1].id, password: 'c' },
    ],
  });
  expect(await app.stored('member', 'password')).toEqual(['hashed(a)', 'hashed(c)']);
  expect(await read()).toMatchObject({
    label: 'Team red',
    members: [{ initial: 'A' }, { initial: 'B' }],
  });
});

it('tells a subscriber of each change, inside the transaction', async () => {
  const { members } = await createTeam();
  await patch({
    seats: [
      { row: 'a', number: 1 },
      { row: 'a', number: 2 },
    ],
    borrowedSeats: [],
  });
  const seen: string[] = [];
  const note = (event) => (told) => {
    const changed =
      told.updatedColumns?.map(
        ({ propertyName }) => ` ${propertyName} from ${told.databaseEntity[propertyName]}`,
      ) ?? '';
    seen.push(`${event} ${told.metadata.name}${changed} ${told.queryRunner.isTransactionActive}`);
  };
  const events = ['Insert', 'Update', 'Remove', 'SoftRemove'].flatMap((name) => [
    `before${name}`,
    `after${name}`,
  ]);
  app.dataSource.subscribers.push(Object.fromEntries(events.map((event) => [event, note(event)])));
  await patch({
    members: [{ id: members[0].id, age: 7 }, { fullName: 'C' }],
    seats: [{ row: 'a', number: 1 }],
    borrowedSeats: [{ row: 'a', number: 1 }],
  }).finally(() => app.dataSource.subscribers.pop());
  const changes = [
    'SoftRemove Member',
    'Remove Seat',
    'Update Member age from 0',
    'Insert Member',
    'Insert team_borrowed_seats_seat',
  ];
  expect(seen).toEqual(
    changes.flatMap((change) => [`before${change} true`, `after${change} true`]),
  );
});

it('sets dates and versions, on the rows that change alone', async () => {
  const { members } = await createTeam();
  expect(members[0]).toMatchObject({ version: 1, createdAt: expect.any(Date), deletedAt: null });
  const long = new Date('2020-01-01T00:00:00Z');
  await app.db
    .createQueryBuilder()
    .update(Member)
    .set({ updatedAt: long, version: 1 })
    .where('age = 0')
    .execute();
  const saved: any = await patch({
    members: [
      { id: members[0].id, age: 1 },
      { id: members[1].id, age: 0 },
    ],
  });
  const stored = await app.db.find(Member, { order: { fullName: 'ASC' } });
  expect(stored.map(({ version, updatedAt }) => [version, updatedAt > long])).toEqual([
    [2, true],
    [1, false],
  ]);
  expect(saved.members[0]).toMatchObject({
    version: 2,
    updatedAt: stored[0].updatedAt,
    createdAt: members[0].createdAt,
  });
});

it('soft-deletes a dropped row', async () => {
  const { members } = await createTeam();
  await patch({ members: [members[1].id] });
  expect((await read()).members).toHaveLength(1);
  expect(
    await app.db.findOne(Member, { where: { fullName: 'A' }, withDeleted: true }),
  ).toMatchObject({ deletedAt: expect.any(Date), version: 2 });
  expect(await app.refused(() => patch({ members: [members[0].id] }))).toEqual([
    'members.0 does_not_exist',
  ]);
});

it('applies transformers, and writes one embedded column without the others', async () => {
  const { members } = await createTeam();
  const body = {
    members: {
      add: [{ id: members[0].id.toUpperCase(), skills: ['z'], home: { postCode: 'T12' } }],
    },
  };
  expect((await app.writes(() => patch(body))).join()).not.toContain('home_city');
  expect(await app.stored('member', 'full_name', 'skills', 'home_city', 'home_post_code')).toEqual([
    ['A', 'z', 'Cork', 'T12'],
    ['B', '', '', ''],
  ]);
  const json = await read();
  expect(json.members[0]).toMatchObject({ skills: ['z'], home: { city: 'Cork', postCode: 'T12' } });
  expect(await app.writes(() => patch(json))).toEqual([]);
});

it('follows a foreign key to a column that is not the primary key', async () => {
  @Serializer(() => Member)
  class Dto {
    @PrimaryKeyRelated() team;
  }
  const { members } = await createTeam();
  await app.serializer.create(TeamDto, { code: 'blue' });
  expect(
    await app.serializer.render(Dto, await app.serializer.update(Dto, members[1], { team: 2 })),
  ).toEqual({ team: 2 });
  expect(await app.stored('member', 'full_name', 'team_code')).toEqual([
    ['A', 'red'],
    ['B', 'blue'],
  ]);
});

it('creates, updates, links and drops rows with a composite key that the client chooses', async () => {
  const seat = (row, number, broken = false) => ({ row, number, broken });
  await app.serializer.create(TeamDto, {
    code: 'red',
    seats: [seat('a', 1), seat('a', 2), seat('b', 1), seat('b', 2)],
  });
  await app.serializer.create(TeamDto, {
    code: 'blue',
    borrowedSeats: [seat('a', 1), seat('b', 1)],
  });
  expect(await app.refused(() => patch({ seats: [seat('a', 1)] }, 2))).toEqual([
    'seats.0.number does_not_exist',
  ]);
  await patch({ seats: [seat('a', 1, true), seat('b', 1, true), seat('c', 1)] });
  await patch({ borrowedSeats: { remove: [seat('a', 1)], add: [seat('c', 1)] } }, 2);
  expect((await read()).seats).toEqual([seat('a', 1, true), seat('b', 1, true), seat('c', 1)]);
  expect((await read(2)).borrowedSeats).toEqual([seat('b', 1, true), seat('c', 1)]);
});

it('keeps the classes of an inheritance tree apart, and follows lazy and composite relations', async () => {
  @Serializer(() => Laptop)
  class LaptopDto {
    @Field() memory;
    @SlugRelated('code') team;
    @Nested(() => SeatDto, { omit: ['broken'] }) seat;
  }
  @Serializer(() => Team)
  class Dto {
    @Computed(async (team) => (await team.assets).map((asset) => asset.constructor.name), {
      needs: ['assets'],
    })
    kinds;
  }
  await app.serializer.create(TeamDto, { code: 'red', seats: [{ row: 'a', number: 1 }] });
  const body = { memory: 8, team: 'red', seat: { row: 'a', number: 1 } };
  const laptop = await app.serializer.create(LaptopDto, body);
  await app.seed(Desk, {});
  await patch({ assets: { add: [2] } });
  expect(await app.stored('asset', 'kind', 'team_id')).toEqual([
    ['Desk', 1],
    ['Laptop', 1],
  ]);
  expect(await laptop.team).toMatchObject({ code: 'red' });
  const { results } = await app.serializer.page(LaptopDto);
  expect(await app.serializer.render(LaptopDto, results)).toEqual([body]);
  const team = await app.db.findOneBy(Team, { id: 1 });
  expect(await app.statements(() => app.serializer.render(Dto, team))).toHaveLength(1);
  expect(await app.serializer.render(Dto, team)).toEqual({ kinds: ['Laptop', 'Desk'] });
  expect(Number((await read()).assetCount)).toBe(2);
});

it('inserts rows that have nothing but a key, and serves an EntitySchema', async () => {
  @Serializer(() => Counter)
  class CounterDto {
    @Field() id: number;
  }
  @Serializer(() => Memo)
  class MemoDto {
    @Field() id;
    @Field() text;
  }
  expect(
    await app.serializer.render(CounterDto, await app.serializer.create(CounterDto, [{}, {}])),
  ).toEqual([{ id: 1 }, { id: 2 }]);
  expect(
    await app.serializer.render(MemoDto, await app.serializer.create(MemoDto, { text: 't' })),
  ).toEqual({ id: 1, text: 't' });
});

it("turns the database's own check into a 400", async () => {
  await createTeam();
  // TypeORM makes no checks on MySQL.
  if (app.dataSource.options.type.startsWith('m'))
    await app.db.query('ALTER TABLE member ADD CHECK (age >= 0)');
  expect(
    await app.refused(() => patch({ code: 'red', members: { add: [{ fullName: 'C', age: -1 }] } })),
  ).toEqual(['members.add.0 invalid']);
});

it('refuses to write a tree whose paths only TypeORM can keep', async () => {
  @Serializer(() => Folder)
  class Dto {
    @PrimaryKeyRelated() parent;
  }
  await expect(app.serializer.create(Dto, {})).rejects.toThrow(/materialized-path tree/);
});
