import { bind, raw, sql } from '../../sql/fragment.js';
import type { Dialect, Failure } from '../dialect.js';
import {
  numberedRows,
  portable,
  toSqliteParameter,
  tupleInValues,
  updateFrom,
  valueNames,
} from '../portable.js';
import { unionCombiner } from '../union-combiner.js';
import { SQLITE_CODECS } from './codecs.js';
import { sqliteJson } from './json.js';
import { sqlitePacking } from './packing.js';
import { preparedOn } from './prepared.js';
import { guardInDriver, guardInSql } from './size-guards.js';

const FAILURES: [RegExp, Failure['kind']][] = [
  [/UNIQUE constraint failed:? ?(.*)/, 'unique'],
  [/FOREIGN KEY constraint failed()/, 'foreign_key'],
  [/NOT NULL constraint failed:? ?(.*)/, 'not_null'],
  [/CHECK constraint failed()/, 'check'],
  [/database is locked()/, 'lock_timeout'],
  [/cannot store \w+ value in \w+ column (.*)/, 'invalid'],
];

const UNION_TRAITS = { hasTypedColumns: false, repeatsCtes: false };

/** SQLite, through `better-sqlite3`. */
export const sqlite: Dialect = {
  ...portable('sqlite'),
  codecs: SQLITE_CODECS,
  maxParameters: 32_766,
  maxStatementBytes: 2 ** 28,
  maxRows: Infinity,
  maxListLength: 32_766,
  // RETURNING promises no order here, but the rows of one statement get consecutive ids.
  insertedKeys: 'last',
  hasDefaultKeyword: false,
  // A deferred transaction that has read cannot wait for the write lock, whatever `busyTimeout` is.
  beginStatement: () => 'BEGIN IMMEDIATE TRANSACTION',
  async assertTransactionAlive(query) {
    // `RAISE(ROLLBACK)` and a full disk end the transaction. BEGIN succeeds only if one of them has.
    const hasEnded = await query('BEGIN').then(
      () => true,
      () => false,
    );
    if (!hasEnded) return;
    await query('ROLLBACK');
    throw new Error('SQLite has rolled the transaction back');
  },
  emptyList: '',
  triggerCountQuery: "SELECT COUNT(*) AS n FROM sqlite_master WHERE type = 'trigger'",
  indexedColumnsQuery: `SELECT t.name AS tableName, c.name AS columnName
    FROM sqlite_master t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
    WHERE t.type = 'table' AND NOT i.partial AND c.seqno = 0`,
  sorting: {
    nullsAreSmallest: true,
    hasNullsClause: true,
    indexPlacesNulls: true,
    sortsTiesAlone: 'by-key',
  },
  combiner: unionCombiner(UNION_TRAITS),
  sizeGuard: guardInDriver,
  joinInOrder: 'CROSS JOIN',
  scansForExists: true,
  inSubquery: (key, subquery) => sql`${key} IN (${subquery})`,
  walkIndex: (key, value) => sql`unlikely(${key} = ${value})`,
  json: sqliteJson,
  hasJoinedItem: (list, item) => sql`instr(',' || ${list} || ',', ',' || ${item} || ',') > 0`,
  distinctOrder: (expression, mayBeText) => [
    mayBeText ? `${expression} COLLATE BINARY` : expression,
  ],
  toParameter: toSqliteParameter,
  exactNumber: (digits) => sql`CAST(${bind(digits)} AS NUMERIC)`,
  asText: (expression) => `CAST(${expression} AS TEXT)`,
  tupleIn: tupleInValues,
  valuesTable(columns, rows) {
    const names = valueNames(columns).map((name, index) => `column${index + 2} AS ${name}`);
    return sql`(SELECT column1 AS n, ${raw(names.join(', '))} FROM (VALUES ${numberedRows(rows)})) v`;
  },
  updateFrom,
  skipDuplicates: () => ' ON CONFLICT DO NOTHING',
  classify({ code, message }) {
    for (const [pattern, kind] of FAILURES) {
      const columns = pattern.exec(message)?.[1].split(', ');
      if (columns) return { kind, names: columns.map((name) => name.replace(/^.*\./, '')) };
    }
    // `sqlite3` gives every constraint one code, and only `RAISE` is left by now.
    const isRaised = code === 'SQLITE_CONSTRAINT' || code === 'SQLITE_CONSTRAINT_TRIGGER';
    return isRaised ? { kind: 'trigger', names: [] } : undefined;
  },
};

/** SQLite, through `sqlite3`. */
export const nodeSqlite3: Dialect = {
  ...sqlite,
  sizeGuard: guardInSql,
  keepsStatements: true,
  divert: (connection, statement) =>
    statement.name ? preparedOn(connection, statement) : statement.values,
  combiner: unionCombiner({ ...UNION_TRAITS, packing: sqlitePacking }),
};
