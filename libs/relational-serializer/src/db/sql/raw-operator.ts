import type { FindOperator } from 'typeorm';
import { cached, own } from '../../values/objects.js';
import type { Dialect } from '../dialects/dialect.js';
import { bindAll, isSqlExpression, joinSql, raw, SLOT, sql, type Sql } from './fragment.js';

const PARAMETER = /((?<!:):(?:\.\.\.)?\w+(?:\.\w+)*)/;

/** A value that a statement names more than once. */
class SharedParameter {
  constructor(readonly value: unknown) {}

  /** The driver's hook for binding an object, should it be given this one and not its value. */
  toPostgres(): unknown {
    return this.value;
  }
}

/** The SQL of `Raw`, with its named parameters bound. */
export function rawCondition(operator: FindOperator<unknown>, target: Sql, dialect: Dialect): Sql {
  if (!operator.getSql) return sql`${target} = ${raw(String(operator.value))}`;
  const parameters = operator.objectLiteralParameters ?? {};
  const bindable = (value: unknown): unknown =>
    dialect.infersParameterTypes ? new SharedParameter(value) : dialect.toParameter(value);
  const bound = new Map<string, Sql>();
  const pieces = operator
    .getSql(target.text)
    .split(PARAMETER)
    .map((part, index) => {
      const value = index % 2 === 1 ? own(parameters, part.replace(/^[:.]+/, '')) : undefined;
      if (value === undefined) return raw(part);
      if (isSqlExpression(value)) return raw(value());
      const items = part.startsWith(':...') ? (value as unknown[]) : [value];
      if (items.length === 0) return raw(dialect.emptyList);
      return cached(bound, part, () => bindAll(items.map(bindable)));
    });
  return joinSql(pieces, '');
}

/**
 * Gives each parameter of `Raw` one number, however often it is named. In `:x IS NULL OR a = :x`,
 * PostgreSQL can tell the type of the first only from the second.
 */
export function withSharedParameters(statement: Sql): Sql {
  if (!statement.values.some((value) => value instanceof SharedParameter)) return statement;
  const numbers = new Map<SharedParameter, number>();
  const values: unknown[] = [];
  let next = 0;
  const text = statement.text.replaceAll(SLOT, () => {
    const value = statement.values[next++];
    if (!(value instanceof SharedParameter)) return `$${values.push(value)}`;
    return `$${cached(numbers, value, () => values.push(value.value))}`;
  });
  return { text, values };
}
