import { type SerializerIssue, SerializerValidationException } from '../../errors.js';
import type { Operation } from '../../plan/operation.js';
import type { View } from '../../plan/view/view.js';
import {
  type AnyObject,
  groupBy,
  isPlainObject,
  once,
  own,
  sameValue,
  writePath,
} from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { tooMany } from '../../write/input/body-limits.js';
import { notAnObject } from '../../write/input/read-row.js';
import { UNKNOWN_FIELD } from '../../write/input/rejected-fields.js';
import { formText } from '../body/parsers.js';
import { cellTextOf, csvColumnsOf, MAX_COLUMNS, withoutEscapes } from '../export/csv.js';
import type { NamedKey } from '../routes/named-keys.js';
import { cellReaders } from './cell-values.js';
import { columnNamed, type ImportColumn } from './csv-columns.js';
import { type CsvTable, parseCsv } from './csv-table.js';
import type { ImportRow } from './import-body.js';

/** The rows of an import, whatever its format, and how to make a body of each. */
export interface ImportSource {
  readonly rows: () => Iterable<ImportRow>;
  /** Whether its values are text, as those of a form are. */
  readonly isText: boolean;
  /** The keys at the top of some rows. */
  namesIn(rows: readonly ImportRow[]): string[];
  /** What a row has under one of those. */
  valueOf(row: ImportRow, name: string): unknown;
  /** A row's body, less all that is as `shown` has it. So an export sends nothing, whatever its fields' rules are. */
  bodyOf(row: ImportRow, shown: AnyObject | undefined): AnyObject | Problem;
}

/** The source for objects of JSON. */
export function jsonSource(rows: ImportSource['rows']): ImportSource {
  return {
    rows,
    isText: false,
    namesIn: (some) => [
      ...new Set(some.flatMap(({ sent }) => (isPlainObject(sent) ? Object.keys(sent) : []))),
    ],
    valueOf: ({ sent }, name) => (isPlainObject(sent) ? own(sent, name) : undefined),
    bodyOf({ sent }, shown = {}) {
      if (!isPlainObject(sent)) return sent instanceof Problem ? sent : notAnObject(sent);
      return Object.fromEntries(
        Object.entries(sent).filter(([name, value]) => !sameValue(value, own(shown, name))),
      );
    },
  };
}

/** The source for a CSV. `operations` say which fields there are, and `view` what an export shows. */
export function csvSource(
  text: string,
  operations: readonly Operation[],
  keys: readonly NamedKey[],
  view: () => View,
): ImportSource {
  const { limits, unknownFields } = operations[0].settings;
  const named = (name: string): ImportColumn | undefined => columnNamed(name, operations, keys);
  const table = parseCsv(text, (name) => named(name) !== undefined, limits.storedRows);
  const found = table.header.map(named);
  assertHeader(table, found, unknownFields === 'reject');
  const readers = cellReaders(
    found.map((column) => column?.type),
    table.rows.map(({ sent }) => sent),
    table.delimiter,
  );
  const columns = found.flatMap((column, at) =>
    column ? { ...column, at, read: readers[at] } : [],
  );
  const objects = once(() =>
    objectsOf(
      columns,
      csvColumnsOf(view()).map(({ path }) => path),
    ),
  );
  const cellOf = ({ sent }: ImportRow, at: number): string =>
    withoutEscapes((sent as string[])[at]);
  return {
    rows: () => table.rows,
    isText: true,
    namesIn: () => [...new Set(columns.map(({ path }) => path[0]))],
    valueOf(row, name) {
      const column = columns.find(({ path }) => path.length === 1 && path[0] === name);
      return column?.read(cellOf(row, column.at).trim());
    },
    bodyOf(row, shown) {
      const body: AnyObject = {};
      const changed = new Set<ImportColumn>();
      for (const column of columns) {
        const before = shown ? formText(cellTextOf(shown, column.path)) : '';
        const cell = cellOf(row, column.at);
        if (cell.trim() === before.trim()) continue;
        const value = cell.trim() === '' ? emptyValueOf(column) : column.read(cell.trim());
        if (value instanceof Problem)
          return column.path.reduceRight((problem, key) => problem.at(key), value);
        if (value === before) continue;
        writePath(body, column.path, value);
        changed.add(column);
      }
      for (const { path, members, isReference, isWhole } of shown && changed.size > 0
        ? objects()
        : []) {
        if (!members.some((member) => changed.has(member))) continue;
        const filled = members.filter(({ at }) => cellOf(row, at).trim() !== '');
        if (filled.length === 0 && isWhole) writePath(body, path, null);
        // A reference needs its key, although only another of its cells differs.
        else if (isReference)
          for (const one of filled) writePath(body, one.path, cellOf(row, one.at).trim());
      }
      return body;
    },
  };
}

function assertHeader(
  { header, headerLine: line, rows }: CsvTable,
  columns: readonly (ImportColumn | undefined)[],
  isStrict: boolean,
): void {
  const names = columns.map((column) => column && `${column.path.join('\0')}\0`);
  const issues = header.slice(0, MAX_COLUMNS + 1).flatMap((cell, at): SerializerIssue[] => {
    const issue = (code: string, message: string): SerializerIssue[] => [
      { path: [0, ...(columns[at]?.path ?? [cell.trim()])], code, message, line },
    ];
    const name = names[at];
    if (at === MAX_COLUMNS) throw tooMany(MAX_COLUMNS, 'columns');
    if (name === undefined) {
      const isUnused = cell.trim() === '' && rows.every(({ sent }) => sent[at].trim() === '');
      return isStrict && !isUnused
        ? issue(
            UNKNOWN_FIELD.code,
            cell.trim() ? UNKNOWN_FIELD.message : `column ${at + 1} has no name`,
          )
        : [];
    }
    const isRepeated = names
      .slice(0, at)
      .some((other) => other && (other.startsWith(name) || name.startsWith(other)));
    return isRepeated ? issue('duplicate', 'is in the header twice') : [];
  });
  if (issues.length > 0) throw new SerializerValidationException(issues.slice(0, 100));
}

/** What an emptied cell of a stored row means. */
function emptyValueOf({ fields, type }: ImportColumn): unknown {
  const field = fields.at(-1);
  if (field?.nullable) return null;
  if (field && 'many' in field.content && field.content.many) return [];
  return type?.kind === 'list'
    ? []
    : type?.kind === 'text' && field?.content.kind === 'value'
      ? ''
      : null;
}

/** The objects that dotted columns spell, innermost first. One `isWhole` if empty cells mean that there is none. */
function objectsOf<Member extends ImportColumn>(
  columns: readonly Member[],
  exported: readonly (readonly string[])[],
): { path: readonly string[]; members: Member[]; isReference: boolean; isWhole: boolean }[] {
  const isUnder = (inner: readonly string[], outer: readonly string[]): boolean =>
    outer.every((key, at) => key === inner[at]);
  const all = columns.flatMap(({ path, fields }) =>
    fields
      .slice(0, -1)
      .map((field, at) => ({ path: path.slice(0, at + 1), content: field!.content })),
  );
  return [...groupBy(all, ({ path }) => path.join('\0')).values()]
    .map(([{ path, content }]) => {
      const members = columns.filter((column) => isUnder(column.path, path));
      const isReference = content.kind === 'relation' && content.link?.kind === 'reference';
      const hasAll = exported.every(
        (one) => !isUnder(one, path) || members.some((member) => sameValue(member.path, one)),
      );
      return {
        path,
        members,
        isReference,
        isWhole: isReference || (content.kind !== 'group' && hasAll),
      };
    })
    .sort((a, b) => b.path.length - a.path.length);
}
