import { type CodecFactory, type CodecTable, named } from '../codecs/codec.js';
import { bigint, binary, COMMON_TYPES, decimal, double, integer, text } from '../codecs/common.js';
import { bind, bindAll, joinSql, or, raw, SLOT, sql, type Sql } from '../sql/fragment.js';
import type { ColumnName, Dialect } from './dialect.js';

/** Drivers that run SQLite, but have no dialect of their own. */
const SQLITE_DRIVERS = ['sqljs', 'capacitor', 'cordova', 'expo', 'nativescript', 'react-native'];

/** SQLite has no booleans and no instants, so TypeORM binds them as numbers and as text in UTC. */
export function toSqliteParameter(value: unknown): unknown {
  if (value instanceof Date) return value.toISOString().replace('T', ' ').slice(0, -1);
  return typeof value === 'boolean' ? Number(value) : value;
}

/** The names that `valuesTable` gives its value columns. */
export function valueNames(columns: readonly ColumnName[]): string[] {
  return columns.map((_, index) => `v${index}`);
}

/** Rows as `(0, ?, ?), (1, ?, ?)`. */
export function numberedRows(rows: readonly Sql[]): Sql {
  return joinSql(
    rows.map((row, index) => ({ text: `(${index},${row.text})`, values: row.values })),
  );
}

/** `UPDATE … FROM`, as PostgreSQL and SQLite write it. */
export const updateFrom: Dialect['updateFrom'] = (table, values, on, assignments) => {
  const set = joinSql(assignments.map(([name, value]) => sql`${raw(name)} = ${value}`));
  return sql`UPDATE ${table} AS t SET ${set} FROM ${values} WHERE ${on}`;
};

/** `(a, b) IN (…)` over a values table, which unlike a list of tuples has no limit on its length. */
export function tupleInValues(
  this: Dialect,
  columns: readonly ColumnName[],
  rows: readonly Sql[],
): Sql {
  const names = raw(columns.map(({ name }) => name).join(', '));
  const values = raw(valueNames(columns).join(', '));
  return sql`(${names}) IN (SELECT ${values} FROM ${this.valuesTable(columns, rows)})`;
}

/**
 * `LIMIT … OFFSET …`, as most databases write it. The limit is in the text, since a bound one makes
 * SQLite compile the statement twice, and PostgreSQL plan a prepared one anew.
 */
export function limitOffset(limit: number, offset: number): Sql {
  const clause = sql` LIMIT ${Number.isSafeInteger(limit) ? raw(`${limit}`) : bind(limit)}`;
  return offset === 0 ? clause : sql`${clause} OFFSET ${bind(offset)}`;
}

/** Plain SQL in small batches: the path for any other driver, and the base of the rest. */
export function portable(driverType: string, dummyTable?: string): Dialect {
  const fromNowhere = raw(dummyTable ? ` FROM ${dummyTable}` : '');
  return {
    codecs: PORTABLE_CODECS,
    maxParameters: 999,
    maxStatementBytes: 2 ** 22,
    maxRows: 200,
    maxListLength: 999,
    now: 'CURRENT_TIMESTAMP',
    insertedKeys: 'builder',
    updateReturns: false,
    hasPartialIndexes: !['mysql', 'aurora-mysql', 'oracle', 'spanner'].includes(driverType),
    hasDefaultKeyword: true,
    needsLockingReadForFreshRows: false,
    async assertTransactionAlive(query) {
      await query(`SELECT 1${fromNowhere.text}`);
    },
    infersParameterTypes: false,
    emptyList: 'NULL',
    joinInOrder: 'JOIN',
    toParameter: (value) =>
      SQLITE_DRIVERS.includes(driverType) ? toSqliteParameter(value) : value,
    exactNumber: (digits) => bind(Number(digits)),
    asText: (expression) => `CAST(${expression} AS VARCHAR(255))`,
    distinctOrder: (expression) => [expression],
    likeInLowerCase: (text, pattern) => sql`LOWER(${text}) LIKE LOWER(${pattern})`,
    likeInAnyCase: (text, pattern) => sql`UPPER(${text}) LIKE UPPER(${pattern})`,
    lock: () => (['cockroachdb', 'oracle', 'sap'].includes(driverType) ? ' FOR UPDATE' : ''),
    inList: (column, values) => sql`${column} IN (${bindAll(values)})`,
    tupleIn(columns, rows) {
      const text = `(${columns.map(({ name }) => `${name} = ${SLOT}`).join(' AND ')})`;
      return or(rows.map(({ values }) => ({ text, values })));
    },
    valuesTable(columns, rows) {
      // The empty first branch lends each value its column's type and collation.
      const tableNames = [...new Set(columns.map(({ tableName }) => tableName))];
      const typed = columns.map(({ name, tableName, codec }, index) => {
        const source = `s${tableNames.indexOf(tableName)}.${name}`;
        return `${codec?.inValuesTable?.(source) ?? source} AS v${index}`;
      });
      const tables = tableNames.map((tableName, index) => `${tableName} s${index}`);
      const head = raw(`SELECT -1 AS n, ${typed.join(', ')} FROM ${tables.join(', ')} WHERE 1=0`);
      const branches = rows.map((row, n) => sql`SELECT ${raw(`${n}`)},${row}${fromNowhere}`);
      return sql`(${joinSql([head, ...branches], ' UNION ALL ')}) v`;
    },
    skipDuplicates: () => '',
    page: ['mssql', 'oracle'].includes(driverType)
      ? (limit, offset) => sql` OFFSET ${bind(offset)} ROWS FETCH NEXT ${bind(limit)} ROWS ONLY`
      : limitOffset,
    classify({ message }) {
      if (/unique|duplicate/i.test(message)) return { kind: 'unique', names: [] };
      if (/foreign key|reference constraint/i.test(message)) {
        return { kind: 'foreign_key', names: [] };
      }
      if (/check constraint/i.test(message)) return { kind: 'check', names: [] };
      return /deadlock/i.test(message) ? { kind: 'deadlock', names: [] } : undefined;
    },
  };
}

const TYPES: CodecTable['types'] = {
  ...COMMON_TYPES,
  int2: integer(16),
  int4: integer(32),
  ...named(['int8', 'int64', 'unsigned big int'], bigint),
  ...named(['dec', 'number'], decimal),
  ...named(['float4', 'float8', 'float64'], double),
  ...named(['character varying', 'varying character', 'native character', 'string'], text),
  ...named(['varchar2', 'nvarchar2', 'ntext', 'nclob', 'shorttext', 'citext'], text),
  ...named(['tinytext', 'mediumtext', 'longtext'], text),
  ...named(['binary', 'varbinary', 'bytea', 'tinyblob', 'mediumblob', 'longblob'], binary),
  'time without time zone': COMMON_TYPES.time,
  ...named(
    [
      ...['datetime2', 'datetimeoffset', 'smalldatetime', 'timestamptz'],
      ...['timestamp with time zone', 'timestamp without time zone'],
      'timestamp with local time zone',
    ],
    COMMON_TYPES.timestamp,
  ),
};

/** An unknown driver may return anything, so TypeORM hydrates every value. */
function hydrated(factory: CodecFactory): CodecFactory {
  return (context) => ({ ...factory(context), isPlain: false });
}

/** The codecs of any driver that has no table of its own. */
const PORTABLE_CODECS: CodecTable = {
  types: Object.fromEntries(Object.entries(TYPES).map(([name, entry]) => [name, hydrated(entry)])),
};
