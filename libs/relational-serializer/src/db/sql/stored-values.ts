import { isNil } from '../../values/objects.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Column } from '../schema/column.js';
import { FALSE, or, sql, type Sql } from './fragment.js';
import { bindText } from './stored-columns.js';

/** Each way that an entity's value may be stored, as parameters in the database's order. */
export function storedForms(column: Column, value: unknown): unknown[] {
  const { canHold, spellings } = column.codec;
  const stored = column.transformTo(value);
  if (isNil(stored) || (canHold && !canHold(stored))) return [];
  // A column of no known type, as a view has, leaves a `Date` or a boolean as it is.
  const parameter = column.dialect.toParameter(column.bind(stored));
  return spellings ? spellings(parameter) : [parameter];
}

/** Whether an expression of a column's type equals any of some parameters, whatever the type. */
export function equalsAny(
  column: Column,
  target: Sql,
  parameters: readonly unknown[],
  dialect: Dialect,
): Sql {
  if (parameters.length === 0) return FALSE;
  const { comparable, slot } = column.codec;
  // A column may hold a text and have no characters for its decomposed spelling.
  const decomposed =
    dialect.storedColumns && !comparable && !slot ? parameters.filter(isDecomposed) : [];
  if (decomposed.length > 0) {
    const rest = parameters.filter((parameter) => !isDecomposed(parameter));
    const tests = decomposed.map((text) => sql`${target} = ${bindText(column, text)}`);
    return or([equalsAny(column, target, rest, dialect), ...tests]);
  }
  if (parameters.length > 1 && !comparable && !slot && !column.metadata.isArray) {
    return dialect.inList(target, parameters);
  }
  const wrap = comparable ?? ((expression: string): string => expression);
  const text = `${wrap(target.text)} = ${wrap(column.slot)}`;
  return or(parameters.map((parameter) => ({ text, values: [parameter] })));
}

function isDecomposed(parameter: unknown): parameter is string {
  return typeof parameter === 'string' && parameter !== parameter.normalize('NFC');
}
