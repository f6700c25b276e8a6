import { oneOf } from '../../../errors.js';
import type { Column } from '../../../orm/schema/column.js';
import { follow } from '../../../orm/schema/property-path.js';
import type { Table } from '../../../orm/schema/table.js';
import type { AggregateFunction } from '../../../orm/statements/aggregate.js';
import { formatterFor } from '../../../values/format.js';
import { SAFE_INTEGER, type ValueType } from '../../../values/value-type.js';
import type { AggregateContent } from '../../model/plan.js';
import { mistake, type Site } from '../field-being-planned.js';
import { planReach } from './relation-query.js';
import { declaredType, shownType } from './value.js';

const NUMBERS = ['integer', 'bigint', 'decimal', 'float'];
const SORTABLE = [...NUMBERS, 'text', 'date', 'time', 'instant'];
/** The kinds of column that each function takes. One with none needs no column. */
const OPERANDS: Record<AggregateFunction, readonly string[] | undefined> = {
  count: undefined,
  exists: undefined,
  sum: NUMBERS,
  avg: NUMBERS,
  min: SORTABLE,
  max: SORTABLE,
};

/** Plans an `@Aggregate`. */
export function planAggregate(
  site: Site,
  table: Table,
  fn: AggregateFunction,
  path: string,
): AggregateContent {
  if (!Object.hasOwn(OPERANDS, fn)) {
    throw mistake(site, `"${fn}" is not an aggregate`, oneOf(Object.keys(OPERANDS)));
  }
  const { hops, rest, column, table: reached } = follow(table, path.split('.'));
  if (hops.length === 0 || rest.length !== (column?.path.length ?? 0)) {
    const cause = `"${path}" is not a relation, or a column of one`;
    throw mistake(site, cause, oneOf(reached.properties()));
  }
  const kinds = OPERANDS[fn];
  if (kinds && !kinds.includes(column?.type.kind ?? '')) {
    const remedy = `End the path at a column of one of these types: ${kinds.join(', ')}`;
    throw mistake(site, `${fn} cannot be taken over "${path}"`, remedy);
  }
  const type = resultType(site, fn, column);
  const counts = fn === 'sum' && type.kind === 'integer';
  const format = counts ? Number : formatterFor(type, site.declaration.culprit);
  return { kind: 'aggregate', reach: planReach(site, hops), fn, column, type, format };
}

function resultType(site: Site, fn: AggregateFunction, column?: Column): ValueType {
  if (fn === 'exists') return { kind: 'boolean' };
  if (fn === 'avg') return { kind: 'float', max: Number.MAX_VALUE };
  if (fn === 'count' || (fn === 'sum' && column?.type.kind === 'integer')) return SAFE_INTEGER;
  return shownType(column!, declaredType(site));
}
