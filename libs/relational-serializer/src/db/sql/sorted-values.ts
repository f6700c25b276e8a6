import type { Column } from '../schema/column.js';
import { bindAll, raw, sql, type Sql } from './fragment.js';
import { storedColumnOf } from './stored-columns.js';

// A cursor compares what ORDER BY sorts by, so both take their expression from here.

/** The longest text that every server sorts by in full, in bytes. */
const SHORT_BYTES = 1020;
const BYTES_PER_CHARACTER = 4;

/** The choices of a column that the database sorts in their order, but compares as text. */
export function choicesComparedAsText({ metadata, dialect }: Column): string[] | undefined {
  const isEnum = metadata.type === 'enum' || metadata.type === 'simple-enum';
  return isEnum && dialect.comparesEnumsAsText ? metadata.enum?.map(String) : undefined;
}

/** Whether a column, named directly, is an enum to the database. An expression of one is text. */
export function isStoredEnum(column: Column): boolean {
  return !column.metadata.query && (storedColumnOf(column)?.type ?? 'enum') === 'enum';
}

/** The number behind MySQL's enum or bits, where their text would sort or compare otherwise. */
export function sortedNumber(column: Column, value: Sql, isDirect: boolean): Sql | undefined {
  // MariaDB gives the bits of a subquery as digits.
  const { metadata, codec } = column;
  if (metadata.type === 'bit' && codec.inValuesTable && (!isDirect || metadata.query))
    return sql`(${value} + 0)`;
  return choicePosition(column, value, isDirect);
}

/** The place of a value among an enum's choices, where the database would not sort by that itself. */
export function choicePosition(column: Column, value: Sql, isDirect: boolean): Sql | undefined {
  const choices = choicesComparedAsText(column);
  if (!choices) {
    const isUndeclared = isDirect && storedColumnOf(column)?.type === 'enum';
    return isUndeclared ? sql`(${value} + 0)` : undefined;
  }
  return isDirect && isStoredEnum(column)
    ? undefined
    : sql`NULLIF(FIELD(${value}, ${bindAll(choices)}), 0)`;
}

/** `MIN` or `MAX` in the order of an enum's choices. The place goes in front of the text, and comes off again. */
export function extremeChoice(fn: 'min' | 'max', value: string, position: string): string {
  return `SUBSTRING(${fn.toUpperCase()}(CONCAT(LPAD(${position}, 5, '0'), ${value})), 6)`;
}

/** A text or bytes, cut to what the database can sort by. Rows that agree that far tie. */
export function sortablePart(column: Column, value: Sql): Sql {
  const { sortable } = column.codec;
  if (sortable) return { text: sortable(value.text), values: value.values };
  const { longSorts } = column.dialect;
  if (!longSorts) return value;
  const stored = storedColumnOf(column);
  const { kind } = column.type;
  const isText = kind === 'text' || /char|text/.test(stored?.type ?? '');
  if (!isText && kind !== 'binary' && !/binary|blob/.test(stored?.type ?? '')) return value;
  if (stored && !stored.bytes) return value;
  const width = isText ? BYTES_PER_CHARACTER : 1;
  const bytes = stored?.bytes ?? (Number(column.metadata.length) * width || Infinity);
  if (bytes <= SHORT_BYTES) return value;
  const part =
    bytes <= longSorts.bytes ? value : sql`LEFT(${value}, ${raw(`${longSorts.bytes / width}`)})`;
  return { text: longSorts.mark(part.text), values: part.values };
}
