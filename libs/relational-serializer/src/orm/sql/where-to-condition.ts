import { oneOf, SerializerConfigError } from '../../errors.js';
import { isNil, isObject, type AnyObject } from '../../values/objects.js';
import type { Join, Table } from '../schema/table.js';
import { allOf, anyOf, existsThrough, valueIs, type Condition } from './conditions.js';
import { FALSE, sql, TRUE } from './fragment.js';
import { isOperator } from './operators.js';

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
