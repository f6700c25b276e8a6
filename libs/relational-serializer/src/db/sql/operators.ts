import type { FindOperator } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { isNil, isObject } from '../../values/objects.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Column } from '../schema/column.js';
import { and, bind, FALSE, or, raw, sql, type Sql } from './fragment.js';
import { rawCondition } from './raw-operator.js';

/** `In`, `Not`, `Raw` or another of TypeORM's operators. */
export type Operator = FindOperator<unknown>;

const OPERATOR_MARKS: unknown[] = [Symbol.for('FindOperator'), Symbol.for('EqualOperator')];

/** The signs of the operators that compare by order. */
export const ORDER_SIGNS: Readonly<Record<string, string | undefined>> = {
  lessThan: '<',
  lessThanOrEqual: '<=',
  moreThan: '>',
  moreThanOrEqual: '>=',
};

const SIGNS: Readonly<Record<string, string | undefined>> = {
  ...ORDER_SIGNS,
  arrayContains: '@>',
  arrayContainedBy: '<@',
  arrayOverlap: '&&',
};

/** Whether a value came from one of TypeORM's operators. */
export function isOperator(value: unknown): value is Operator {
  return isObject(value) && OPERATOR_MARKS.includes(value['@instanceof']);
}

/** Whether `undefined` lurks anywhere in a condition's value, even under `Not`. */
export function hasUndefined(value: unknown, isNegated = false): boolean {
  if (Array.isArray(value)) return value.some((item) => hasUndefined(item, isNegated));
  if (!isOperator(value)) return value === undefined;
  if (value.child) return hasUndefined(value.child, isNegated || value.type === 'not');
  if (value.type === 'isNull') return false;
  if (value.getSql) return hasUndefined(Object.values(value.objectLiteralParameters ?? {}));
  // A list that merely holds an undefined still names its other values.
  if (value.type === 'in' && !isNegated) return value.value === undefined;
  return hasUndefined(value.value, isNegated);
}

/** Compares a column with a value or an operator, as `find({ where })` does. `null` is IS NULL. */
export function compare(column: Column, target: Sql, value: unknown, dialect: Dialect): Sql {
  if (value === null) return sql`${target} IS NULL`;
  if (!isOperator(value)) return isIn(column, target, [value], dialect);
  const operand = value.value;
  const inner = (item: unknown): Sql => compare(column, target, item, dialect);
  const bound = (item: unknown): Sql =>
    bind(parameterOf(column, column.transformTo(item), dialect));
  switch (value.type) {
    case 'equal':
      return inner(operand);
    case 'not':
      return sql`NOT (${inner(value.child ?? operand)})`;
    case 'isNull':
      return sql`${target} IS NULL`;
    case 'and':
      return and((operand as unknown[]).map(inner));
    case 'or':
      return or((operand as unknown[]).map(inner));
    case 'in':
    case 'any':
      return isIn(column, target, operand as unknown[], dialect);
    case 'between': {
      const [low, high] = (operand as unknown[]).map(bound);
      return sql`${target} BETWEEN ${low} AND ${high}`;
    }
    case 'like':
      return sql`${target} LIKE ${bind(column.transformTo(operand))}`;
    case 'ilike':
      return dialect.likeInAnyCase(target, bind(column.transformTo(operand)));
    case 'jsonContains': {
      const part = column.transformTo(operand);
      return sql`${target}::jsonb @> ${bind(typeof part === 'string' ? part : JSON.stringify(part))}`;
    }
    case 'raw':
      return sql`(${rawCondition(value, target, dialect)})`;
  }
  const sign = SIGNS[value.type];
  if (sign) return sql`${target} ${raw(sign)} ${bound(operand)}`;
  throw new SerializerConfigError(
    column.property,
    `the ${value.type} operator is not supported`,
    'Write the condition with Raw',
  );
}

/** `IN (…)`, with SQL's own answer for NULL on either side, which matters under `Not`. */
function isIn(column: Column, target: Sql, items: readonly unknown[], dialect: Dialect): Sql {
  if (items.length === 0) return FALSE;
  const values = items.map((item) => (isNil(item) ? null : column.transformTo(item)));
  const parameters = values.flatMap((value) => parametersFor(column, value, dialect));
  let test: Sql;
  if (parameters.length === 0) test = sql`${target} <> ${target}`;
  else if (parameters.length > 1 && !column.metadata.isArray) {
    test = dialect.inList(target, parameters);
  } else test = or(parameters.map((parameter) => sql`${target} = ${bind(parameter)}`));
  return values.some(isNil) ? or([test, sql`${target} = NULL`]) : test;
}

/** The parameters that a column may equal if it holds a value of its own type. */
export function parametersFor(column: Column, value: unknown, dialect: Dialect): unknown[] {
  const { canHold, spellings, type } = column.codec;
  if (isNil(value) || (canHold && !canHold(value))) return [];
  const parameter = parameterOf(column, value, dialect);
  // A UUID is the same in either case, even where the database keeps it as text.
  return type.kind === 'uuid' ? spellings!(parameter) : [parameter];
}

/**
 * In a condition TypeORM converts a value by its JavaScript type, and not by its column's. So `1`
 * is true, text is compared with what a JSON column stores, and a `Date` keeps its time of day.
 */
function parameterOf(column: Column, value: unknown, dialect: Dialect): unknown {
  const { kind } = column.type;
  if (kind === 'integer') {
    // Text such as '1.0' is a number to some databases, and an error to others.
    const isNumber =
      typeof value === 'boolean' ||
      (typeof value === 'string' && /^\s*[+-]?\d{1,15}(\.0*)?\s*$/.test(value));
    return isNumber ? Number(value) : dialect.toParameter(value);
  }
  const isConverted =
    value instanceof Date
      ? kind === 'instant'
      : typeof value === 'object' || ['text', 'enum', 'bigint', 'decimal'].includes(kind);
  return isConverted ? column.bind(value) : dialect.toParameter(value);
}
