import { oneOf } from '../../../errors.js';
import type { Column } from '../../../db/schema/column.js';
import { resolvePropertyPath } from '../../../db/schema/property-path.js';
import type { Table } from '../../../db/schema/table.js';
import type { AggregateFunction } from '../../../db/sql/order-by.js';
import { formatterFor } from '../../../values/format.js';
import {
  bigintType,
  decimalType,
  DOUBLE,
  exactNumber,
  SAFE_INTEGER,
} from '../../../values/types/numbers.js';
import { BOOLEAN } from '../../../values/types/text.js';
import type { ValueType } from '../../../values/value-type.js';
import type { AggregateContent } from '../../model/plan.js';
import { configError, declaredEntityOf, type FieldBeingPlanned } from '../field-being-planned.js';
import { declaredType, declaredVariant, shownType } from './field-type.js';
import { planRelationQuery } from './relation-query.js';

const MAX_SUM = 10n ** 38n;
const NUMBERS = ['integer', 'bigint', 'decimal', 'float'];
const SORTABLE = [...NUMBERS, 'text', 'date', 'time', 'instant'];
/** The kinds of column that each function takes. One with none needs no column. */
export const OPERANDS: Record<AggregateFunction, readonly string[] | undefined> = {
  count: undefined,
  exists: undefined,
  sum: NUMBERS,
  avg: NUMBERS,
  min: SORTABLE,
  max: SORTABLE,
};

/** Plans an `@Aggregate`. */
export function planAggregate(
  planning: FieldBeingPlanned,
  table: Table,
  fn: AggregateFunction,
  path: string,
): AggregateContent {
  if (!Object.hasOwn(OPERANDS, fn)) {
    throw configError(planning, `"${fn}" is not an aggregate`, oneOf(Object.keys(OPERANDS)));
  }
  const resolved = resolvePropertyPath(table, path.split('.'), declaredEntityOf(planning));
  const { joins, rest, column, table: reached } = resolved;
  if (joins.length === 0 || rest.length !== (column?.path.length ?? 0)) {
    const cause = `"${path}" is not a relation, or a column of one`;
    throw configError(planning, cause, oneOf(reached.properties()));
  }
  const kinds = OPERANDS[fn];
  if (kinds && !kinds.includes(column?.type.kind ?? '')) {
    const remedy = `End the path at a column of one of these types: ${kinds.join(', ')}`;
    throw configError(planning, `${fn} cannot be taken over "${path}"`, remedy);
  }
  const type = resultType(planning, fn, column);
  const counts = fn === 'sum' && type.kind === 'integer';
  const format = formatterFor(
    counts ? { ...type, show: exactNumber } : type,
    planning.declaration.culprit,
  );
  return {
    kind: 'aggregate',
    relationQuery: planRelationQuery(planning, joins),
    fn,
    column,
    type,
    format,
  };
}

function resultType(
  planning: FieldBeingPlanned,
  fn: AggregateFunction,
  column?: Column,
): ValueType {
  if (fn === 'exists') return BOOLEAN;
  if (fn === 'avg') return DOUBLE;
  if (fn === 'count' || (fn === 'sum' && column?.type.kind === 'integer')) return SAFE_INTEGER;
  const declared = declaredType(planning);
  return fn === 'sum'
    ? declaredVariant(sumType(column!.type), declared)
    : shownType(column!, declared);
}

/** A sum has the scale of its column, but may be far past the column's range. */
export function sumType(type: ValueType): ValueType {
  if (type.kind === 'decimal') return decimalType({ scale: type.scale });
  return type.kind === 'bigint' ? bigintType(-MAX_SUM, MAX_SUM) : DOUBLE;
}
