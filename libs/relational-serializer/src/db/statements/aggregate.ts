import { type AnyObject, isNil } from '../../values/objects.js';
import { digitsOf } from '../../values/types/parse-numbers.js';
import type { Cells } from '../dialects/combiner.js';
import type { Column } from '../schema/column.js';
import type { Session } from '../session.js';
import { countCell } from '../sql/cells.js';
import { isReachable } from '../sql/conditions.js';
import { and, joinSql, raw, ROOT_ALIAS, sql, type Sql, TRUE } from '../sql/fragment.js';
import type { AggregateFunction } from '../sql/order-by.js';
import {
  type Key,
  type KeyedParts,
  type KeyedSource,
  queryByKeys,
  type SourceOfTuples,
} from './keyed-query.js';
import { existsForKey, isIndexed } from './per-key.js';

/** More decimal places than a double has, whatever a sum is divided by. */
const SPARE_DIGITS = 40;

/** A figure over rows, or over one column of them. */
export interface Aggregation {
  readonly fn: AggregateFunction;
  readonly column?: Column;
}

/** Computes one value for each key, in a single statement. */
export async function aggregateByKeys(
  session: Session,
  whole: KeyedSource & Aggregation,
  keys: readonly Key[],
): Promise<unknown[]> {
  const query = withoutIdleJoin(whole, whole);
  const { dialect, dataSource } = session.schema;
  const stopsAtFirst = query.fn === 'exists' && isIndexed(query);
  const showsValue = query.fn === 'min' || query.fn === 'max';
  const statement = ({ alias, selectedKey, source, key }: KeyedParts): Sql => {
    const cells = stopsAtFirst
      ? { tally: existsForKey(query, query.column) }
      : aggregateCells(query, alias);
    const items = Object.entries(cells).map(
      ([name, cell]) => sql`${cell} AS ${raw(dataSource.driver.escape(name))}`,
    );
    const select = sql`SELECT ${joinSql([...selectedKey, ...items])}${source}`;
    return stopsAtFirst ? select : sql`${select} GROUP BY ${key}`;
  };
  const keysAlone: SourceOfTuples = (tuples) => {
    const columns = query.keyColumns.map(({ column }) => column);
    return { source: sql` FROM ${dialect.valuesTable(columns, tuples)}`, key: raw('v.n') };
  };
  const { records, of } = await queryByKeys(
    session,
    query,
    keys,
    statement,
    stopsAtFirst ? keysAlone : undefined,
    (select) =>
      session.select(select, { wide: showsValue && query.column?.isWide ? ['amount'] : [] }),
  );
  return of.map(([index]) => aggregateOf(query, records[index]));
}

/** Counts a many-to-many in its junction alone, where a foreign key makes each link one target. */
export function withoutIdleJoin<Source extends KeyedSource>(
  source: Source,
  { column }: Aggregation,
): Source {
  const { joins = [], conditions = [] } = source;
  const last = joins.at(-1);
  if (!last || column || !last.from.metadata.isJunction) return source;
  const tests = [isReachable(last)(ROOT_ALIAS), conditions[joins.length]?.(ROOT_ALIAS) ?? TRUE];
  // TypeORM gives a junction both of its foreign keys, or neither.
  if (last.from.metadata.foreignKeys.length === 0 || and(tests) !== TRUE) return source;
  return { ...source, joins: joins.slice(0, -1), conditions: conditions.slice(0, joins.length) };
}

/** What a grouped select computes for an aggregate, by the names that `aggregateOf` reads. */
export function aggregateCells({ fn, column }: Aggregation, alias: string): Cells {
  const operand = column?.of(alias).text ?? '*';
  const tally = countCell(`COUNT(${operand})`);
  if (!column || fn === 'count' || fn === 'exists') return { tally };
  const amount = amountCell({ fn, column }, operand);
  return {
    ...(fn === 'avg' && { tally }),
    amount: {
      ...raw(amount),
      isSmallInteger: column.codec.isSmallInteger,
      isText: column.codec.selectsText,
      isWide: column.isWide,
    },
  };
}

/** Selects the `amount` that `aggregateOf` reads. */
export function amountCell({ fn, column }: Aggregation, operand: string): string {
  // An average is divided in JavaScript, since databases round it differently.
  const isSum = fn === 'sum' || fn === 'avg';
  if (isSum && column?.codec.wideSum) return column.codec.wideSum.select(operand);
  const amount = `${isSum ? 'SUM' : fn.toUpperCase()}(${operand})`;
  return column?.selectable(amount) ?? amount;
}

/** An aggregate's value, from the record of a key that has one. */
export function aggregateOf({ fn, column }: Aggregation, record: AnyObject = {}): unknown {
  const { amount, tally = 0 } = record;
  switch (fn) {
    case 'count':
      return Number(tally);
    case 'exists':
      return Number(tally) > 0;
    case 'sum':
      return isNil(amount) ? 0 : (column?.codec.wideSum?.read(amount) ?? amount);
    case 'avg':
      if (isNil(amount)) return null;
      return averageOf(aggregateOf({ fn: 'sum', column }, record), Number(tally), column);
    default:
      if (isNil(amount)) return null;
      return column?.showsDigits ? amount : (column?.fromDatabase?.(amount) ?? amount);
  }
}

/** The number nearest to an average. A decimal is divided as it is, since a float of it is rounded already. */
export function averageOf(sum: unknown, count: number, column?: Column): number {
  if (!column || column.type.kind === 'float') return Number(sum) / count;
  const { type, property, hasTransformer } = column;
  const digits = digitsOf(
    type.kind === 'decimal' && !hasTransformer ? type.show!(sum, property) : sum,
  );
  if (!digits) return Number(sum) / count;
  const fraction = digits.fraction + '0'.repeat(SPARE_DIGITS);
  const quotient = BigInt(digits.sign + digits.whole + fraction) / BigInt(count);
  return Number(`${quotient}e-${fraction.length}`);
}
