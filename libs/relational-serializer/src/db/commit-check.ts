import { memoField } from '../values/memo.js';
import type { Database } from './database.js';
import type { Row } from './entities/row.js';
import type { Column } from './schema/column.js';
import type { Table } from './schema/table.js';
import type { Session } from './session.js';
import type { Condition } from './sql/conditions.js';
import { and, bind, joinSql, NOTHING, or, raw, ROOT_ALIAS, sql, type Sql } from './sql/fragment.js';
import { withSharedParameters } from './sql/raw-operator.js';
import { byPrimaryKey } from './statements/delete.js';
import { fromWhere } from './statements/select.js';
import type { WriteTransaction } from './transactions/write-transaction.js';

/** Rows that have to be there at the commit, and meet a condition. */
export interface ExpectedRows {
  readonly table: Table;
  readonly rows: readonly Row[];
  readonly condition?: Condition;
  /** An indexed foreign key, by which new rows are found while their own keys are not known. */
  readonly foundBy?: Column;
}

/** What a check fails with where its rows are not as expected. */
const ROWS_DIFFER = 'rows';

const knownSurprises = memoField<Set<string>>();

/** Whether a trigger, a policy or an index has been found to make some statements do other than they say. */
export function expectsSurprises(database: Database, surprises: readonly string[]): boolean {
  const known = knownSurprises(database, () => new Set());
  return known.size > 0 && surprises.some((test) => known.has(test));
}

/**
 * Sends COMMIT with the statements that are waiting, behind a check that fails if a table has one of
 * some `surprises`, or if rows are not as expected. The transaction then stays open.
 */
export async function commitIfAsExpected(
  session: Session,
  surprises: readonly string[],
  expected: readonly ExpectedRows[],
): Promise<void> {
  const database = session.schema as Database;
  const cases = [
    ...surprises.map((test, at) => raw(`WHEN ${test} THEN '${at}'`)),
    ...expected.map((rows) => sql`WHEN NOT ${areAsExpected(rows)} THEN '${raw(ROWS_DIFFER)}'`),
  ];
  const check = withSharedParameters(
    sql`SELECT ${database.dialect.flights!.failWith(sql`CASE ${joinSql(cases, ' ')} END`)}`,
  );
  if (check.values.length > database.dialect.maxParameters) return;

  const failedWith = await (session.transaction as WriteTransaction).commitInFlight(
    cases.length > 0 ? database.preparedStatements.statementOf(check) : undefined,
  );
  if (failedWith !== undefined && failedWith !== ROWS_DIFFER)
    knownSurprises(database, () => new Set()).add(surprises[Number(failedWith)]);
}

function areAsExpected({ table, rows, condition, foundBy }: ExpectedRows): Sql {
  const { dialect } = table.schema;
  const count =
    foundBy || rows.length === 1 ? rows.length : new Set(rows.map((row) => row.identity())).size;
  const found = foundBy
    ? and([
        dialect.inList(foundBy.of(ROOT_ALIAS), [
          ...new Set(rows.map((row) => foundBy.toDatabase(row.get(foundBy)))),
        ]),
        dialect.flights!.isWrittenHere(ROOT_ALIAS),
      ])
    : or(byPrimaryKey(table, rows));
  const allMeet = condition
    ? sql` AND COUNT(*) = COUNT(CASE WHEN ${condition(ROOT_ALIAS)} THEN 1 END)`
    : NOTHING;
  return sql`(SELECT COUNT(*) >= ${bind(count)}${allMeet}${fromWhere(table, found)})`;
}
