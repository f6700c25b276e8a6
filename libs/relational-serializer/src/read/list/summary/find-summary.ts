import type { Column } from '../../../db/schema/column.js';
import type { Condition } from '../../../db/sql/conditions.js';
import { joinSql, NOTHING, raw, sql, type Sql } from '../../../db/sql/fragment.js';
import { withSharedParameters } from '../../../db/sql/raw-operator.js';
import { asShown } from '../../../db/sql/shown-values.js';
import { extremeChoice, sortablePart } from '../../../db/sql/sorted-values.js';
import { aggregateOf, amountCell, averageOf } from '../../../db/statements/aggregate.js';
import { validationError } from '../../../errors.js';
import { formatterFor } from '../../../values/format.js';
import { type AnyObject, flatMap, groupBy, isNil } from '../../../values/objects.js';
import { exactNumber } from '../../../values/types/numbers.js';
import { inScope } from '../../find.js';
import { parseWhere, withQueryErrors } from '../list-query.js';
import type { ListRequest } from '../list-request.js';
import type { QueryPath } from '../paths/field-path.js';
import { relationQueriesOf } from '../paths/visible-path.js';
import { GroupedRows, type PathCells, repeatsRows } from './grouped-rows.js';
import { findPeriods, type Periods } from './periods.js';
import { type PlannedTotal, type SummaryOptions, visibleTotals } from './plan-summary.js';

/** Computes the totals of every row that a list's query matches: one statement for each way to group them. */
export async function findSummary(
  request: ListRequest,
  own: Condition,
  options: SummaryOptions,
): Promise<AnyObject> {
  const { operation } = request;
  const where = await parseWhere(request, own);
  request.issues.throwIfAny();
  const condition = await inScope(
    operation,
    operation.boundDto.plan([operation.context.action]),
    where,
  );
  const totals = visibleTotals(operation, options);
  const values = new Map<PlannedTotal, unknown>();
  const { responseObjects: max } = operation.settings.limits;
  let room = max;
  const ways = groupBy(totals, ({ by }) => by.map(({ name, per }) => `${name} ${per}`).join());
  const ungrouped = ways.get('') ?? [];
  // Totals of all rows are added up from a grouping that has each row once, which saves a scan.
  const carrier = [...ways.values()].find(
    ([{ by }]) => by.length > 0 && !by.some(({ path }) => repeatsRows(path)),
  );
  const addedUp = carrier && ungrouped.every(canBeAddedUp) && ways.delete('') ? ungrouped : [];
  for (const alike of ways.values()) {
    const [{ by }] = alike;
    const all = alike === carrier ? [...alike, ...addedUp] : alike;
    const { records, keyOf } = await withQueryErrors(request, () =>
      selectTotals(request, condition, all, room + 1),
    );
    if (by.length > 0 && (room -= records.length * alike.length) < 0) {
      const message = `the summary would hold more than ${max} groups; narrow it with a filter`;
      throw validationError([], 'limit_exceeded', message, { max });
    }
    all.forEach((total, at) => {
      const valueIn = (record: AnyObject): unknown =>
        totalOf(total, record[`a${at}`], Number(record[`n${at}`] ?? 0));
      const groupOf = (record: AnyObject): AnyObject => ({
        key: total.hasListKeys ? keyOf(record) : keyOf(record)[0],
        value: valueIn(record),
      });
      values.set(total, total.by.length > 0 ? records.map(groupOf) : valueIn(records[0] ?? {}));
    });
  }
  return Object.fromEntries(totals.map((total) => [total.name, values.get(total)]));
}

/** Whether the groups' own totals add up to exactly that of all rows. */
function canBeAddedUp({ fn, of }: PlannedTotal): boolean {
  if (fn === 'count') return true;
  const column = (fn === 'sum' || fn === 'avg') && columnOf(of!);
  return !!column && column.type.kind !== 'float' && !column.codec.wideSum;
}

/** Stands for the period of a row that was stored after the periods were read. */
const LATE = -1;

/**
 * Selects some totals, grouped as the first of them is. Each row's values are selected first, since no
 * database groups by a subquery that has parameters.
 */
async function selectTotals(
  request: ListRequest,
  condition: Condition,
  totals: readonly PlannedTotal[],
  limit: number,
  isLastTry = false,
): Promise<{ records: AnyObject[]; keyOf: (record: AnyObject) => unknown[] }> {
  const session = request.operation.session!;
  const { dialect } = session.schema;
  const rows = new GroupedRows(request.operation, condition);
  const [{ by }] = totals;
  const inner = [raw('1 AS one')];
  const outer: string[] = [];
  /** What tells groups apart, and their order. */
  const [keys, sorted]: string[][] = [[], []];
  const periods: (Periods | undefined)[] = [];
  for (const [at, grouping] of by.entries()) {
    const cells = await rows.cellsOf(grouping.path);
    periods.push(grouping.per && (await findPeriods(request, grouping, cells.value, rows.source)));
    const own = grouping.per
      ? { inner: [sql`${cells.value} AS ${raw(`d${at}`)}`], keys: [`x.k${at}`], shown: `x.k${at}` }
      : groupKeyOf(grouping.path, cells, at);
    inner.push(...own.inner);
    keys.push(...own.keys);
    sorted.push(`CASE WHEN x.k${at} IS NULL THEN 1 ELSE 0 END`, ...own.keys);
    outer.push(`${own.shown} AS k${at}`);
  }
  for (const [at, { fn, of, by: own }] of totals.entries()) {
    const isAddedUp = by.length > own.length;
    const overAll = (aggregate: string): string =>
      isAddedUp ? `SUM(${aggregate}) OVER ()` : aggregate;
    if (fn === 'count' || fn === 'avg')
      outer.push(`${overAll(`COUNT(${of ? `x.v${at}` : '*'})`)} AS n${at}`);
    if (!of) continue;
    const { value, position } = await rows.cellsOf(of);
    inner.push(sql`${value} AS ${raw(`v${at}`)}`);
    if (position && (fn === 'min' || fn === 'max')) {
      inner.push(sql`${position} AS ${raw(`p${at}`)}`);
      outer.push(`${extremeChoice(fn, `x.v${at}`, `x.p${at}`)} AS a${at}`);
    } else if (fn !== 'count' && isAddedUp) {
      outer.push(`${columnOf(of)!.selectable(overAll(`SUM(x.v${at})`))} AS a${at}`);
    } else if (fn !== 'count') {
      outer.push(`${amountCell({ fn, column: columnOf(of) }, `x.v${at}`)} AS a${at}`);
    }
  }
  let source = sql`SELECT ${joinSql(inner)}${rows.source}`;
  const numbers = flatMap(periods, (found, at) =>
    found
      ? sql`${found.numberOf(raw(`y.d${at}`), raw(isLastTry ? 'NULL' : `${LATE}`))} AS ${raw(`k${at}`)}`
      : [],
  );
  if (numbers.length > 0) {
    // A limit keeps the database from running a subquery again for each comparison.
    const isSubquery = by.some(({ path, per }) => per && relationQueriesOf(path).length > 0);
    const fence = isSubquery ? dialect.page(Number.MAX_SAFE_INTEGER, 0) : NOTHING;
    source = sql`SELECT y.*, ${joinSql(numbers)} FROM (${source}${fence}) y`;
  }
  const grouped =
    by.length > 0
      ? sql`${raw(` GROUP BY ${keys.join(', ')} ORDER BY ${sorted.join(', ')}`)}${dialect.page(limit, 0)}`
      : NOTHING;
  const records = await session.select(
    withSharedParameters(sql`SELECT ${raw(outer.join(', '))} FROM (${source}) x${grouped}`),
    { wide: by.length > 0 ? outer.map((item) => item.slice(item.lastIndexOf(' ') + 1)) : [] },
  );
  if (
    records.some((record) =>
      periods.some((found, at) => found && Number(record[`k${at}`]) === LATE),
    )
  )
    return selectTotals(request, condition, totals, limit, true);
  const keyOf = (record: AnyObject): unknown[] =>
    by.map(({ path }, at) => {
      const key = record[`k${at}`];
      return periods[at] && !isNil(key)
        ? periods[at].firstDays[Number(key)]
        : shownValueOf(path, key);
    });
  return { records, keyOf };
}

/** How to group by a path's values as they are shown: what each row selects, the keys among that, and a group's value. */
function groupKeyOf(
  path: QueryPath,
  { value, position }: PathCells,
  at: number,
): { inner: Sql[]; keys: string[]; shown: string } {
  const { end } = path;
  const column = columnOf(path);
  // A sum of single floats is a double, with more digits than its column shows.
  const isWider = end.kind === 'aggregate' && end.fn === 'sum' && column?.type.kind === 'float';
  const key = column && !isWider ? asShown(column, end.type, value) : value;
  const order = position ?? (column ? sortablePart(column, key) : key);
  // A driver may parse a computed instant otherwise than a stored one, so a row lends its own.
  const isInstant = end.type.kind === 'instant';
  const cells = { k: key, ...(order !== key && { s: order }), ...(isInstant && { o: value }) };
  const shown = isInstant ? `MIN(x.o${at})` : `x.k${at}`;
  return {
    inner: Object.entries(cells).map(([name, cell]) => sql`${cell} AS ${raw(name + at)}`),
    keys: order === key ? [`x.k${at}`] : [`x.s${at}`, `x.k${at}`],
    shown: column?.selectable(shown) ?? shown,
  };
}

/** The column whose type a path's values have. A count or an average has none. */
function columnOf({ end }: QueryPath): Column | undefined {
  return end.kind === 'value' || ['sum', 'min', 'max'].includes(end.fn) ? end.column : undefined;
}

/** One of a path's own values, as a row would show it. */
function shownValueOf(path: QueryPath, selected: unknown): unknown {
  const { end } = path;
  const column = columnOf(path);
  if (isNil(selected)) return null;
  if (!column) return end.type.kind === 'boolean' ? Number(selected) > 0 : Number(selected);
  const isSum = end.kind === 'aggregate' && end.fn === 'sum';
  // The database may have widened a number to a bigint or a decimal, which a driver gives as text.
  const isNumber = column.type.kind === 'float' || column.codec.isSmallInteger;
  const amount = isNumber ? Number(selected) : selected;
  const value = isSum ? amount : aggregateOf({ fn: 'min', column }, { amount });
  return end.format && !isNil(value) ? end.format(value) : value;
}

function totalOf({ fn, of, type, name }: PlannedTotal, amount: unknown, count: number): unknown {
  if (fn === 'count') return count;
  if (fn === 'min' || fn === 'max') return shownValueOf(of!, amount);
  // A transformer may change the unit, as from cents, and a total has to be in the one that is shown.
  const isConverted = of!.end.kind === 'value' && of!.end.column!.hasTransformer;
  const column = columnOf(of!);
  const stored = aggregateOf({ fn: 'sum', column }, { amount });
  const sum = isConverted ? shownValueOf(of!, stored) : stored;
  if (fn === 'avg') return count === 0 ? null : averageOf(sum, count, column);
  if (isConverted) return sum;
  return type.kind === 'integer'
    ? exactNumber(sum, name)
    : (formatterFor(type, name)?.(sum) ?? sum);
}
