import { meteredOn } from '../../../internals/mysql2.js';
import { bind, joinSql, raw, sql } from '../../sql/fragment.js';
import type { Dialect, Failure } from '../dialect.js';
import { portable } from '../portable.js';
import { unionCombiner } from '../union-combiner.js';
import { bindNumeral, MYSQL_CODECS } from './codecs.js';
import { mysqlJson, mysqlLongSorts, mysqlStoredColumns } from './lists.js';

const FAILURES: Record<number, Failure['kind']> = {
  1062: 'unique',
  1451: 'foreign_key',
  1452: 'foreign_key',
  1048: 'not_null',
  1364: 'not_null',
  3819: 'check',
  4025: 'check',
  1406: 'max_length',
  1264: 'out_of_range',
  1265: 'invalid',
  1292: 'invalid',
  1366: 'invalid',
  1367: 'invalid',
  1416: 'invalid',
  3037: 'invalid',
  3140: 'invalid',
  // Text that the column's character set cannot hold, met in a comparison.
  1267: 'invalid',
  1270: 'invalid',
  1271: 'invalid',
  3854: 'invalid',
  3988: 'invalid',
  1020: 'deadlock',
  1213: 'deadlock',
  1205: 'lock_timeout',
  1369: 'check',
  1643: 'trigger',
  1644: 'trigger',
};

/** The warnings that a value was cut or replaced to fit its column, with the errors of strict mode. */
const TRUNCATIONS: Record<number, number> = {
  1048: 1048,
  1264: 1264,
  1265: 1406,
  1292: 1292,
  1366: 1366,
  1406: 1406,
};

/** Errors after which a statement may have taken effect: a shutdown, a kill, a failed commit. */
const INTERRUPTIONS = [1053, 1180, 1927, 4031];

/** MySQL and MariaDB. Only the latter has `INSERT … RETURNING`. */
export function mysql(hasReturning: boolean, canCombine: boolean): Dialect {
  const base = portable('mysql');
  return {
    ...base,
    codecs: MYSQL_CODECS,
    maxParameters: 65_535,
    maxStatementBytes: 2 ** 20,
    settingsQuery:
      "SELECT @@max_allowed_packet AS bytes, @@sql_mode NOT LIKE '%STRICT%' AS truncates",
    // MySQL's stack overflows on a UNION of some thousand selects. MariaDB's does not.
    maxRows: hasReturning ? 10_000 : 2000,
    maxListLength: 65_535,
    // The default level would hide rows that others commit meanwhile, and deadlock on gap locks.
    isolation: 'READ COMMITTED',
    divert: (connection, select) =>
      select.meter ? meteredOn(connection, select, select.meter) : select.values,
    connections: {
      isAnswer: ({ sqlState, errno = 0 }) =>
        Boolean(sqlState) && !sqlState!.startsWith('08') && !INTERRUPTIONS.includes(errno),
      destroy: (connection) => (connection as { destroy(): void }).destroy(),
    },
    warnings: {
      query: 'SHOW WARNINGS',
      asError({ Level, Code, Message }) {
        // "Truncated incorrect" is about a comparison or a cast, and not about what was stored.
        const isStored = Level === 'Warning' && !String(Message).startsWith('Truncated incorrect');
        const errno = isStored && TRUNCATIONS[Number(Code)];
        return errno ? { errno, message: String(Message) } : undefined;
      },
    },
    checksForeignKeysByRow: true,
    // "Rows matched: 1  Changed: 0  Warnings: 0", in the server's language.
    matchedRows(result) {
      const { info, message } = result as { info?: string; message?: string };
      const matched = /: *(\d+)/.exec(info ?? message ?? '');
      return matched ? Number(matched[1]) : undefined;
    },
    now: 'CURRENT_TIMESTAMP(6)',
    clock: {
      timeAt: (seconds) => `FROM_UNIXTIME(${seconds})`,
      shiftsDates: true,
      remedy:
        "Run the server in UTC, and give the data source `timezone: 'Z'` and `dateStrings: ['DATE']`",
    },
    insertedKeys: hasReturning ? 'returning' : 'first',
    generatesKeyForZero: true,
    needsLockingReadForFreshRows: true,
    locksBeforeTesting: true,
    implicitCommits:
      /^\s*((CREATE|DROP)\s+(?!(OR\s+REPLACE\s+)?TEMPORARY)\w|(ALTER|TRUNCATE|RENAME|LOCK|ANALYZE|OPTIMIZE|REPAIR|GRANT|REVOKE)\s)/i,
    async assertTransactionAlive(query) {
      // A deadlock ends the transaction silently, and outside one a savepoint does not last.
      await query('SAVEPOINT serializer_probe');
      await query('RELEASE SAVEPOINT serializer_probe');
    },
    indexesForeignKeys: true,
    indexedColumnsQuery: `SELECT TABLE_NAME AS tableName, COLUMN_NAME AS columnName
      FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() AND SEQ_IN_INDEX = 1`,
    sorting: {
      nullsAreSmallest: true,
      hasNullsClause: false,
      indexPlacesNulls: false,
      sortsTiesAlone: 'by-key-ascending',
    },
    combiner: canCombine ? unionCombiner({ hasTypedColumns: true, repeatsCtes: true }) : undefined,
    joinInOrder: 'STRAIGHT_JOIN',
    scansForExists: true,
    storedColumns: mysqlStoredColumns,
    longSorts: mysqlLongSorts,
    comparesEnumsAsText: true,
    json: mysqlJson,
    // A single-precision float is printed with too few digits to find it again, and a double is not.
    exactFloats: {
      select: (value, isKnownFloat) => (isKnownFloat ? sql`(${value} + 0e0)` : undefined),
      read: Number,
    },
    hasJoinedItem: (list, item) => sql`FIND_IN_SET(${item}, ${list}) > 0`,
    // Texts tie if they differ only in case, or only after the part that is sorted by.
    distinctOrder: (expression, mayBeText) =>
      mayBeText ? [expression, `CRC32(${expression})`] : [expression],
    exactNumber: (digits) => bind(bindNumeral(digits)),
    asText: (expression) => `CAST(${expression} AS CHAR)`,
    // In Turkish the lower case of I is not i, so the pattern has to take the column's collation first.
    likeInLowerCase: (text, pattern, collation) =>
      base.likeInLowerCase(
        text,
        pattern.values.some((value) => /[Iİ]/.test(String(value)))
          ? sql`CONCAT(LEFT(${text}, 0), ${pattern})`
          : pattern,
        collation,
      ),
    irreversibleEngineQuery: ({ database, tableName }) =>
      sql`SELECT t.ENGINE AS engine FROM information_schema.TABLES t
        JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE AND e.TRANSACTIONS <> 'YES'
        WHERE t.TABLE_SCHEMA = ${database ? bind(database) : raw('DATABASE()')} AND t.TABLE_NAME = ${bind(tableName)}`,
    lock: () => ' FOR UPDATE',
    tupleIn(columns, rows) {
      const names = raw(columns.map(({ name }) => name).join(', '));
      // MariaDB's DELETE and UPDATE use no index for a list of one tuple.
      if (rows.length === 1) return base.tupleIn(columns, rows);
      return sql`(${names}) IN (${joinSql(rows.map((row) => sql`(${row})`))})`;
    },
    updateFrom(table, values, on, assignments) {
      const set = joinSql(assignments.map(([name, value]) => sql`t.${raw(name)} = ${value}`));
      // Values first: the other order scans, and so locks, rows that are not ours.
      return sql`UPDATE ${values} STRAIGHT_JOIN ${table} t ON ${on} SET ${set}`;
    },
    // INSERT IGNORE would swallow foreign-key failures too.
    skipDuplicates: ({ name }) => ` ON DUPLICATE KEY UPDATE ${name} = ${name}`,
    classify({ errno = 0, sqlState, message }) {
      // `SIGNAL` may name any number, and 45000 is the state that is kept for it.
      const kind = FAILURES[errno] ?? (sqlState?.startsWith('45') ? 'trigger' : undefined);
      const name =
        /for key '(?:[^']*\.)?([^']+)'$/.exec(message) ??
        /FOREIGN KEY \(`([^`]+)`/.exec(message) ??
        /(?:column|field) (?:`[^`]+`\.)*['`]([^'`]+)['`]/i.exec(message);
      const row = / at row (\d+)$/.exec(message);
      return (
        kind && { kind, names: name ? [name[1]] : [], row: row ? Number(row[1]) - 1 : undefined }
      );
    },
  };
}
