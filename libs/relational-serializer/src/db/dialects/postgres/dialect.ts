import { bind, raw, sql } from '../../sql/fragment.js';
import type { Dialect, DriverError, Failure } from '../dialect.js';
import { limitOffset, numberedRows, tupleInValues, updateFrom, valueNames } from '../portable.js';
import { POSTGRES_CODECS } from './codecs.js';
import { postgresCombiner } from './combiner.js';
import { postgresFlights, refusedParameterOf, regclassOf } from './flights.js';
import { likeInLowerCase, postgresFloats, postgresJson } from './lists.js';
import { postgresRivals } from './rivals.js';

const FAILURES: Record<string, Failure['kind']> = {
  '23505': 'unique',
  '23503': 'foreign_key',
  '23001': 'foreign_key',
  '23502': 'not_null',
  '23514': 'check',
  '23P01': 'check',
  '44000': 'check',
  '22001': 'max_length',
  '54000': 'max_length',
  '22003': 'out_of_range',
  '22008': 'out_of_range',
  '40001': 'deadlock',
  '40P01': 'deadlock',
  '55P03': 'lock_timeout',
};

/** A sequence has reached its limit, or its next value is too large for the column. */
function isOutOfKeys({ code, routine }: DriverError): boolean {
  return code === '2200H' || (code === '22003' && /^int8[24]$/.test(routine ?? ''));
}

function kindOf(error: DriverError, isParameter: boolean): Failure['kind'] | undefined {
  const { code = '', routine, where } = error;
  if (isOutOfKeys(error)) return undefined;
  const known = FAILURES[code] ?? (isParameter || code.startsWith('22') ? 'invalid' : undefined);
  if (known) return known;
  if (routine === 'exec_stmt_raise') return code === '42501' ? 'policy' : 'trigger';
  // A missing GRANT has the same code, and with a context the row is one that a trigger writes.
  return code === '42501' && routine === 'ExecWithCheckOptions' && !where ? 'policy' : undefined;
}

/** This cannot be hashed. The default costs would hash 200,000 rows to join 1,000 of them. */
const lookUp: Dialect['lookUp'] = (key, value) => sql`${key} = ANY(ARRAY[${value}])`;

/** PostgreSQL. */
export const postgres: Dialect = {
  codecs: POSTGRES_CODECS,
  maxParameters: 65_535,
  maxStatementBytes: 2 ** 28,
  maxRows: Infinity,
  maxListLength: Infinity,
  now: 'CURRENT_TIMESTAMP',
  nowFor: ({ type }) =>
    /tz$|with time zone$/.test(String(type)) ? 'CURRENT_TIMESTAMP' : 'LOCALTIMESTAMP',
  clock: {
    timeAt: (seconds) => `CAST(to_timestamp(${seconds}) AS timestamp)`,
    remedy:
      "Give the column `type: 'timestamptz'`, or run the process and the database in one zone, as with TZ=UTC",
  },
  insertedKeys: 'returning',
  updateReturns: true,
  hasPartialIndexes: true,
  hasDefaultKeyword: true,
  needsLockingReadForFreshRows: false,
  settingsQuery:
    "SELECT current_setting('default_transaction_isolation') AS isolation, pg_backend_pid() AS pid",
  isolation: 'READ COMMITTED',
  // TypeORM would set the level in a statement of its own.
  beginStatement: (isolation) =>
    `START TRANSACTION${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}`,
  connections: {
    isAnswer: ({ severity, code = '' }) => Boolean(severity) && !/^(08|57P|40003)/.test(code),
    destroy: (connection) => (connection as { end(): Promise<void> }).end(),
  },
  rivals: postgresRivals,
  rowSecurityQuery: (tableName) =>
    sql`SELECT row_security_active(CAST(${bind(tableName)} AS text)) AS "isActive"`,
  // A lock asks the UPDATE policies too, which differ from those for reading only if one is for either alone.
  lockMayHideRows(tableName) {
    const table = regclassOf(tableName);
    return `row_security_active(${table}) AND EXISTS (SELECT 1 FROM pg_catalog.pg_policy WHERE polrelid = ${table} AND polcmd IN ('r', 'w'))`;
  },
  // An advisory lock, which needs no privilege and holds up no other statement.
  tableTurnQuery: (tableName) =>
    sql`SELECT CASE WHEN pg_try_advisory_xact_lock(space, id) THEN true
      ELSE pg_advisory_xact_lock(space, id) IS NULL END AS "wasFree"
      FROM (SELECT hashtext('nestjs-relational-serializer') AS space,
        CAST(${bind(tableName)} AS text)::regclass::oid::int AS id) turn`,
  sequenceOf: (tableName, columnName) =>
    sql`pg_get_serial_sequence(${bind(tableName)}, ${bind(columnName)})`,
  failureAbortsTransaction: true,
  // After any error, PostgreSQL refuses every statement and answers COMMIT by rolling back.
  async assertTransactionAlive(query) {
    await query('SELECT 1');
  },
  infersParameterTypes: true,
  emptyList: 'NULL',
  triggerCountQuery: 'SELECT COUNT(*) AS n FROM pg_trigger WHERE NOT tgisinternal',
  indexedColumnsQuery: `SELECT t.relname AS "tableName", c.attname AS "columnName" FROM pg_index i
    JOIN pg_class t ON t.oid = i.indrelid
    JOIN pg_attribute c ON c.attrelid = i.indrelid AND c.attnum = i.indkey[0]
    WHERE i.indpred IS NULL AND i.indisvalid`,
  sorting: {
    nullsAreSmallest: false,
    hasNullsClause: true,
    indexPlacesNulls: false,
    sortsTiesAlone: 'always',
  },
  flights: postgresFlights,
  combiner: postgresCombiner,
  joinInOrder: 'JOIN',
  inSubquery: (key, subquery) => sql`${key} = ANY(ARRAY(${subquery}))`,
  json: postgresJson,
  exactFloats: postgresFloats,
  hasJoinedItem: (list, item) => sql`${item} = ANY(string_to_array(${list} COLLATE "C", ','))`,
  // Some types have no order, and as JSON all have one.
  distinctOrder: (expression, mayBeText, isUnknown) =>
    isUnknown
      ? [`to_jsonb(${expression})`]
      : [expression, ...(mayBeText ? [`CAST(${expression} AS text) COLLATE "C"`] : [])],
  likeInLowerCase,
  toParameter: (value) => value,
  exactNumber: (digits) => sql`CAST(${bind(digits)} AS numeric)`,
  asText: (expression) => `CAST(${expression} AS text)`,
  likeInAnyCase: (text, pattern) => sql`${text} ILIKE ${pattern}`,
  // Unlike FOR UPDATE, this lets others insert rows that point at the locked one.
  lock: (alias) => ` FOR NO KEY UPDATE OF ${alias}`,
  // A plan for any list counts on ten items. It looks dearer than one for fewer, so the server would plan each use anew.
  inList: (column, values) =>
    values.length === 1
      ? sql`${column} = ${bind(values[0])}`
      : sql`${column} = ANY(${bind(values)})`,
  plannedListLength: 10,
  lookUp,
  walkIndex: lookUp,
  tupleIn: tupleInValues,
  valuesTable(columns, rows) {
    if (
      rows.length > 1 &&
      columns.every(postgresFlights.takesList) &&
      rows.every(({ values }) => values.length === columns.length)
    )
      return postgresFlights.listsTable(
        columns,
        columns.map((_, at) => rows.map(({ values }) => values[at])),
      );
    // A first row of typed nulls, which matches nothing, gives the parameters their types.
    const typed = columns.map(
      ({ name, tableName }) => `(SELECT ${name} FROM ${tableName} LIMIT 0)`,
    );
    const names = raw(valueNames(columns).join(', '));
    return sql`(VALUES (-1, ${raw(typed.join(', '))}), ${numberedRows(rows)}) AS v(n, ${names})`;
  },
  updateFrom,
  skipDuplicates: () => ' ON CONFLICT DO NOTHING',
  cannotSkipDuplicates: ({ code, routine }) =>
    code === '55000' && routine === 'ExecCheckIndexConstraints',
  page: limitOffset,
  classify(error) {
    const { code = '', message, column, constraint, detail = '' } = error;
    const parameter = refusedParameterOf(error);
    const kind = kindOf(error, parameter !== undefined);
    const keyColumns = /^[^(]*\((.+?)\)=/.exec(detail)?.[1].replaceAll('"', '').split(', ') ?? [];
    const limit = ['22001', '22026'].includes(code) ? /\((\d+)\)/.exec(message) : null;
    const names = [...keyColumns, column ?? constraint ?? ''];
    return kind && { kind, names, parameter, length: limit ? Number(limit[1]) : undefined };
  },
};
