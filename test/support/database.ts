import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { ICU_COLLATION, unfriendlyMysql, unfriendlyPostgres } from './unfriendly.js';

/** The TypeORM driver under test. */
export const DRIVER = process.env.TEST_DB ?? 'sqlite';
export const IS_SQLITE = DRIVER.includes('sqlite');
export const IS_POSTGRES = DRIVER === 'postgres';
export const IS_MYSQL = DRIVER === 'mariadb' || DRIVER === 'mysql';

const SERVERS = {
  postgres: process.env.TEST_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres',
  mysql: process.env.TEST_MYSQL_URL ?? 'mysql://root@127.0.0.1:3306/mysql',
};

/** Whether the server and the driver are set up as far from their defaults as users set them. */
export const IS_UNFRIENDLY = process.env.TEST_PROFILE === 'unfriendly';

async function runOn(url: string, ...statements: string[]) {
  const admin = await new DataSource({ type: DRIVER, url } as any).initialize();
  try {
    for (const statement of statements) await admin.query(statement);
  } finally {
    await admin.destroy();
  }
}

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
  const url = Object.assign(new URL(server), { pathname: `/${name}` }).href;
  if (IS_MYSQL) {
    await runOn(server, `CREATE DATABASE ${name} COLLATE utf8mb4_general_ci`);
    const options = { timezone: 'Z', dateStrings: ['DATE'], legacySpatialSupport: false };
    return {
      url,
      options: { type: DRIVER, url, ...options, ...(IS_UNFRIENDLY && unfriendlyMysql()) } as any,
      drop: () => runOn(server, `DROP DATABASE ${name}`),
    };
  }
  await runOn(server, `CREATE DATABASE ${name}${IS_UNFRIENDLY ? ICU_COLLATION : ''}`);
  if (IS_UNFRIENDLY) await runOn(url, ...unfriendlyPostgres(name));
  // The driver reads a `timestamp` in the process's zone, so the server has to write it in that one.
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  await runOn(server, `ALTER DATABASE ${name} SET timezone = '${timeZone}'`);
  return {
    url,
    options: { type: DRIVER, url } as any,
    drop: () => runOn(server, `DROP DATABASE ${name} WITH (FORCE)`, `DROP ROLE IF EXISTS ${name}`),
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
  try {
    for (const statement of statements) await runner.query(statement);
  } finally {
    await runner.release();
  }
}
