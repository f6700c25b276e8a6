import { bind, bindAll, raw, sql } from '../sql/fragment.js';
import type { JsonAccess, LongSorts, StoredColumnsAccess } from './list-traits.js';
import { jsonPathOf, NUMBER_PATTERN } from './list-traits.js';

const MARK = '/* long */';
const SORTED_BYTES = 4096;

/** By default the server sorts by the first 1,024 bytes of a text, but compares all of it. */
export const mysqlLongSorts: LongSorts = {
  // The longest key of an index, so that a column which has one is sorted as it is.
  bytes: 3072,
  mark: (expression) => `${expression} ${MARK}`,
  allow(statement) {
    if (!statement.includes(MARK)) return statement;
    // MariaDB reads the first comment and MySQL the second.
    const setting = `max_sort_length=${SORTED_BYTES}`;
    const hinted = statement.replace('SELECT ', `SELECT /*+ SET_VAR(${setting}) */ `);
    return `/*M! SET STATEMENT ${setting} FOR */ ${hinted}`;
  },
};

/** What MySQL knows of its columns, and how text is compared with one in another character set. */
export const mysqlStoredColumns: StoredColumnsAccess = {
  query: (databases) =>
    sql`SELECT TABLE_SCHEMA AS db, TABLE_NAME AS tableName, COLUMN_NAME AS columnName,
      DATA_TYPE AS type, CHARACTER_OCTET_LENGTH AS bytes,
      CHARACTER_SET_NAME AS charset, COLLATION_NAME AS collation
      FROM information_schema.COLUMNS WHERE TABLE_SCHEMA IN (${bindAll(databases)})`,
  inCharset(text, { charset = 'utf8mb4', collation = 'utf8mb4_unicode_520_ci' }) {
    const converted = sql`CONVERT(${bind(text)} USING ${raw(charset)})`;
    const isWhole = sql`HEX(CONVERT(${converted} USING utf8mb4)) = ${bind(Buffer.from(text).toString('hex').toUpperCase())}`;
    return sql`(CASE WHEN ${isWhole} THEN ${converted} END COLLATE ${raw(collation)})`;
  },
};

/** MySQL's and MariaDB's JSON functions. */
export const mysqlJson: JsonAccess = {
  columnType: 'json',
  valueAt(document, keys, form) {
    const json = `JSON_EXTRACT(${document}, '${jsonPathOf(keys)}')`;
    const exact = (value: string): string => `CONVERT(${value} USING utf8mb4) COLLATE utf8mb4_bin`;
    const text = exact(`JSON_UNQUOTE(${json})`);
    if (form === 'json' || form === 'text')
      return `CASE WHEN JSON_TYPE(${json}) <> 'NULL' THEN ${form === 'json' ? exact(json) : text} END`;
    if (form === 'boolean') return `CASE ${text} WHEN 'true' THEN 1 WHEN 'false' THEN 0 END`;
    const number = form === 'float' ? `${text} + 0e0` : `CAST(${text} AS DECIMAL(65, 30))`;
    return `CASE WHEN ${text} REGEXP '${NUMBER_PATTERN}' THEN ${number} END`;
  },
  hasItem: (list, item) =>
    sql`(JSON_TYPE(${list}) = 'ARRAY' AND JSON_CONTAINS(${list}, ${bind(JSON.stringify(item))}))`,
};
