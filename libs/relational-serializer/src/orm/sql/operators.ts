import type { FindOperator } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { isObject, isNil, own } from '../../values/objects.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Column } from '../schema/column.js';
import { and, bind, bindAll, FALSE, joinSql, or, raw, sql, type Sql } from './fragment.js';

type Operator = FindOperator<unknown>;

const OPERATOR_MARKS: unknown[] = [Symbol.for('FindOperator'), Symbol.for('EqualOperator')];
const COMPARISONS: Record<string, string> = {
  lessThan: '<',
  lessThanOrEqual: '<=',
  moreThan: '>',
  moreThanOrEqual: '>=',
  arrayContains: '@>',
  arrayContainedBy: '<@',
  arrayOverlap: '&&',
};

/** Whether a value came from `In`, `Not`, `Raw` or another of TypeORM's operators. */
export function isOperator(value: unknown): value is Operator {
  return isObject(value) && OPERATOR_MARKS.includes(value['@instanceof']);
}

/** Whether `undefined` lurks anywhere in a condition's value, even under `Not`. */
export function hasUndefined(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(hasUndefined);
  if (!isOperator(value)) return value === undefined;
  if (value.child) return hasUndefined(value.child);
  if (value.type === 'isNull') return false;
  if (value.getSql) return Object.values(value.objectLiteralParameters ?? {}).some(hasUndefined);
  // A list that merely holds an undefined still names its other values.
  return value.type === 'in' ? value.value === undefined : hasUndefined(value.value);
}

/** Compares a column with a value or an operator. `null` means IS NULL. */
export function compare(column: Column, target: Sql, value: unknown, dialect: Dialect): Sql {
  if (value === null) return sql`${target} IS NULL`;
  if (!isOperator(value)) {
    if (!column.canHold(value)) return FALSE;
    const stored = spellingsOf(column, value, dialect);
    return stored.length === 1
      ? sql`${target} = ${bind(stored[0])}`
      : dialect.inList(target, stored);
  }
  const operand = value.value;
  const each = (items: unknown): Sql[] =>
    (items as unknown[]).map((item) => compare(column, target, item, dialect));
  switch (value.type) {
    case 'equal':
      return compare(column, target, operand, dialect);
    case 'not': {
      const negated = value.child ?? operand;
      const listed = isOperator(negated) && negated.type === 'in' ? negated.value : [];
      return hasUndefined(listed) ? FALSE : sql`NOT (${each([negated])[0]})`;
    }
    case 'isNull':
      return sql`${target} IS NULL`;
    case 'and':
      return and(each(operand));
    case 'or':
      return or(each(operand));
    case 'in':
    case 'any': {
      const items = (operand as unknown[]).filter((item) => !isNil(item) && column.canHold(item));
      const stored = items.flatMap((item) => spellingsOf(column, item, dialect));
      return stored.length > 0 ? dialect.inList(target, stored) : FALSE;
    }
    case 'between': {
      const [low, high] = (operand as unknown[]).map((end) => spellingsOf(column, end, dialect));
      return sql`${target} BETWEEN ${bind(low[0])} AND ${bind(high.at(-1))}`;
    }
    case 'like':
      return sql`${target} LIKE ${bind(operand)}`;
    case 'ilike':
      return dialect.family === 'postgres'
        ? sql`${target} ILIKE ${bind(operand)}`
        : sql`UPPER(${target}) LIKE UPPER(${bind(operand)})`;
    case 'jsonContains':
      return sql`${target}::jsonb @> ${bind(JSON.stringify(operand))}`;
    case 'raw':
      return sql`(${rawCondition(value, target, dialect)})`;
  }
  const comparison = COMPARISONS[value.type];
  const bound = spellingsOf(column, operand, dialect).at(
    comparison === '>' || comparison === '<=' ? -1 : 0,
  );
  if (comparison) return sql`${target} ${raw(comparison)} ${bind(bound)}`;
  throw new SerializerConfigError(
    column.property,
    `the ${value.type} operator is not supported`,
    'Write the condition with Raw',
  );
}

/** The ways that a value may be stored, in their order, where a database keeps it as text. */
function spellingsOf(column: Column, value: unknown, { family }: Dialect): unknown[] {
  const stored = column.toDatabase(value);
  if (typeof stored !== 'string') return [stored];
  const { kind } = column.type;
  if (kind === 'uuid') return [...new Set([stored, stored.toLowerCase()])];
  // SQLite's own clock writes no fraction of a second, and TypeORM always writes one.
  const isWholeSecond = kind === 'instant' && family === 'sqlite' && stored.endsWith('.000');
  return isWholeSecond ? [stored.slice(0, -4), stored] : [stored];
}

function rawCondition(operator: Operator, target: Sql, dialect: Dialect): Sql {
  if (!operator.getSql) return sql`${target} = ${raw(String(operator.value))}`;
  const parameters = operator.objectLiteralParameters ?? {};
  const bindable = (value: unknown): unknown =>
    value instanceof Date && dialect.family === 'sqlite'
      ? value.toISOString().replace('T', ' ').slice(0, -1)
      : value;
  const parts = operator.getSql(target.text).split(/((?<!:):(?:\.\.\.)?\w+)/);
  const pieces = parts.map((part, index) => {
    const value = index % 2 === 1 ? own(parameters, part.replace(/^[:.]+/, '')) : undefined;
    if (value === undefined) return raw(part);
    if (!part.startsWith(':...')) return bind(bindable(value));
    const items = value as unknown[];
    return bindAll(items.length > 0 ? items.map(bindable) : [null]);
  });
  return joinSql(pieces, '');
}
