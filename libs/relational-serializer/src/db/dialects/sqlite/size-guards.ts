import { wrapMethod } from '../../../internals/diverted.js';
import { sqliteConnectionOf } from '../../../internals/typeorm.js';
import type { AnyObject } from '../../../values/objects.js';
import { raw, ROOT_ALIAS, sql } from '../../sql/fragment.js';
import type { SizeGuard } from '../dialect.js';

const MARK = 'the result is too large';
const ROWS = raw(`${ROOT_ALIAS}rows`);
const MAX_BYTES = / \/\* at most (\d+) bytes \*\/$/;

const hasFailed: SizeGuard['hasFailed'] = ({ message }) => message.includes(MARK);

/** Measures a result in SQL. `sqlite3` cannot be stopped once it makes rows, and its `each` may lose the last ones. */
export const guardInSql: SizeGuard = {
  guard(select, columns, maxBytes) {
    const bytes = raw(columns.map((name) => `TOTAL(LENGTH(${name}))`).join(' + '));
    // A path that is no path is the one error whose message a select can choose.
    const path = sql`SELECT CASE WHEN ${bytes} > ${raw(`${maxBytes} THEN '${MARK}'`)} ELSE '$' END FROM ${ROWS}`;
    return sql`SELECT * FROM (WITH ${ROWS} AS (${select}) SELECT * FROM ${ROWS} WHERE json_extract('1', (${path})))`;
  },
  hasFailed,
};

interface Statement {
  iterate(...values: unknown[]): Iterable<AnyObject>;
}

const guarded = new WeakSet<object>();

/** Has `better-sqlite3` read a select row by row. TypeORM keeps statements by their text, so the bound is in that. */
export const guardInDriver: SizeGuard = {
  guard(select, _columns, maxBytes, driver) {
    const connection = sqliteConnectionOf(driver);
    if (connection && !guarded.has(connection)) {
      guarded.add(connection);
      wrapMethod(connection, 'prepare', ([text], proceed) => {
        const statement = proceed() as Statement;
        const max = Number(MAX_BYTES.exec(String(text))?.[1]);
        const all = (...values: unknown[]): AnyObject[] =>
          rowsWithin(statement.iterate(...values), max);
        return Number.isNaN(max) ? statement : Object.assign(statement, { all });
      });
    }
    return sql`${select}${raw(` /* at most ${maxBytes} bytes */`)}`;
  },
  hasFailed,
};

function rowsWithin(rows: Iterable<AnyObject>, maxBytes: number): AnyObject[] {
  const kept: AnyObject[] = [];
  let bytes = 0;
  for (const row of rows) {
    for (const name in row) {
      const value = row[name];
      if (typeof value === 'string' || Buffer.isBuffer(value)) bytes += value.length;
    }
    if (bytes > maxBytes) throw new Error(MARK);
    kept.push(row);
  }
  return kept;
}
