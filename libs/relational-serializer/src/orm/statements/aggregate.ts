import { isNil, type AnyObject } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { Session } from '../session.js';
import { joinSql, raw, sql } from '../sql/fragment.js';
import type { AggregateFunction } from '../sql/order-by.js';
import { queryByKeys, type Key, type KeyedSource } from './keyed-query.js';

/** Computes one value for each key, in a single statement. */
export async function aggregateByKeys(
  session: Session,
  query: KeyedSource & { readonly fn: AggregateFunction; readonly column?: Column },
  keys: readonly Key[],
): Promise<unknown[]> {
  const { fn, column } = query;
  const { driver } = session.schema.dataSource;
  const { records, of } = await queryByKeys(session, query, keys, (parts) => {
    const operand = column?.of(parts.alias).text ?? '*';
    const items = [`COUNT(${operand}) AS ${driver.escape('tally')}`];
    if (column && fn !== 'count' && fn !== 'exists') {
      // An average is divided here, since databases round it differently.
      const value = column.selectable(`${fn === 'avg' ? 'SUM' : fn.toUpperCase()}(${operand})`);
      items.push(`${value} AS ${driver.escape('amount')}`);
    }
    const list = joinSql([...parts.selectedKey, raw(items.join(', '))]);
    return sql`SELECT ${list}${parts.source} GROUP BY ${parts.key}`;
  });
  return of.map(([index]) => resultOf(fn, column, records[index] ?? {}));
}

function resultOf(fn: AggregateFunction, column: Column | undefined, record: AnyObject): unknown {
  const { amount, tally = 0 } = record;
  switch (fn) {
    case 'count':
      return Number(tally);
    case 'exists':
      return Number(tally) > 0;
    case 'sum':
      return amount ?? 0;
    case 'avg':
      return isNil(amount) ? null : Number(amount) / Number(tally);
    default:
      return isNil(amount) ? null : (column?.fromDatabase?.(amount) ?? amount);
  }
}
