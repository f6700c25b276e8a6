import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';

/** The TypeORM driver under test. */
export const DRIVER = process.env.TEST_DB ?? 'sqlite';
export const IS_SQLITE = DRIVER.includes('sqlite');
export const IS_POSTGRES = DRIVER === 'postgres';
export const IS_MYSQL = DRIVER === 'mariadb' || DRIVER === 'mysql';

const SERVERS = {
  postgres: process.env.TEST_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
  mysql: process.env.TEST_MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/mysql',
};

/** Makes an empty database. A server that is down is an error. */
export async function createDatabase() {
  if (IS_SQLITE) {
    const folder = mkdtempSync(join(tmpdir(), 'serializer-'));
    const database = join(folder, 'test.sqlite');
    return {
      url: `sqlite:${database}`,
      options: { type: DRIVER, database, enableWAL: true } as any,
      drop: async () => rmSync(folder, { recursive: true, force: true }),
    };
  }
  if (!IS_POSTGRES && !IS_MYSQL) throw new Error(`TEST_DB=${DRIVER} is not a tested driver`);
  const server = IS_POSTGRES ? SERVERS.postgres : SERVERS.mysql;
  const name = `serializer_${randomBytes(6).toString('hex')}`;
  const onServer = async (statement: string) => {
    const admin = await new DataSource({ type: DRIVER, url: server } as any).initialize();
    await admin.query(statement).finally(() => admin.destroy());
  };
  await onServer(`CREATE DATABASE ${name}${IS_MYSQL ? ' COLLATE utf8mb4_general_ci' : ''}`);
  const url = Object.assign(new URL(server), { pathname: `/${name}` }).href;
  return {
    url,
    options: {
      type: DRIVER,
      url,
      ...(IS_MYSQL && { timezone: 'Z', dateStrings: ['DATE'], legacySpatialSupport: false }),
    } as any,
    drop: () => onServer(`DROP DATABASE ${name}${IS_POSTGRES ? ' WITH (FORCE)' : ''}`),
  };
}

/** Every row of every table, for showing that nothing changed. */
export async function dump(dataSource: DataSource) {
  const tables = {};
  for (const { tableName } of dataSource.entityMetadatas) {
    const rows = await dataSource.query(`SELECT * FROM ${dataSource.driver.escape(tableName)}`);
    tables[tableName] = rows.map((row) => JSON.stringify(row)).sort();
  }
  return tables;
}

/** Empties tables and restarts their ids. */
export async function truncate(dataSource: DataSource, tables: string[]) {
  if (tables.length === 0) return;
  const names = tables.map((table) => dataSource.driver.escape(table));
  const statements = IS_POSTGRES
    ? [`TRUNCATE ${names.join(', ')} RESTART IDENTITY CASCADE`]
    : IS_MYSQL
      ? [
          'SET foreign_key_checks = 0',
          ...names.map((name) => `TRUNCATE ${name}`),
          'SET foreign_key_checks = 1',
        ]
      : [
          'PRAGMA foreign_keys = OFF',
          ...[...names, 'sqlite_sequence'].map((name) => `DELETE FROM ${name}`),
          'PRAGMA foreign_keys = ON',
        ];
  const runner = dataSource.createQueryRunner();
  for (const statement of statements) await runner.query(statement);
  await runner.release();
}
