import { Controller, Get } from '@nestjs/common';
import {
  Aggregate,
  ResourceController,
  Rows,
  SerializerRows,
  UseSerializer,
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
  Generated,
  OneToOne,
  RelationId,
  ViewColumn,
  ViewEntity,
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
import { TestApp, useApp } from '../../support/app.js';
import { IS_MYSQL, IS_POSTGRES } from '../../support/database.js';
import { brief } from '../../support/http.js';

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

it('keeps the path of a new tree node', async () => {
  @Serializer(() => Folder)
  class Dto {
    @PrimaryKeyRelated() parent;
  }
  await app.serializer.create(Dto, { parent: (await app.serializer.create(Dto, {})).id });
  expect(await app.stored('folder', 'mpath')).toEqual(['1.', '1.2.']);
});

describe('the options of entities, columns and the data source', () => {
  const nullable = true;
  const schema = IS_POSTGRES ? 'other' : undefined;
  const table = (name: string) => `${schema ? 'other.' : ''}app_${name}`;

  @Entity('genre', { schema })
  class Genre {
    @PrimaryGeneratedColumn(IS_POSTGRES ? ('identity' as any) : 'increment') id: number;
    @Column({ length: 9, unique: true }) code: string;
  }

  @Entity('band', {
    schema,
    orderBy: { rank: 'DESC', name: 'ASC' },
  })
  class Band {
    @PrimaryGeneratedColumn() id: number;
    @Column() name: string;
    @Column({ default: 0 }) rank: number;
    @Column() @Generated('uuid') token: string;
    @Column({ insert: false, default: 'new' }) state: string;
    @Column({ update: false, default: '' }) founder: string;
    @Column('int', { generatedType: 'STORED', asExpression: IS_MYSQL ? '`rank` * 2' : 'rank * 2' })
    doubled: number;
    @Column('bigint', { nullable }) sales;
    @Column('date', { nullable, utc: true }) formed;
    @Column('varchar', {
      nullable,
      transformer: [
        { to: (list) => list?.join('|'), from: (text) => text?.split('|') ?? [] },
        { to: (text) => text && `[${text}]`, from: (text) => text?.slice(1, -1) },
      ],
    })
    aliases;
    @ManyToOne(() => Genre) @JoinColumn({ referencedColumnName: 'code' }) genre;
    @ManyToMany(() => Genre) @JoinTable({ name: 'influence', schema }) influences;
    @OneToMany(() => Disc, (disc) => disc.band) discs;
    @OneToOne(() => Biography, (biography) => biography.band) biography;
    @RelationId((band: Band) => band.genre) genreKey: string;
    @RelationId((band: Band) => band.influences) influenceIds: number[];
    @RelationId((band: Band) => band.discs) discIds: number[];
    @RelationId((band: Band) => band.discs, 'disc', (query) => query.andWhere('disc.id > 1'))
    laterDiscIds: number[];
    @VirtualColumn({
      query: (alias) => `SELECT COUNT(*) FROM ${table('disc')} t WHERE t.band = ${alias}.id`,
    })
    discCount: number;
  }

  @Entity('disc', { schema })
  class Disc {
    @PrimaryGeneratedColumn() id: number;
    @Column({ default: '' }) title: string;
    @ManyToOne(() => Band, (band) => band.discs) @JoinColumn({ name: 'band' }) band;
  }

  /** Its one property is both the primary key and a relation. */
  @Entity('biography', { schema, withoutRowid: true })
  class Biography {
    @PrimaryColumn('int', { name: 'band' })
    @OneToOne(() => Band, (band) => band.biography)
    @JoinColumn({ name: 'band' })
    band;
    @Column() text: string;
  }

  @ViewEntity('tally', {
    schema,
    expression: `SELECT title, COUNT(*) AS copies FROM ${table('disc')} GROUP BY title`,
  })
  class Tally {
    @ViewColumn() title: string;
    @ViewColumn({ transformer: { to: (n) => n, from: Number } }) copies: number;
  }

  @Serializer(() => Disc)
  class DiscDto {
    @Field() id;
    @Field() title;
  }

  @Serializer(() => Biography)
  class BiographyDto {
    @PrimaryKeyRelated() band;
    @Field() text;
  }

  @Serializer(() => Band)
  class BandDto {
    @Field() id;
    @Field() name;
    @Field() rank;
    @Field() token;
    @Field() state;
    @Field() founder;
    @Field() doubled;
    @Field() sales: number;
    @Field() formed;
    @Field() aliases;
    @SlugRelated('code') genre;
    @PrimaryKeyRelated() influences;
    @Nested(() => DiscDto, { owned: true }) discs;
    @Nested(() => BiographyDto, { owned: true, pick: ['text'] }) biography;
    @Field() genreKey;
    @Field() influenceIds;
    @Field() discIds;
    @Field() discCount;
    @Aggregate('max', 'discs.title') lastTitle;
  }

  @Serializer(() => Tally)
  class TallyDto {
    @Field() title: string;
    @Field() copies: number;
  }

  @Controller('tallies')
  class Tallies {
    @Get()
    @UseSerializer(TallyDto)
    list(
      @Rows({ filters: ['copies'], search: ['title'], ordering: ['copies'] })
      rows: SerializerRows<Tally>,
    ) {
      return rows.page();
    }
  }

  @Controller('bands')
  class Bands extends ResourceController(BandDto, {
    ordering: ['name'],
    filters: ['discCount', 'discIds'],
  }) {}

  const other = new TestApp();
  const send = other.send.bind(other);
  beforeAll(async () => {
    await other.start({
      entities: [Genre, Band, Disc, Biography, Tally],
      controllers: [Bands, Tallies],
      orm: {
        synchronize: false,
        entityPrefix: 'app_',
        entitySkipConstructor: true,
        parseInt8: IS_POSTGRES,
        ...(IS_MYSQL && { bigNumberStrings: false, dateStrings: true }),
      },
    });
    if (schema) await other.db.query(`CREATE SCHEMA ${schema}`);
    // The `mysql` type declares a generated column NOT NULL, which the MariaDB server refuses.
    const { options } = other.dataSource.driver;
    const { type } = options;
    if (IS_MYSQL) Object.assign(options, { type: 'mariadb' });
    await other.dataSource.synchronize();
    Object.assign(options, { type });
    await other.seed(Genre, { code: 'folk' }, { code: 'punk' });
  });
  beforeEach(async () => {
    for (const name of ['influence', 'biography', 'disc', 'band']) {
      await other.db.query(`DELETE FROM ${table(name)}`);
    }
  });
  afterAll(() => other.stop());

  const BODY = {
    name: 'a',
    rank: 2,
    founder: 'x',
    sales: 5,
    formed: '2027-03-01',
    aliases: ['b', 'c'],
    genre: 'punk',
    influences: [1, 2],
    discs: [{ title: 'one' }, { title: 'two' }],
    biography: { text: 'long' },
  };

  it('shows what find() gives', async () => {
    const { body: created } = await send('POST /bands', BODY);
    const { body } = await send(`GET /bands/${created.id}`);
    const [found] = await other.db.find(Band);
    const { laterDiscIds: _, sales, ...rest } = found;
    expect(body).toMatchObject({ ...rest, sales: Number(sales), biography: { text: 'long' } });
    expect(body).toMatchObject({ state: 'new', doubled: 4, genreKey: 'punk', discCount: 2 });
    expect(await other.serializer.render(BandDto, found)).toEqual(body);
    expect(await other.writes(() => send(`PUT /bands/${body.id}`, body))).toEqual([]);
    for (const query of ['discCount=2', `discIds=${body.discIds[0]}`]) {
      expect((await send(`GET /bands?${query}`)).body.count).toBe(1);
    }
  });

  it('answers a write as it answers the next GET', async () => {
    const { body: created } = await send('POST /bands', { name: 'a' });
    expect(created).toEqual((await send(`GET /bands/${created.id}`)).body);
    const issuesOf = async (line, sent) => brief((await send(line, sent)).body.issues);
    expect([
      await issuesOf(`PATCH /bands/${created.id}`, { founder: 'y' }),
      await issuesOf(`PATCH /bands/${created.id}`, { genreKey: 'folk' }),
      await issuesOf('POST /bands', { name: 'b', state: 'old' }),
    ]).toEqual([['founder read_only'], ['genreKey read_only'], ['state read_only']]);
    const change = { rank: 3, biography: { text: 'short' } };
    const { body } = await send(`PATCH /bands/${created.id}`, change);
    expect(body).toEqual((await send(`GET /bands/${created.id}`)).body);
    expect(body).toMatchObject({ doubled: 6, founder: '', genreKey: null, aliases: [] });
  });

  it('answers with what triggers and @VirtualColumn make of the whole write', async () => {
    const rank = other.dataSource.driver.escape('rank');
    const count = `UPDATE ${table('band')} SET ${rank} = ${rank} + 1 WHERE id = NEW.band;`;
    const create = `CREATE TRIGGER tally AFTER INSERT ON ${table('disc')} FOR EACH ROW`;
    if (IS_POSTGRES) {
      await other.db.query(
        `CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${count} RETURN NULL; END'`,
      );
    }
    await other.db.query(
      `${create} ${IS_POSTGRES ? 'EXECUTE FUNCTION tally()' : `BEGIN ${count} END`}`,
    );
    try {
      const { body: created } = await send('POST /bands', { name: 'a', discs: [{}] });
      expect(created).toMatchObject({ rank: 1, doubled: 2, discCount: 1 });
      const { body } = await send(`PATCH /bands/${created.id}`, { discs: { add: [{}] } });
      expect(body).toMatchObject({ rank: 2, discCount: 2 });
      expect(body).toEqual((await send(`GET /bands/${created.id}`)).body);
      const many = Array.from({ length: 60 }, () => ({ name: 'b', discs: [{}] }));
      const rows = await other.serializer.create(BandDto, many);
      expect(rows).toMatchObject(many.map(() => ({ rank: 1, discCount: 1 })));
    } finally {
      await other.db.query(`DROP TRIGGER tally${IS_POSTGRES ? ` ON ${table('disc')}` : ''}`);
    }
  });

  it('lists rows in the order of the entity, unless the client asks for another', async () => {
    await other.serializer.create(BandDto, [{ name: 'c' }, { name: 'b', rank: 1 }, { name: 'a' }]);
    const names = async (query: string) =>
      (await send(`GET /bands?${query}`)).body.results.map(({ name }) => name);
    expect(await names('')).toEqual((await other.db.find(Band)).map(({ name }) => name));
    expect([await names(''), await names('ordering=name')]).toEqual([
      ['b', 'a', 'c'],
      ['a', 'b', 'c'],
    ]);
  });

  it('reads and writes a property that is both a key and a relation', async () => {
    const bands = await other.serializer.create(BandDto, [{ name: 'a' }, { name: 'b' }]);
    const bodies = bands.map(({ id }) => ({ band: id, text: 'x' }));
    const rows = await other.serializer.create(BiographyDto, bodies);
    expect(await other.serializer.render(BiographyDto, rows)).toEqual(bodies);
    await other.serializer.update(BiographyDto, rows[1], { text: 'y' }, { partial: true });
    await other.serializer.destroy(BiographyDto, rows[0]);
    const found = await other.db.find(Biography);
    expect(await other.serializer.render(BiographyDto, found)).toEqual([
      { ...bodies[1], text: 'y' },
    ]);
    await send(`PATCH /bands/${bands[1].id}`, { biography: { text: 'z' } });
    expect(await other.db.find(Biography)).toMatchObject([{ text: 'z' }]);
  });

  it('lists, filters and searches a view', async () => {
    await send('POST /bands', { name: 'a', discs: ['x', 'y', 'y'].map((title) => ({ title })) });
    const list = async (query: string) => (await send(`GET /tallies?${query}`)).body.results;
    const [x, y] = await other.db.find(Tally, { order: { title: 'ASC' } });
    expect(await list('ordering=-copies')).toEqual([{ ...y }, { ...x }]);
    expect([await list('copies__gt=1'), await list('search=X')]).toEqual([[{ ...y }], [{ ...x }]]);
  });

  it('gives a callback the @RelationId of a foreign key, and of a relation that it needs', async () => {
    @Serializer(() => Band)
    class Dto {
      @SlugRelated('code') genre;
      @Computed<Band>((band) => [band.genreKey, band.influenceIds], { needs: ['influences'] }) keys;
    }
    await send('POST /bands', BODY);
    const { results } = await other.serializer.page(Dto);
    expect(await other.serializer.render(Dto, results)).toMatchObject([{ keys: ['punk', [1, 2]] }]);
    const changed = await other.serializer.update(Dto, results[0], { genre: 'folk' });
    expect(await other.serializer.render(Dto, changed)).toMatchObject({ keys: ['folk', [1, 2]] });
  });

  it('says that it cannot run the query builder of a @RelationId', async () => {
    @Serializer(() => Band)
    class Dto {
      @Field() laterDiscIds;
    }
    await expect(other.serializer.page(Dto)).rejects.toThrow(/query builder.*`filter`/);
  });
});
