import { stringify } from 'csv-stringify/sync';
import type { View } from '../../plan/view/view.js';
import { isNil, isObject, own, type AnyObject } from '../../values/objects.js';

/** Text that a spreadsheet would run. Some read the full-width signs as the plain ones. */
const FORMULA = /^\s*[=+\-@\uFF1D\uFF0B\uFF0D\uFF20]|^[\t\r\n]/;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?(e[+-]?\d+)?$/i;

/** Writes the rows of one view as CSV that Excel opens. */
export class CsvWriter {
  private readonly columns: readonly (readonly string[])[];

  constructor(view: View) {
    this.columns = [
      ...new Map(columnsOf(view).map((path) => [JSON.stringify(path), path])).values(),
    ];
  }

  /** The names of the columns. Without the byte order mark, Excel would not read UTF-8. */
  header(): string {
    return `\uFEFF${lines([this.columns.map((path) => path.join('.'))])}`;
  }

  /** One line for each row. */
  rows(rows: readonly AnyObject[]): string {
    const valueAt = (row: AnyObject, path: readonly string[]): unknown =>
      path.reduce<unknown>((at, key) => (isObject(at) ? own(at, key) : undefined), row);
    return lines(rows.map((row) => this.columns.map((path) => cellOf(valueAt(row, path)))));
  }
}

function lines(records: string[][]): string {
  // A line of one empty cell would pass for a blank line, and a semicolon splits cells in some locales.
  return stringify(records, {
    record_delimiter: 'windows',
    quoted_match: [/[;\t\r\n]/],
    quoted_empty: records[0]?.length === 1 || undefined,
  });
}

function cellOf(value: unknown): string {
  if (isNil(value)) return '';
  const text = typeof value === 'string' ? value : JSON.stringify(value);
  return FORMULA.test(text) && !NEGATIVE_NUMBER.test(text) ? `'${text}` : text;
}

/** The path of each column. They come from the view, since the first rows may lack an object or a kind. */
function columnsOf(view: View): string[][] {
  if (view.kind === 'relation') return view.content.many ? [[]] : columnsOf(view.item());
  if (view.kind === 'document') return view.content.many ? [[]] : columnsOf(view.root().view);
  if (view.kind !== 'group') return [[]];
  const members = [view, ...(view.variants?.byKind.values() ?? [])].flatMap((one) => one.members);
  const paths = members.flatMap(({ field, view: part }) =>
    field.transformOutput ? [[field.name]] : columnsOf(part).map((path) => [field.name, ...path]),
  );
  const kind = view.variants?.addedKey;
  return kind === undefined ? paths : [[kind], ...paths];
}
