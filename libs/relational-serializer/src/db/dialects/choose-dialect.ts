import type { DataSource } from 'typeorm';
import type { Dialect } from './dialect.js';
import { mysql } from './mysql/dialect.js';
import { portable } from './portable.js';
import { postgres } from './postgres/dialect.js';
import { nodeSqlite3, sqlite } from './sqlite/dialect.js';

/** The dialect of a data source's driver. */
export function dialectOf({ driver, options }: DataSource): Dialect {
  const type: string = options.type;
  // With these options the driver reads a value by more than its text and its type.
  const { binary, typeCast } = (options.extra ?? {}) as { binary?: unknown; typeCast?: unknown };
  if (type === 'postgres') return binary ? { ...postgres, combiner: undefined } : postgres;
  if (type === 'sqlite') return nodeSqlite3;
  if (type === 'better-sqlite3') return sqlite;
  if (type === 'mysql' || type === 'mariadb')
    return mysql(
      driver.isReturningSqlSupported('insert'),
      driver.cteCapabilities.enabled && typeof typeCast !== 'function',
    );
  return portable(type, driver.dummyTableName);
}
