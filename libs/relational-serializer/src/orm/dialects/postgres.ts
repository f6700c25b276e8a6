import { bind, raw, sql } from '../sql/fragment.js';
import type { Dialect, Failure } from './dialect.js';
import { limitOffset, numberedRows, tupleInValues, updateFrom, valueNames } from './portable.js';

const FAILURES: Record<string, Failure['kind']> = {
  '23505': 'unique',
  '23503': 'foreign_key',
  '23001': 'foreign_key',
  '23502': 'not_null',
  '23514': 'check',
  '23P01': 'check',
  '22001': 'max_length',
  '54000': 'max_length',
  '22003': 'out_of_range',
  '22008': 'out_of_range',
  '40001': 'deadlock',
  '40P01': 'deadlock',
  '55P03': 'lock_timeout',
};

/** PostgreSQL. */
export const postgres: Dialect = {
  family: 'postgres',
  maxParameters: 65_535,
  maxStatementBytes: 2 ** 28,
  maxRows: Infinity,
  maxListLength: Infinity,
  now: 'CURRENT_TIMESTAMP',
  insertedKeys: 'returning',
  updateReturns: true,
  hasPartialIndexes: true,
  hasDefaultKeyword: true,
  needsLockingReadForFreshRows: false,
  // After any error, PostgreSQL refuses every statement and answers COMMIT by rolling back.
  async assertTransactionAlive(query) {
    await query('SELECT 1');
  },
  // Unlike FOR UPDATE, this lets others insert rows that point at the locked one.
  lock: (alias) => ` FOR NO KEY UPDATE OF ${alias}`,
  inList: (column, values) => sql`${column} = ANY(${bind(values)})`,
  // This cannot be hashed. The default costs would hash 200,000 rows to join 1,000 of them.
  lookUp: (key, value) => sql`${key} = ANY(ARRAY[${value}])`,
  tupleIn: tupleInValues,
  valuesTable(columns, rows) {
    // A first row of typed nulls, which matches nothing, gives the parameters their types.
    const typed = columns.map(
      ({ name, tableName }) => `(SELECT ${name} FROM ${tableName} LIMIT 0)`,
    );
    const names = raw(valueNames(columns).join(', '));
    return sql`(VALUES (-1, ${raw(typed.join(', '))}), ${numberedRows(rows)}) AS v(n, ${names})`;
  },
  updateFrom,
  skipDuplicates: () => ' ON CONFLICT DO NOTHING',
  page: limitOffset,
  classify({ code = '', column, constraint, detail = '' }) {
    const kind = FAILURES[code] ?? (code.startsWith('22') ? 'invalid' : undefined);
    const keyColumns = /^[^(]*\((.+?)\)=/.exec(detail)?.[1].replaceAll('"', '').split(', ') ?? [];
    return kind && { kind, names: [...keyColumns, column ?? constraint ?? ''] };
  },
};
