import { holdsItems } from '../../../db/sql/inner-values.js';
import type { Column } from '../../../db/schema/column.js';
import type { QueryPath } from '../paths/field-path.js';
import type { NamedFilter } from '../list-options.js';

/** How a filter compares, where that is not equality. A parameter's suffix names it: `due__lt`. */
export type Operator = NonNullable<Extract<NamedFilter, { path: string }>['op']> | 'has';

/** The operators that compare with a bound, each with its sign in SQL. */
export const COMPARISONS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** Splits a parameter into its name and any operator. */
export const OPERATOR_SUFFIX = /^(.*?)(?:__(gte?|lte?|ne|isnull|contains|startswith|has))?$/s;

const ORDERED_KINDS = ['integer', 'bigint', 'decimal', 'float', 'date', 'time', 'instant'];

/** Whether an operator compares with a bound. */
export function isComparison(op: Operator | undefined): op is keyof typeof COMPARISONS {
  return op !== undefined && op in COMPARISONS;
}

/** The operators that make sense for the value at the end of a path. */
export function operatorsOf(path: QueryPath): Operator[] {
  const { end } = path;
  const comparisons = isComparable(end) ? (Object.keys(COMPARISONS) as Operator[]) : [];
  if (end.kind === 'aggregate') return [...comparisons, 'ne'];
  // The stored text of a field with a codec is not the text that clients know.
  const { type, column } = end;
  const storesText =
    column!.type.kind === 'text' || (column!.codec.isUnknown && !column!.hasTransformer);
  const isText = type.kind === 'text' && storesText && !type.isCustom;
  const ofText: Operator[] = isText ? ['contains', 'startswith'] : [];
  return [
    ...comparisons,
    'ne',
    'isnull',
    ...ofText,
    ...(listColumnOf(path) ? ['has' as const] : []),
  ];
}

/** The column that `has` looks in, if the value at the end of a path may be a list. */
export function listColumnOf({ end, asJson }: QueryPath): Column | undefined {
  if (end.kind === 'aggregate' || end.type.isCustom) return undefined;
  const mayBeList = end.type.kind === 'list' || end.type.kind === 'json';
  return asJson ?? (mayBeList && holdsItems(end.column!) ? end.column : undefined);
}

/** Whether a field's values have an order that is the same on every database. */
function isComparable({ kind, type, column }: QueryPath['end']): boolean {
  // A value class is in the order of what it is stored as.
  const isValueClass = kind === 'value' && (type.kind === 'literal' || type.kind === 'json');
  return ORDERED_KINDS.includes((isValueClass ? column!.type : type).kind);
}
