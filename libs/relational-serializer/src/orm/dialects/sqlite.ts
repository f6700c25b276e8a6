import { raw, sql } from '../sql/fragment.js';
import type { Dialect, Failure } from './dialect.js';
import { numberedRows, portable, tupleInValues, updateFrom, valueNames } from './portable.js';

const FAILURES: [RegExp, Failure['kind']][] = [
  [/UNIQUE constraint failed:? ?(.*)/, 'unique'],
  [/FOREIGN KEY constraint failed()/, 'foreign_key'],
  [/NOT NULL constraint failed:? ?(.*)/, 'not_null'],
  [/CHECK constraint failed()/, 'check'],
  [/database is locked()/, 'contention'],
];

/** SQLite, through `sqlite3` or `better-sqlite3`. */
export const sqlite: Dialect = {
  ...portable('sqlite'),
  family: 'sqlite',
  maxParameters: 32_766,
  maxRows: Infinity,
  maxListLength: 32_766,
  // RETURNING promises no order here, but the rows of one statement get consecutive ids.
  insertedKeys: 'last',
  hasDefaultKeyword: false,
  tupleIn: tupleInValues,
  valuesTable(columns, rows) {
    const names = valueNames(columns).map((name, index) => `column${index + 2} AS ${name}`);
    return sql`(SELECT column1 AS n, ${raw(names.join(', '))} FROM (VALUES ${numberedRows(rows)})) v`;
  },
  updateFrom,
  skipDuplicates: () => ' ON CONFLICT DO NOTHING',
  classify({ message }) {
    for (const [pattern, kind] of FAILURES) {
      const columns = pattern.exec(message)?.[1].split(', ');
      if (columns) return { kind, names: columns.map((name) => name.replace(/^.*\./, '')) };
    }
    return undefined;
  },
};
