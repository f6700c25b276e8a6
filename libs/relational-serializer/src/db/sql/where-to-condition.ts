import { oneOf, SerializerConfigError } from '../../errors.js';
import { type AnyObject, isNil, isObject, listOf, noteOf, noteOn } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import { includingDeleted, type Join, type Table, type UniqueKey } from '../schema/table.js';
import {
  allOf,
  anyOf,
  type Condition,
  existsThrough,
  foundThrough,
  isReachable,
  valueIs,
} from './conditions.js';
import { bind, FALSE, raw, SLOT, sql, TRUE } from './fragment.js';
import {
  compare,
  hasUndefined,
  isOperator,
  type Operator,
  ORDER_SIGNS,
  parametersFor,
} from './operators.js';
import { expressionOf } from './order-by.js';

/** Where in a `where` a part of it is. */
interface Position {
  readonly table: Table;
  /** The path of the embedded object that it is about, with a final dot. */
  readonly prefix: string;
  /** Whether it is one of several alternatives. */
  readonly isAlternative: boolean;
  /** The tables whose soft-deleted rows a to-one relation reaches too. */
  readonly withDeleted?: readonly string[];
}

const NO_ROWS: Condition = () => FALSE;

const CONDITION = Symbol('condition');

/** Lets a `where` of the library's own stand for a condition that TypeORM's syntax cannot say. */
export function whereFor(where: AnyObject, condition: Condition): AnyObject {
  return noteOn(where, CONDITION, condition);
}

/**
 * Rows that match a TypeORM `where`. It is compiled here because TypeORM 0.3 drops an `undefined`
 * value, which would open a scope to everyone; here it matches nothing.
 */
export function whereToCondition(
  table: Table,
  where: unknown,
  withDeleted?: Position['withDeleted'],
): Condition {
  const known = isObject(where) ? noteOf<Condition>(where, CONDITION) : undefined;
  return known ?? compile({ table, prefix: '', isAlternative: false, withDeleted }, where);
}

function compile(at: Position, where: unknown): Condition {
  if (Array.isArray(where)) {
    const isAlternative = at.isAlternative || where.length > 1;
    return anyOf(where.map((option) => compile({ ...at, isAlternative }, option)));
  }
  if (!isObject(where)) return NO_ROWS;
  return allOf(Object.keys(where).map((key) => property(at, at.prefix + key, where[key])));
}

function property(at: Position, path: string, value: unknown): Condition {
  const { table } = at;
  const relation = table.relation(path);
  if (relation) {
    const joins = table.joinsOf(relation);
    const reachesDeleted = !joins[0].many && at.withDeleted?.includes(joins[0].to.name);
    return related(at, path, reachesDeleted ? joins.map(includingDeleted) : joins, value);
  }
  if (table.embedded(path)) return compile({ ...at, prefix: `${path}.` }, value);
  const column = table.column(path);
  if (column) return meets(table, column, value);
  throw refusal(at, `there is no property "${path}"`, oneOf(table.properties()));
}

function refusal({ table }: Position, cause: string, remedy: string): SerializerConfigError {
  return new SerializerConfigError(`A condition on ${table.label}`, cause, remedy);
}

/** Rows whose column equals a value, or meets one of TypeORM's operators. */
function meets(table: Table, column: Column, value: unknown): Condition {
  if (hasUndefined(value)) return NO_ROWS;
  const { dialect } = table.schema;
  // Most scopes are one plain value, and each is written out several times for a request.
  const isPlain = typeof value !== 'object' && !column.hasTransformer;
  const values = isPlain ? parametersFor(column, value, dialect) : [];
  return values.length === 1
    ? (alias) => ({ text: `${column.of(alias).text} = ${SLOT}`, values })
    : (alias) => compare(column, column.of(alias), value, dialect);
}

function related(at: Position, path: string, joins: readonly Join[], value: unknown): Condition {
  if (hasUndefined(value) && !Array.isArray(value)) return NO_ROWS;
  const [first] = joins;
  const target = joins[joins.length - 1].to;
  const holdsKey = first.owning && joins.length === 1;
  const hasOwnKey = holdsKey && first.fromColumns.length === 1;
  if (isOperator(value)) {
    // TypeORM applies an operator to the foreign key itself.
    if (hasOwnKey) return meets(first.from, first.fromColumns[0], value);
    if (first.many && comparesByOrder(value)) return countIs(at, path, first, value);
  }
  const any = existsThrough(joins, () => TRUE);
  if (value === true) return any;
  // A row whose key points at a soft-deleted row still belongs to that row, and not to nobody.
  const none: Condition = holdsKey
    ? anyOf(first.fromColumns.map((column) => valueIs(first.from, column, null)))
    : (alias) => sql`NOT ${any(alias)}`;
  if (value === null || (isOperator(value) && value.type === 'isNull')) return none;
  if (isOperator(value) && value.type === 'not' && value.child?.type === 'isNull')
    return holdsKey ? (alias) => sql`NOT (${none(alias)})` : any;
  if (target.isEntity(value)) return isRow(joins, value, hasOwnKey);

  const isKey = isOperator(value) || typeof value !== 'object';
  if (isKey && target.primary.length !== 1) {
    const remedy = 'Give an object with the columns of its key';
    throw refusal(
      at,
      `"${path}" is compared with one value, but its key is not one column`,
      remedy,
    );
  }
  const where = isKey ? { [target.primary[0].property]: value } : value;
  const [key] = first.toColumns;
  if (hasOwnKey && isSureToExist(first) && Object.keys(where as object).join() === key.property) {
    return meets(first.from, first.fromColumns[0], (where as AnyObject)[key.property]);
  }
  const test = compile({ ...at, table: target, prefix: '' }, where);
  return namesRows(target, where) ? throughFewRows(joins, test) : existsThrough(joins, test);
}

/** Whether a `where` gives the value of a unique column, of its own or of a related row. */
function namesRows(table: Table, where: unknown): boolean {
  if (table.isEntity(where)) return true;
  if (Array.isArray(where)) return where.every((option) => namesRows(table, option));
  if (!isObject(where) || isOperator(where)) return false;
  return Object.entries(where).some(([path, value]) => {
    const relation = table.relation(path);
    const isValue = isOperator(value)
      ? ['equal', 'in'].includes(value.type)
      : !isNil(value) && value !== true;
    if (relation && (isObject(value) || Array.isArray(value)) && !isOperator(value))
      return namesRows(table.joinsOf(relation).at(-1)!.to, value);
    const column = table.column(path);
    const isKey = ({ columns }: UniqueKey): boolean =>
      columns.length === 1 && columns[0] === column;
    return isValue && (!!relation || !!column?.isKey || table.uniqueKeys.some(isKey));
  });
}

/** Rows that lead to a few related rows. A search starts at those. */
export function throughFewRows(joins: readonly Join[], test: Condition): Condition {
  return (alias, searches) =>
    searches
      ? joins.reduceRight((inner, join) => foundThrough(join, inner), test)(alias)
      : existsThrough(joins, test)(alias);
}

/** Whether a foreign key can answer for its target, without a look at the other table. */
function isSureToExist(join: Join): boolean {
  return join.relation!.createForeignKeyConstraints && isReachable(join)('') === TRUE;
}

/** An entity stands for its primary key. */
function isRow(joins: readonly Join[], entity: AnyObject, hasOwnKey: boolean): Condition {
  const [first] = joins;
  const target = joins[joins.length - 1].to;
  const key = target.primary.map((column) => column.read(entity));
  if (key.length === 0 || key.some(isNil)) return NO_ROWS;
  if (
    hasOwnKey &&
    isSureToExist(first) &&
    key.length === 1 &&
    first.toColumns[0] === target.primary[0]
  ) {
    return valueIs(first.from, first.fromColumns[0], key[0]);
  }
  return throughFewRows(
    joins,
    allOf(target.primary.map((column, index) => valueIs(target, column, key[index]))),
  );
}

function comparesByOrder(operator: Operator): boolean {
  if (operator.type in ORDER_SIGNS || operator.type === 'between') return true;
  const inner = operator.child ? [operator.child] : listOf(operator.value);
  return inner.some((item) => isOperator(item) && comparesByOrder(item));
}

/** On a list, `MoreThan` and its like compare the number of rows. TypeORM counts junction rows. */
function countIs(at: Position, path: string, join: Join, { type, value }: Operator): Condition {
  const sign = ORDER_SIGNS[type];
  const count = Number.parseInt(String(value));
  if (!sign || Number.isNaN(count)) {
    const remedy = 'Give a number to MoreThan, MoreThanOrEqual, LessThan or LessThanOrEqual';
    throw refusal(at, `the rows of "${path}" cannot be counted with this operator`, remedy);
  }
  if (at.isAlternative) {
    const cause = `"${path}" is counted in one of several alternatives, and TypeORM would apply that count to them all`;
    throw refusal(at, cause, 'Write the count as a subquery with Raw');
  }
  return (alias) =>
    sql`${expressionOf({ joins: [join], fn: 'count' }, alias)} ${raw(sign)} ${bind(count)}`;
}
