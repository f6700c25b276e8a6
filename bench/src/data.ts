import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Type } from '@nestjs/common';
import { DataSource, type DataSourceOptions, type EntitySchema } from 'typeorm';
import { Material, Project, User } from './model.js';

export type Engine = 'sqlite' | 'postgres' | 'mariadb';
export const ENGINE_NAMES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mariadb: 'MariaDB' };

export interface BenchDatabase {
  options: DataSourceOptions & { database?: string; url?: string };
  drop(): Promise<void>;
}

/** An empty database: a file in WAL mode, or one on the test server. */
export async function createDatabase(
  engine: Engine,
  entities: (Type | EntitySchema)[] = [User, Project, Material],
): Promise<BenchDatabase> {
  const schema = { entities, synchronize: true };
  if (engine === 'sqlite') {
    const folder = mkdtempSync(join(tmpdir(), 'serializer-bench-'));
    return {
      options: {
        ...schema,
        type: 'sqlite',
        database: join(folder, 'bench.sqlite'),
        enableWAL: true,
      },
      drop: async () => rmSync(folder, { recursive: true }),
    };
  }
  const server =
    engine === 'postgres'
      ? (process.env.TEST_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres')
      : (process.env.TEST_MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/mysql');
  const name = `serializer_bench_${randomBytes(4).toString('hex')}`;
  const admin = await new DataSource({ type: engine, url: server }).initialize();
  await admin.query(`CREATE DATABASE ${name}`);
  return {
    options: {
      ...schema,
      type: engine,
      url: Object.assign(new URL(server), { pathname: name }).href,
    },
    async drop() {
      await admin.query(`DROP DATABASE ${name}${engine === 'postgres' ? ' WITH (FORCE)' : ''}`);
      await admin.destroy();
    },
  };
}

/** Adds projects up to a count, each with an owner, 10 participants and 10 materials. */
export async function fill(dataSource: DataSource, projects: number): Promise<void> {
  const users = projects * 2;
  const last = async (table: string): Promise<number> =>
    Number((await dataSource.query(`SELECT COALESCE(MAX(id), 0) AS id FROM ${table}`))[0].id);
  const [knownUsers, knownProjects] = [await last('users'), await last('projects')];
  const [{ count }] = await dataSource.query('SELECT COUNT(*) AS count FROM projects');
  const tenEach = `projects p, ${series(dataSource, 1, 10)} k WHERE p.id > ${knownProjects} ORDER BY p.id, n`;
  for (const statement of [
    `INSERT INTO users (username, email, password) SELECT CONCAT('user', n), CONCAT('user', n, '@example.com'), 'secret' FROM ${series(dataSource, knownUsers + 1, users)} u`,
    `INSERT INTO projects (name, description, owner_id) SELECT CONCAT('project ', n), CONCAT('What project ', n, ' is about'), 1 + n * 7 % ${users} FROM ${series(dataSource, Number(count) + 1, projects)} p`,
    `INSERT INTO participants (project_id, user_id) SELECT p.id, 1 + (p.id * 13 + n * 3) % ${users} FROM ${tenEach}`,
    `INSERT INTO materials (name, units, project_id) SELECT CONCAT('material ', n), n, p.id FROM ${tenEach}`,
  ]) {
    await dataSource.query(statement);
  }
  await analyze(dataSource);
}

/** A table of the numbers `n` in a range. */
export function series({ options }: DataSource, from: number, to: number): string {
  return options.type === 'mariadb'
    ? `(SELECT seq AS n FROM seq_${from}_to_${to})`
    : `(WITH RECURSIVE s(n) AS (SELECT ${from} UNION ALL SELECT n + 1 FROM s WHERE n < ${to}) SELECT n FROM s)`;
}

/** Brings the planner's statistics up to date. */
export async function analyze(db: DataSource): Promise<void> {
  const tables = db.entityMetadatas.map(({ tableName }) => tableName).join();
  await db.query(db.options.type === 'mariadb' ? `ANALYZE TABLE ${tables}` : 'ANALYZE');
}
