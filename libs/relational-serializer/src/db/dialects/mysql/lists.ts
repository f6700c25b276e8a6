import { bind, bindAll, raw, sql } from '../../sql/fragment.js';
import type { JsonAccess, LongSorts, StoredColumnsAccess } from '../list-traits.js';
import { INSTANT_PATTERN, jsonPathOf, NUMBER_PATTERN } from '../list-traits.js';

const MARK = '/* long */';
const SORTED_BYTES = 4096;
/** Every expression is compared under this collation, since the server refuses to mix two that are named. */
const EXACT = 'utf8mb4_bin';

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
  inCharset(text, { charset = 'utf8mb4', collation = EXACT }) {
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
    const exact = (value: string): string => `CONVERT(${value} USING utf8mb4) COLLATE ${EXACT}`;
    const text = exact(`JSON_UNQUOTE(${json})`);
    if (form === 'json' || form === 'text')
      return `CASE WHEN JSON_TYPE(${json}) <> 'NULL' THEN ${form === 'json' ? exact(json) : text} END`;
    if (form === 'instant')
      return `CASE WHEN ${text} REGEXP '${INSTANT_PATTERN}' THEN ${exact(inUtc(text))} END`;
    const number = form === 'float' ? `${text} + 0e0` : `CAST(${text} AS DECIMAL(65, 30))`;
    return `CASE WHEN ${text} REGEXP '${NUMBER_PATTERN}' THEN ${number} END`;
  },
  // `JSON_CONTAINS` would look into the lists within the list.
  hasItem: (list, item) =>
    sql`(JSON_TYPE(${list}) = 'ARRAY' AND JSON_OVERLAPS(${list}, ${bind(JSON.stringify([item]))}))`,
};

/** MariaDB casts no text that has a zone, so the offset is taken off by hand. */
function inUtc(instant: string): string {
  const clock = `REPLACE(REGEXP_SUBSTR(${instant}, '^.{10}(.[0-9:]+([.][0-9]{1,3}){0,1}){0,1}'), 'T', ' ')`;
  const zone = `COALESCE(REGEXP_SUBSTR(SUBSTRING(${instant}, 11), '[-+].*'), '')`;
  const offset = `INSERT(RPAD(REPLACE(${zone}, ':', ''), 5, '0'), 4, 0, ':')`;
  const utc = `CAST(${clock} AS DATETIME(3)) - INTERVAL ${offset} HOUR_MINUTE`;
  return `CONCAT(LEFT(DATE_FORMAT(${utc}, '%Y-%m-%dT%H:%i:%s.%f'), 23), 'Z')`;
}
