import { validationError } from '../../errors.js';
import type { View } from '../../plan/view/view.js';
import { type AnyObject, isNil, isObject } from '../../values/objects.js';

/** A DTO that leads back to itself has more columns with each level. */
export const MAX_COLUMNS = 1000;

/**
 * The places where a spreadsheet would start a formula: where a cell starts, and also after a
 * semicolon or a line break, which start one where semicolons separate cells. Some read the
 * full-width signs as the plain ones. Text that has an apostrophe there gets another, so that an import can undo it.
 */
const PLACE = String.raw`(?<=^|[;\n]|\r(?!\n))`;
const SIGN = String.raw`(?='*(?:[^\S\r\n]|")*[=+\-@\uFF1D\uFF0B\uFF0D\uFF20])`;
const FORMULAS = new RegExp(String.raw`${PLACE}${SIGN}|^(?='*[\t\r\n])`, 'g');
const ESCAPES = new RegExp(String.raw`${PLACE}'${SIGN}|^'(?='*[\t\r\n])`, 'g');
const MAY_HOLD_FORMULA = /[=+\-@\uFF1D\uFF0B\uFF0D\uFF20\t\r\n]/;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?(e[+-]?\d+)?$/i;
const NEEDS_QUOTES = /[",;\t\r\n]/;
const NEEDS_A_LOOK = /^[\s'=+\-@\uFF1D\uFF0B\uFF0D\uFF20]|[",;\t\r\n]/;

/** One column of a file. */
export interface CsvColumn {
  readonly path: readonly string[];
  /** What its cells show. */
  readonly view: View;
}

/** Writes the rows of one view as CSV that Excel opens. */
export class CsvWriter {
  private readonly columns: readonly CsvColumn[];
  private readonly isMoney: readonly boolean[];

  constructor(view: View) {
    this.columns = csvColumnsOf(view);
    this.isMoney = this.columns.map(
      ({ view: cell }) =>
        'column' in cell && cell.column?.metadata.type === 'money' && !cell.column.hasTransformer,
    );
  }

  /** The names of the columns. Without the byte order mark, Excel would not read UTF-8. */
  header(): string {
    return `\uFEFF${this.columns.map(({ path }) => cellOf(path.join('.'))).join(',')}\r\n`;
  }

  /** The line of one row. */
  line(row: AnyObject): string {
    const { columns, isMoney } = this;
    let line = '';
    for (let at = 0; at < columns.length; at++)
      line += (at > 0 ? ',' : '') + cellOf(cellTextOf(row, columns[at].path), isMoney[at]);
    // A line of one empty cell would pass for a blank line.
    return `${line || '""'}\r\n`;
  }
}

/** A cell's text without the apostrophes that an export has put before formulas. */
export function withoutEscapes(cell: string): string {
  return cell.includes("'") ? cell.replace(ESCAPES, '') : cell;
}

/** What a cell says of the value at a path of a shown row. */
export function cellTextOf(row: AnyObject, path: readonly string[]): string {
  let value: unknown = row;
  for (let at = 0; at < path.length; at++) {
    if (!isObject(value)) return '';
    const inner = value[path[at]];
    // No object inherits a text, so the commonest value needs no second look.
    value = typeof inner === 'string' || Object.hasOwn(value, path[at]) ? inner : undefined;
  }
  return isNil(value) ? '' : typeof value === 'string' ? value : JSON.stringify(value);
}

function cellOf(text: string, isNumber = false): string {
  if (!NEEDS_A_LOOK.test(text)) return text;
  const isHarmless = isNumber || !MAY_HOLD_FORMULA.test(text) || NEGATIVE_NUMBER.test(text);
  const safe = isHarmless ? text : text.replace(FORMULAS, "'");
  return NEEDS_QUOTES.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** The columns of a view. They do not come from the rows, since the first may lack an object or a kind. */
export function csvColumnsOf(root: View): CsvColumn[] {
  const columns = new Map<string, CsvColumn>();
  const add = (view: View, path: readonly string[]): void => {
    columns.set(JSON.stringify(path), { path, view });
    if (columns.size <= MAX_COLUMNS) return;
    const message = `the file would have more than ${MAX_COLUMNS} columns; name some in \`fields\``;
    throw validationError([], 'limit_exceeded', message, { max: MAX_COLUMNS });
  };
  const visit = (view: View, path: readonly string[]): void => {
    if (view.kind === 'relation' && !view.content.many) return visit(view.item(), path);
    if (view.kind === 'document' && !view.content.many) return visit(view.root().view, path);
    if (view.kind !== 'group') return add(view, path);
    if (view.variants?.addedKey !== undefined) add(view, [...path, view.variants.addedKey]);
    for (const { members } of [view, ...(view.variants?.byKind.values() ?? [])])
      for (const { field, view: part } of members) {
        // What a transform gives is one cell, and may be any text.
        if (field.transformOutput) add(view, [...path, field.name]);
        else visit(part, [...path, field.name]);
      }
  };
  visit(root, []);
  return [...columns.values()];
}
