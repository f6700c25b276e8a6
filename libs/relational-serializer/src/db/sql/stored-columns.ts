import type { DataSource } from 'typeorm';
import type { AnyObject } from '../../values/objects.js';
import type { StoredColumn } from '../dialects/list-traits.js';
import type { Column } from '../schema/column.js';
import type { Schema } from '../schema/table.js';
import { bind, type Sql } from './fragment.js';

interface StoredColumns {
  readonly byName: ReadonlyMap<string, StoredColumn>;
  /** Whether some column cannot hold every character. */
  readonly hasNarrowText: boolean;
}

// Columns know only their data source, which is the app's object.
const storedColumns = new WeakMap<DataSource, StoredColumns>();

const knownOf = (dataSource: DataSource): StoredColumns | undefined =>
  storedColumns.get(dataSource);
const nameOf = (...parts: unknown[]): string => parts.join('\0').toLowerCase();
const isNarrow = (charset?: string): boolean => !!charset && !/^utf(8mb4|16|32)/.test(charset);

/** Asks the server how it stores each column. A character set is often a table's default, which no entity names. */
export async function readStoredColumns(
  { dataSource, dialect }: Schema,
  select: (statement: Sql) => Promise<AnyObject[]>,
): Promise<void> {
  const names = [dataSource.driver, ...dataSource.entityMetadatas].flatMap(
    ({ database }) => database ?? [],
  );
  if (!dialect.storedColumns || names.length === 0) return;
  const byName = new Map<string, StoredColumn>();
  for (const record of await select(dialect.storedColumns.query([...new Set(names)]))) {
    const [type, charset, collation] = [record.type, record.charset, record.collation].map(
      (name) => (name ? String(name) : undefined),
    );
    const stored = { type, charset, collation, bytes: Number(record.bytes) || undefined };
    byName.set(nameOf(record.db, record.tableName, record.columnName), stored);
  }
  const hasNarrowText = [...byName.values()].some(({ charset }) => isNarrow(charset));
  storedColumns.set(dataSource, { byName, hasNarrowText });
}

/** A column as the server had it when the app booted. Nothing is known of an expression. */
export function storedColumnOf({ metadata }: Column): StoredColumn | undefined {
  if (metadata.query) return undefined;
  const { connection, database = connection.driver.database, tableName } = metadata.entityMetadata;
  return knownOf(connection)?.byName.get(nameOf(database, tableName, metadata.databaseName));
}

/** Binds a text to compare a column with. One that the column's character set lacks matches no row. */
export function bindText(column: Column, text: string): Sql {
  const { metadata, dialect } = column;
  if (!dialect.storedColumns || /^[ -~]*$/.test(text)) return bind(text);
  const stored = storedColumnOf(column);
  const mayBeNarrow = metadata.query
    ? knownOf(metadata.entityMetadata.connection)?.hasNarrowText
    : isNarrow(stored?.charset);
  return mayBeNarrow ? dialect.storedColumns.inCharset(text, stored ?? {}) : bind(text);
}
