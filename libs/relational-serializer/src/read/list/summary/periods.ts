import { raw, type Sql, sql, wrapSql } from '../../../db/sql/fragment.js';
import { withSharedParameters } from '../../../db/sql/raw-operator.js';
import { isShownBeyond } from '../../../db/sql/shown-values.js';
import { validationError } from '../../../errors.js';
import { addDays, firstDayOf } from '../../../values/calendar.js';
import { parseDate } from '../../../values/types/parse-times.js';
import type { ListRequest } from '../list-request.js';
import { type PlannedGrouping, storedTypeOf } from './plan-summary.js';

/** Each takes a parameter, of which a statement has only so many. */
const MAX_PERIODS = 10_000;
const LONGEST_DAYS = { day: 1, week: 7, month: 31, quarter: 92, year: 366 };

/** The periods that some values are in. */
export interface Periods {
  /** The first day of each, by its number. */
  readonly firstDays: readonly string[];
  /** The number of the period that a value is in, or `otherwise` for one that was not there when they were read. */
  numberOf(value: Sql, otherwise: Sql): Sql;
}

/**
 * Finds the periods of a value over some rows. Not every database knows time zones, so it only says which
 * days it holds, and is then given the instants at which their periods start.
 */
export async function findPeriods(
  request: ListRequest,
  { path, per }: PlannedGrouping,
  value: Sql,
  source: Sql,
): Promise<Periods> {
  const { session } = request.operation;
  const { dialect } = session!.schema;
  const isInstant = storedTypeOf(path).kind === 'instant';
  const day = wrapSql(value, (text) => `SUBSTR(${dialect.asText(text)}, 1, 10)`);
  const records = await session!.select(
    withSharedParameters(
      sql`SELECT DISTINCT ${day} AS d${source}${dialect.page(10 * MAX_PERIODS, 0)}`,
    ),
  );
  const found = new Set<string>();
  for (const stored of records
    .map(({ d }) => parseDate(d))
    .filter((one) => typeof one === 'string'))
    // The zone that it is stored in and the request's are up to 26 hours apart.
    for (const step of isInstant ? [-2, -1, 0, 1, 2] : [0])
      found.add(firstDayOf(per!, addDays(stored, step)));
  const ends = [...found].map((first) => firstDayOf(per!, addDays(first, LONGEST_DAYS[per!])));
  const firstDays = [...new Set([...found, ...ends])].sort();
  if (firstDays.length > MAX_PERIODS || records.length === 10 * MAX_PERIODS) {
    const message = `the summary would span more than ${MAX_PERIODS} periods; narrow it with a filter`;
    throw validationError([], 'limit_exceeded', message, { max: MAX_PERIODS });
  }
  const column = path.end.column!;
  const { timeZone } = request;
  return {
    firstDays,
    numberOf(target, otherwise) {
      const isBefore = (at: number): Sql => {
        const start = isInstant ? timeZone.startOf(firstDays[at]) : firstDays[at];
        return isShownBeyond(column, target, '<', column.transformFrom(start));
      };
      // Halving keeps the comparisons for each row few.
      const between = (low: number, high: number): Sql => {
        if (low === high) return found.has(firstDays[low]) ? raw(String(low)) : otherwise;
        const middle = (low + high + 1) >> 1;
        return sql`CASE WHEN ${isBefore(middle)} THEN ${between(low, middle - 1)} ELSE ${between(middle, high)} END`;
      };
      return sql`CASE WHEN ${target} IS NULL THEN NULL ELSE ${between(-1, firstDays.length - 1)} END`;
    },
  };
}
