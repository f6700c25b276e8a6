import type { Column } from '../../../db/schema/column.js';
import type { Condition } from '../../../db/sql/conditions.js';
import { joinSql, NOTHING, raw, ROOT_ALIAS, sql, type Sql } from '../../../db/sql/fragment.js';
import { expressionOf, type OrderTerm } from '../../../db/sql/order-by.js';
import { withSharedParameters } from '../../../db/sql/raw-operator.js';
import { asShown } from '../../../db/sql/shown-values.js';
import { choicePosition, extremeChoice, sortablePart } from '../../../db/sql/sorted-values.js';
import { aggregateOf, amountCell, averageOf } from '../../../db/statements/aggregate.js';
import { fromWhere } from '../../../db/statements/select.js';
import type { SerializerContext } from '../../../decorators/context.js';
import { validationError } from '../../../errors.js';
import type { Operation } from '../../../plan/operation.js';
import { formatterFor } from '../../../values/format.js';
import { type AnyObject, groupBy, isNil } from '../../../values/objects.js';
import { exactNumber } from '../../../values/types/numbers.js';
import { inScope } from '../../find.js';
import { visibilityConditions } from '../../scope-to-sql.js';
import { parseWhere, withQueryErrors } from '../list-query.js';
import type { ListRequest } from '../list-request.js';
import type { QueryPath } from '../paths/field-path.js';
import { relationQueriesOf } from '../paths/visible-path.js';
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
  const ways = groupBy(totals, (total) => total.by);
  const ungrouped = ways.get(undefined) ?? [];
  // Totals of all rows are added up from the first grouping, which saves a scan.
  let addedUp =
    ways.size > 1 && ungrouped.every(canBeAddedUp) && ways.delete(undefined) ? ungrouped : [];
  for (const [by, alike] of ways) {
    const records = await withQueryErrors(request, () =>
      selectTotals(operation, condition, [...alike, ...addedUp], by, room + 1),
    );
    if (by && (room -= records.length * alike.length) < 0) {
      const message = `the summary would hold more than ${max} groups; narrow it with a filter`;
      throw validationError([], 'limit_exceeded', message, { max });
    }
    [...alike, ...addedUp].forEach((total, at) => {
      const valueIn = (record: AnyObject): unknown =>
        totalOf(total, record[`a${at}`], Number(record[`n${at}`] ?? 0));
      const groups =
        total.by &&
        records.map((record) => ({ key: shownValueOf(by!, record.k), value: valueIn(record) }));
      values.set(total, groups ?? valueIn(records[0] ?? {}));
    });
    addedUp = [];
  }
  return Object.fromEntries(totals.map((total) => [total.name, values.get(total)]));
}

/** Whether the groups' own totals add up to exactly that of all rows. */
function canBeAddedUp({ fn, of }: PlannedTotal): boolean {
  if (fn === 'count') return true;
  const column = (fn === 'sum' || fn === 'avg') && columnOf(of!);
  return !!column && column.type.kind !== 'float' && !column.codec.wideSum;
}

/** Each row's values are selected first, since no database groups by a subquery that has parameters. */
async function selectTotals(
  { boundDto, context, session }: Operation,
  condition: Condition,
  totals: readonly PlannedTotal[],
  by: QueryPath | undefined,
  limit: number,
): Promise<AnyObject[]> {
  const table = boundDto.table!;
  const inner = [raw('1 AS one')];
  const outer: string[] = [];
  /** What tells groups apart, in their order. */
  const keys: string[] = [];
  if (by) {
    const { value, position } = await cellsOf(by, context);
    const column = columnOf(by);
    // A sum of single floats is a double, with more digits than its column shows.
    const isWider =
      by.end.kind === 'aggregate' && by.end.fn === 'sum' && column?.type.kind === 'float';
    const key = column && !isWider ? asShown(column, by.end.type, value) : value;
    const order = position ?? (column ? sortablePart(column, key) : key);
    inner.push(sql`${key} AS k`);
    if (order !== key) inner.push(sql`${order} AS s`);
    keys.push(...(order === key ? ['x.k'] : ['x.s', 'x.k']));
    // A driver may parse a computed instant otherwise than a stored one, so a row lends its own.
    const isInstant = by.end.type.kind === 'instant';
    if (isInstant) inner.push(sql`${value} AS o`);
    const shown = isInstant ? 'MIN(x.o)' : 'x.k';
    outer.push(`${column?.selectable(shown) ?? shown} AS k`);
  }
  for (const [at, { fn, of, by: own }] of totals.entries()) {
    const overAll = (aggregate: string): string =>
      by && !own ? `SUM(${aggregate}) OVER ()` : aggregate;
    outer.push(`${overAll(`COUNT(${of ? `x.v${at}` : '*'})`)} AS n${at}`);
    if (!of) continue;
    const { value, position } = await cellsOf(of, context);
    inner.push(sql`${value} AS ${raw(`v${at}`)}`);
    if (position && (fn === 'min' || fn === 'max')) {
      inner.push(sql`${position} AS ${raw(`p${at}`)}`);
      outer.push(`${extremeChoice(fn, `x.v${at}`, `x.p${at}`)} AS a${at}`);
    } else if (fn !== 'count' && by && !own) {
      outer.push(`${columnOf(of)!.selectable(overAll(`SUM(x.v${at})`))} AS a${at}`);
    } else if (fn !== 'count') {
      outer.push(`${amountCell({ fn, column: columnOf(of) }, `x.v${at}`)} AS a${at}`);
    }
  }
  const rows = sql`SELECT ${joinSql(inner)}${fromWhere(table, condition(ROOT_ALIAS, true))}`;
  const groups = raw(keys.join(', '));
  const grouped = by
    ? sql` GROUP BY ${groups} ORDER BY CASE WHEN x.k IS NULL THEN 1 ELSE 0 END, ${groups}${table.schema.dialect.page(limit, 0)}`
    : NOTHING;
  return session!.select(
    withSharedParameters(sql`SELECT ${raw(outer.join(', '))} FROM (${rows}) x${grouped}`),
  );
}

/** A row's value at a path, and its place among the choices if it is an enum that would sort as text. */
async function cellsOf(
  path: QueryPath,
  context: SerializerContext,
): Promise<{ value: Sql; position?: Sql }> {
  const term = await termOf(path, context);
  const value = expressionOf(term, ROOT_ALIAS);
  // MySQL would round an exact average.
  if (term.fn) return { value: term.fn === 'avg' ? sql`(${value} + 0e0)` : value };
  return { value, position: choicePosition(term.column!, value, term.joins.length === 0) };
}

async function termOf(path: QueryPath, context: SerializerContext): Promise<OrderTerm> {
  const { end } = path;
  const relationQueries = relationQueriesOf(path);
  const conditions: Condition[] = [];
  for (const query of relationQueries)
    conditions.push(...(await visibilityConditions(query, context)));
  return {
    joins: relationQueries.flatMap(({ joins }) => joins),
    conditions,
    column: end.column,
    fn: end.kind === 'aggregate' ? end.fn : undefined,
    descending: false,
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
