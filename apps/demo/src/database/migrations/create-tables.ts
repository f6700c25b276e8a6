import {
  Table,
  type MigrationInterface,
  type QueryRunner,
  type TableColumnOptions,
  type TableForeignKeyOptions,
  type TableIndexOptions,
  type TableOptions,
} from 'typeorm';

type Shape = Omit<TableColumnOptions, 'name'>;
type TableShape = Omit<TableOptions, 'columns'> & { columns: Record<string, Shape> };

/** Format version 1. A migration never changes once it is released: a new one follows it. */
export class CreateTables1797724800000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    if (runner.connection.options.type === 'mysql') {
      // The default collation takes any two emoji, and "a" and "A", for the same.
      await runner.query('ALTER DATABASE CHARACTER SET utf8mb4 COLLATE utf8mb4_bin');
    }
    for (const { columns, ...table } of tablesFor(runner)) {
      const named = Object.entries(columns).map(([name, shape]) => ({ name, ...shape }));
      await runner.createTable(new Table({ ...table, columns: named }));
    }
  }

  async down(runner: QueryRunner): Promise<void> {
    for (const { name } of tablesFor(runner).reverse()) await runner.dropTable(name);
  }
}

function tablesFor({ connection: { driver, namingStrategy, options } }: QueryRunner): TableShape[] {
  const per = <T>(postgres: T, mysql: T, sqlite: T): T =>
    options.type === 'postgres' ? postgres : options.type === 'mysql' ? mysql : sqlite;
  const text = (length: number): Shape => ({
    type: driver.normalizeType({ type: String }),
    length: `${length}`,
  });
  const blank = (length: number): Shape => ({ ...text(length), default: "''" });
  const flag = (on: boolean): Shape => ({
    type: per('boolean', 'tinyint', 'boolean'),
    default: per(`${on}`, `${+on}`, `${+on}`),
  });
  const integer = { type: driver.normalizeType({ type: Number }) };
  const id: Shape = {
    ...integer,
    isPrimary: true,
    isGenerated: true,
    generationStrategy: 'increment',
  };
  const uuid = per<Shape>({ type: 'uuid' }, text(36), { type: 'varchar' });
  const uuidKey: Shape = {
    ...uuid,
    isPrimary: true,
    isGenerated: true,
    generationStrategy: 'uuid',
  };
  const instant = { type: driver.normalizeType({ type: Date }) };
  const stamp = {
    ...instant,
    ...per(
      { default: 'now()' },
      { default: 'CURRENT_TIMESTAMP(6)', precision: 6 },
      { default: "datetime('now')" },
    ),
  };
  const time = { type: driver.normalizeType({ type: 'time' }) };
  const index = (name: string, columnNames: string[], isUnique = false): TableIndexOptions => ({
    name,
    columnNames,
    isUnique,
  });
  const points = (
    name: string,
    column: string,
    table: string,
    onDelete = 'CASCADE',
  ): TableForeignKeyOptions => ({
    name,
    columnNames: [column],
    referencedTableName: table,
    referencedColumnNames: [column.endsWith('Uuid') ? 'uuid' : 'id'],
    onDelete,
    onUpdate: 'NO ACTION',
  });
  const junction = (name: string, key: Shape, targets: Record<string, string>): TableShape => ({
    name,
    columns: Object.fromEntries(
      Object.keys(targets).map((column) => [column, { ...key, isPrimary: true }]),
    ),
    indices: Object.keys(targets).map((column) =>
      index(namingStrategy.indexName(name, [column]), [column]),
    ),
    foreignKeys: Object.entries(targets).map(([column, table]) => ({
      ...points(namingStrategy.foreignKeyName(name, [column]), column, table),
      onUpdate: 'CASCADE',
    })),
  });

  return [
    {
      name: 'users',
      columns: {
        id,
        username: text(50),
        email: text(254),
        firstName: blank(100),
        lastName: blank(100),
        isStaff: flag(false),
        avatar: { ...text(100), isNullable: true },
        passwordHash: text(200),
      },
      indices: [index('users_username', ['username'], true)],
    },
    {
      name: 'tokens',
      columns: { hash: { ...text(64), isPrimary: true }, expiresAt: instant, userId: integer },
      indices: [index('tokens_user', ['userId'])],
      foreignKeys: [points('tokens_user_fk', 'userId', 'users')],
    },
    {
      name: 'login_attempts',
      columns: {
        id: { ...text(36), isPrimary: true },
        address: text(64),
        username: text(50),
        expiresAt: instant,
      },
      indices: [index('login_attempts_address', ['address'])],
    },
    { name: 'surf_instructors', columns: { uuid: uuidKey, name: text(100), active: flag(true) } },
    { name: 'surfers', columns: { uuid: uuidKey, name: text(100) } },
    {
      name: 'surf_groups',
      columns: {
        uuid: uuidKey,
        date: { type: 'date' },
        startingTime: time,
        endingTime: time,
        notes: blank(1000),
        instructorUuid: uuid,
      },
      indices: [index('surf_groups_instructor', ['instructorUuid'])],
      foreignKeys: [
        points('surf_groups_instructor_fk', 'instructorUuid', 'surf_instructors', 'NO ACTION'),
      ],
    },
    junction('surf_group_surfers', uuid, { groupUuid: 'surf_groups', surferUuid: 'surfers' }),
    {
      name: 'tags',
      columns: { id, name: text(50) },
      indices: [index('tags_name', ['name'], true)],
    },
    {
      name: 'haikus',
      columns: { id, body: text(255), createdAt: stamp, userId: integer },
      indices: [index('haikus_user', ['userId'])],
      foreignKeys: [points('haikus_user_fk', 'userId', 'users')],
    },
    junction('haiku_tags', integer, { haikuId: 'haikus', tagId: 'tags' }),
    {
      name: 'likes',
      columns: {
        haikuId: { ...integer, isPrimary: true },
        userId: { ...integer, isPrimary: true },
        createdAt: stamp,
      },
      indices: [index('likes_user', ['userId'])],
      foreignKeys: [
        points('likes_haiku_fk', 'haikuId', 'haikus'),
        points('likes_user_fk', 'userId', 'users'),
      ],
    },
    {
      name: 'projects',
      columns: {
        id,
        name: text(8),
        status: { type: per('enum', 'enum', 'varchar'), enum: ['O', 'C'], default: "'O'" },
        description: blank(3000),
        budget: {
          type: driver.normalizeType({ type: 'decimal' }),
          precision: 12,
          scale: 2,
          isNullable: true,
        },
        createdAt: stamp,
        updatedAt: { ...stamp, onUpdate: per(undefined, 'CURRENT_TIMESTAMP(6)', undefined) },
        ownerId: integer,
      },
      indices: [index('projects_name', ['name'], true), index('projects_owner', ['ownerId'])],
      foreignKeys: [points('projects_owner_fk', 'ownerId', 'users', 'NO ACTION')],
    },
    junction('project_participants', integer, { projectId: 'projects', userId: 'users' }),
    {
      name: 'materials',
      columns: { id, name: text(100), units: integer, projectId: integer },
      indices: [index('materials_project_name', ['projectId', 'name'], true)],
      foreignKeys: [points('materials_project_fk', 'projectId', 'projects')],
    },
  ];
}
