import { decimalText, digitsOf } from '../../values/types/parse-numbers.js';
import type { ValueType } from '../../values/value-type.js';
import type { Rounding } from '../codecs/codec.js';
import type { Column } from '../schema/column.js';
import { and, bind, or, raw, sql, wrapSql, type Sql } from './fragment.js';
import { equalsAny, storedForms } from './stored-values.js';

// A response may show less than is stored: an instant without its microseconds, or a float without
// its last digits. These tests compare what is shown, by a range that an index can serve.

/** A sign that compares by order. */
export type OrderSign = '<' | '<=' | '>' | '>=';

/** Whether an expression of a column's type is shown as any of some values of an entity. */
export function isShownAsAny(column: Column, target: Sql, values: readonly unknown[]): Sql {
  const exact: unknown[] = [];
  const tests: Sql[] = [];
  for (const value of values) {
    const forms = storedForms(column, value);
    const span = millisecondOf(column, value);
    const rounded = roundedNumber(column, forms[0]);
    if (span) tests.push(sql`(${target} >= ${span.start} AND ${target} < ${span.end})`);
    else if (rounded) {
      const { low, high, number, shown } = rounded;
      const isSame = or([
        equalsAny(column, target, forms, column.dialect),
        sql`${shown(target)} = ${number}`,
      ]);
      tests.push(and([sql`${target} >= ${low}`, sql`${target} <= ${high}`, isSame]));
    } else if (forms.length === 1 && needsCast(column))
      tests.push(sql`${target} = ${bound(column, forms[0])}`);
    else exact.push(...forms);
  }
  return or([equalsAny(column, target, exact, column.dialect), ...tests]);
}

/** Whether an expression of a column's type is shown on one side of an entity's value. */
export function isShownBeyond(column: Column, target: Sql, sign: OrderSign, value: unknown): Sql {
  const isAbove = sign.startsWith('>');
  const isPastValue = sign === '>' || sign === '<=';
  const span = millisecondOf(column, value);
  if (span)
    return sql`${target} ${raw(isAbove ? '>=' : '<')} ${isPastValue ? span.end : span.start}`;
  const limit = storedForms(column, value).at(isPastValue ? -1 : 0) ?? column.toDatabase(value);
  const rounded = roundedNumber(column, limit);
  if (!rounded) return sql`${target} ${raw(sign)} ${bound(column, limit)}`;
  const { low, high, number, shown } = rounded;
  const test = sql`${shown(target)} ${raw(sign)} ${number}`;
  return isAbove
    ? sql`(${target} >= ${low} AND (${target} > ${high} OR ${test}))`
    : sql`(${target} <= ${high} AND (${target} < ${low} OR ${test}))`;
}

/** Whether an expression is shown as a number, which the column's own type need not be able to hold. */
export function isShownAsNumber(column: Column, target: Sql, number: number): Sql {
  const rounding = column.codec.isUnknown && column.dialect.codecs.unknownRounding;
  return rounding
    ? sql`${raw(rounding.shown(target.text))} = ${bind(number)}`
    : isShownAsAny(column, target, [number]);
}

/** An expression of a column's type, such that values which are shown alike are equal. */
export function asShown(column: Column, declared: ValueType, value: Sql): Sql {
  const { codec, isKey, dialect } = column;
  const { kind } = codec.isUnknown ? declared : column.type;
  if (kind === 'instant' && isKey) return value;
  const own = codec.groupable ?? dialect.codecs.asShown?.[kind];
  if (own) return wrapSql(value, own);
  const rounding =
    codec.isUnknown && kind === 'float' ? dialect.codecs.unknownRounding : codec.rounding;
  return rounding
    ? wrapSql(value, (text) => `CASE WHEN ${text} IS NOT NULL THEN ${rounding.shown(text)} END`)
    : value;
}

/** The stored instants that are shown as a value, unless there is only one. A key is shown whole. */
function millisecondOf(column: Column, value: unknown): { start: Sql; end: Sql } | undefined {
  const { type, codec, isKey, metadata, dialect } = column;
  if (isKey || !(type.kind === 'instant' || codec.isUnknown)) return undefined;
  const instant = column.transformTo(value);
  if (!(instant instanceof Date) || (metadata.precision ?? 6) <= 3) return undefined;
  const [start, end] = [0, 1].map((step) => {
    const parameter = dialect.toParameter(column.bind(new Date(instant.getTime() + step)));
    // SQLite compares text, and its own clock writes no fraction of a second.
    return bind(typeof parameter === 'string' ? parameter.replace(/\.000$/, '') : parameter);
  });
  return { start, end };
}

interface RoundedNumber {
  readonly number: Sql;
  /** Every stored value that is shown as the number lies between these. */
  readonly low: Sql;
  readonly high: Sql;
  readonly shown: (target: Sql) => Sql;
}

function roundedNumber(column: Column, parameter: unknown): RoundedNumber | undefined {
  const { codec, type, dialect } = column;
  // A column of no known type may hold whole numbers, and refuse a bound that is not one.
  const mayBeFloat = typeof parameter === 'number' && !Number.isInteger(parameter);
  const rounding: Rounding | undefined =
    codec.isUnknown && mayBeFloat ? dialect.codecs.unknownRounding : codec.rounding;
  const value = Number(parameter ?? NaN);
  if (!rounding || !Number.isFinite(value)) return undefined;
  const margin = rounding.margin(Math.abs(value));
  const max = type.kind === 'float' ? type.max : Number.MAX_VALUE;
  return {
    number: typeof parameter === 'string' ? dialect.exactNumber(parameter) : bind(parameter),
    low: bind(Math.max(value - margin, -max)),
    high: bind(Math.min(value + margin, max)),
    shown: ({ text, values }) => ({ text: rounding.shown(text), values }),
  };
}

/** Whether a long number, which is bound as text, may meet an expression that does not make a number of it. */
function needsCast({ metadata, type, dialect }: Column): boolean {
  const isDerived = metadata.query !== undefined || metadata.entityMetadata.tableType === 'view';
  return isDerived && !dialect.infersParameterTypes && ['bigint', 'decimal'].includes(type.kind);
}

function bound(column: Column, parameter: unknown): Sql {
  const digits = needsCast(column) && typeof parameter === 'string' && digitsOf(parameter);
  return digits ? column.dialect.exactNumber(decimalText(digits)) : bind(parameter);
}
