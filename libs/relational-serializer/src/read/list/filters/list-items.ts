import type { Column } from '../../../db/schema/column.js';
import { holdsJson } from '../../../db/sql/inner-values.js';
import { parseParameter } from '../../../values/parse-parameter.js';
import { invalid, Problem } from '../../../values/problem.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import { unicodeSpellings } from '../../../values/types/text.js';
import type { ValueType } from '../../../values/value-type.js';

/** Reads one item of a list from a URL, and gives each value that it may be stored as. */
export function parseItem(list: ValueType, column: Column, text: string): unknown[] | Problem {
  const type = list.kind === 'list' ? list.item : ANY_JSON;
  const item = parseParameter(type, text);
  if (item instanceof Problem) return item;
  if (type.kind === 'text' && !holdsJson(column)) {
    // The list may refuse what its items' type takes, as a `simple-array` does a comma.
    const whole = list.parse([text]);
    if (whole instanceof Problem) return new Problem(whole.code, whole.message);
  }
  if (type.kind === 'text') return unicodeSpellings(text);
  if (!holdsJson(column)) return [item];
  if (typeof item === 'object' && !(item instanceof Date))
    return invalid('expected text, a number or a boolean');
  // Where the items have no type, `5` may mean the number or the text.
  return type === ANY_JSON ? [...new Set([item, ...unicodeSpellings(text)])] : [item];
}
