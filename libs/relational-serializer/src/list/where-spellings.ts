import { FindOperator, In, Not, Or } from 'typeorm';
import { isOperator } from '../orm/sql/operators.js';
import { isPlainObject, listOf } from '../values/objects.js';
import { unicodeSpellings } from '../values/types/text.js';

/** A filter's `where`, with each text that holds one of the client's values in all its Unicode forms. */
export function inEverySpelling(where: unknown, sent: readonly unknown[]): unknown {
  const texts = sent.filter(
    (value): value is string => typeof value === 'string' && unicodeSpellings(value).length > 1,
  );
  if (texts.length === 0) return where;
  const formsOf = (value: unknown): unknown[] =>
    typeof value === 'string' && texts.some((text) => value.includes(text))
      ? unicodeSpellings(value)
      : [value];
  const respell = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(respell);
    if (isPlainObject(part))
      return Object.fromEntries(Object.entries(part).map(([key, inner]) => [key, respell(inner)]));
    if (!isOperator(part)) return formsOf(part).length > 1 ? In(formsOf(part)) : part;
    const { type, value, child } = part;
    if (type === 'not') return Not(respell(child ?? value));
    if (type === 'equal' || type === 'in') return In(listOf(value).flatMap(formsOf));
    if (type !== 'like' && type !== 'ilike') return part;
    return Or(...formsOf(value).map((form) => new FindOperator(type, form)));
  };
  return respell(where);
}
