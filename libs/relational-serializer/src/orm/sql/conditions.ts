import { oneOf, SerializerConfigError } from '../../errors.js';
import { isObject, isNil, type AnyObject } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import {
  and,
  bind,
  bindAll,
  FALSE,
  or,
  raw,
  sql,
  TRUE,
  whereClause,
  type Sql,
} from './fragment.js';
import { compare, hasUndefined, isOperator } from './operators.js';

/** A test on the rows of one table, written out for the alias that a statement gives it. */
export type Condition = (alias: string) => Sql;

/** All of the conditions. */
export function allOf(conditions: readonly Condition[]): Condition {
  return (alias) => and(conditions.map((condition) => condition(alias)));
}

/** Any of the conditions. */
export function anyOf(conditions: readonly Condition[]): Condition {
  return (alias) => or(conditions.map((condition) => condition(alias)));
}

/** Rows that TypeORM would find: not soft-deleted, and of this class in an inheritance tree. */
export function isFindable({ deleteDate, discriminator, metadata }: Table): Condition {
  return (alias) => {
    const tests = deleteDate ? [sql`${deleteDate.of(alias)} IS NULL`] : [];
    if (discriminator && metadata.tableType === 'entity-child') {
      const classes = [metadata, ...metadata.childEntityMetadatas];
      const values = classes.map(({ discriminatorValue }) => discriminatorValue);
      tests.push(sql`${discriminator.of(alias)} IN (${bindAll(values)})`);
    }
    return and(tests);
  };
}

/** The join condition of a hop. */
export function joinedOn(join: Join, from: string, to: string): Sql {
  return and(
    join.toColumns.map(
      (column, index) => sql`${column.of(to)} = ${join.fromColumns[index].of(from)}`,
    ),
  );
}

/** Rows with a related row that passes a test. Unlike a join, this never repeats a row. */
export function existsThrough(joins: readonly Join[], test: Condition): Condition {
  if (joins.length === 0) return test;
  const [join, ...rest] = joins;
  return (alias) => {
    const inner = `${alias}x`;
    const tests = [
      joinedOn(join, alias, inner),
      isFindable(join.to)(inner),
      existsThrough(rest, test)(inner),
    ];
    return sql`EXISTS (SELECT 1 FROM ${raw(`${join.to.name} ${inner}`)}${whereClause(tests)})`;
  };
}

/** Rows whose column equals a value, or meets one of TypeORM's operators. */
export function valueIs(table: Table, column: Column, value: unknown): Condition {
  return (alias) =>
    hasUndefined(value) ? FALSE : compare(column, column.of(alias), value, table.schema.dialect);
}

/** Rows whose text holds a term, in any case. `%` and `_` in the term are plain text. */
export function contains(column: Column, term: string): Condition {
  const pattern = bind(`%${term.replace(/[!%_]/g, '!$&')}%`);
  return (alias) => sql`LOWER(${column.of(alias)}) LIKE LOWER(${pattern}) ESCAPE '!'`;
}

/**
 * Rows that match a TypeORM `where`. It is compiled here because TypeORM 0.3 drops an `undefined`
 * value, which would open a scope to everyone; here it matches nothing.
 */
export function whereToCondition(table: Table, where: unknown, prefix = ''): Condition {
  if (Array.isArray(where))
    return anyOf(where.map((option) => whereToCondition(table, option, prefix)));
  if (!isObject(where)) return () => FALSE;
  return allOf(Object.entries(where).map(([key, value]) => property(table, prefix + key, value)));
}

function property(table: Table, path: string, value: unknown): Condition {
  const relation = table.relation(path);
  if (relation) return related(table.joinsOf(relation), value);
  if (table.embedded(path)) return whereToCondition(table, value, `${path}.`);
  const column = table.column(path);
  if (column) return valueIs(table, column, value);
  throw new SerializerConfigError(
    `A condition on ${table.label}`,
    `there is no property "${path}"`,
    oneOf(table.properties()),
  );
}

function related(joins: readonly Join[], value: unknown): Condition {
  if (value === undefined) return () => FALSE;
  const [first] = joins;
  const target = joins[joins.length - 1].to;
  const any = existsThrough(joins, () => TRUE);
  if (value === true) return any;
  if (value === null || (isOperator(value) && value.type === 'isNull')) {
    return (alias) => sql`NOT ${any(alias)}`;
  }
  const where = asWhere(target, value);
  const [key] = first.toColumns;
  const byKeyAlone = isObject(where) && Object.keys(where).join() === key.property;
  if (first.owning && joins.length === 1 && byKeyAlone && !target.deleteDate) {
    // The foreign key answers this without a look at the other table.
    return valueIs(first.from, first.fromColumns[0], where[key.property]);
  }
  return existsThrough(joins, whereToCondition(target, where));
}

/** An entity stands for its key, as does a bare value. */
function asWhere(target: Table, value: unknown): unknown {
  if (target.isEntity(value)) {
    const key = target.primary.map((column) => [column.property, column.read(value)] as const);
    return key.some(([, part]) => isNil(part)) ? undefined : (Object.fromEntries(key) as AnyObject);
  }
  const isKey = isOperator(value) || typeof value !== 'object';
  return isKey ? { [target.primary[0].property]: value } : value;
}
