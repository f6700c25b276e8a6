import type { DataSource } from 'typeorm';
import type { TestApp } from './app.js';
import { IS_POSTGRES, IS_SQLITE } from './database.js';

/**
 * The rows that the server visits for a statement. SQLite tells only those that it returns, so
 * there a plan that scans a table, other than for a page or its count, counts as all of them.
 */
async function rowsRead(dataSource: DataSource, text: string, values?: unknown[]): Promise<number> {
  const runner = dataSource.createQueryRunner();
  await runner.startTransaction();
  try {
    if (IS_SQLITE) {
      const steps = await runner.query(`EXPLAIN QUERY PLAN ${text}`, values);
      const scan =
        /^SCAN (?!v\b|w\b|\w*f\b|rs_[pe]|rs_rows|rs_ USING|\(|CONSTANT|\d+.ROW|\d+ CONSTANT)|AUTOMATIC/;
      const isPage = / rs_( WHERE rs_\S+ IS NULL)? ORDER BY \S+ LIMIT/.test(text);
      const scans = steps.some(
        ({ detail }) => scan.test(detail) && !(isPage && detail === 'SCAN rs_'),
      );
      return scans ? Infinity : ((await runner.query(text, values))?.length ?? 0);
    }
    if (IS_POSTGRES) {
      const visited = (node) =>
        (node['Relation Name']
          ? (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops']
          : 0) + (node.Plans ?? []).reduce((sum, child) => sum + visited(child), 0);
      // Under row-level security the check ahead of a COMMIT fails by design, and then tells no plan.
      const [row] = await runner
        .query(`EXPLAIN (ANALYZE, FORMAT JSON) ${text}`, values)
        .catch((error) => (/"serializer check: /.test(error.message) ? [] : Promise.reject(error)));
      return row ? visited(row['QUERY PLAN'][0].Plan) : 0;
    }
    const reads = async () =>
      (await runner.query("SHOW SESSION STATUS LIKE 'Handler_read%'")).reduce(
        (sum, { Value }) => sum + Number(Value),
        0,
      );
    const before = await reads();
    await runner.query(text, values);
    return (await reads()) - before;
  } finally {
    await runner.rollbackTransaction();
    await runner.release();
  }
}

/** Runs work on tables of some size, none of whose statements may visit more than a few rows. */
export async function readingLittle<Result>(
  app: TestApp,
  size: number,
  work: () => Promise<Result>,
) {
  const sent: [string, unknown[]?][] = [];
  app.onStatement = (text, values) => sent.push([text, values]);
  const result = await work().finally(() => (app.onStatement = undefined));
  const checked = sent.filter(([text]) => /^(SELECT|WITH|DELETE|UPDATE)/.test(text));
  expect(checked).not.toEqual([]);
  for (const [text, values] of checked) {
    // The count of a list has to visit every row, once.
    const allowed = 500 + (text.includes('COUNT(*)') ? size : 0);
    if ((await rowsRead(app.dataSource, text, values)) > allowed)
      throw new Error(`This reads too much: ${text}`);
  }
  return { result, sql: checked.map(([text]) => text).join('\n') };
}
