import type { Sql } from '../sql/fragment.js';

/** What a value inside a JSON document is compared and sorted as. */
export type JsonForm = 'text' | 'float' | 'decimal' | 'instant' | 'json';

/** How a database looks into JSON. */
export interface JsonAccess {
  /** The column type of what `valueAt` gives as `json`. */
  readonly columnType: 'json' | 'jsonb' | 'simple-json';
  /**
   * The value under some keys. It is null where there is none of this form. An instant is the text
   * that `toISOString` gives for it, whichever zone and digits it is stored with.
   */
  valueAt(document: string, keys: readonly string[], form: JsonForm): string;
  /** Whether a document is a list that has a text, a number or a boolean. */
  hasItem(list: Sql, item: unknown): Sql;
}

/** How a database that sorts by only the start of a text is made to sort by more of it. */
export interface LongSorts {
  /** How much of a value it can then sort by. */
  readonly bytes: number;
  /** Marks a sorted expression for `allow`. */
  mark(expression: string): string;
  /** Raises the limit for a statement that has a marked expression. */
  allow(statement: string): string;
}

/** A column as the database has it, which an entity need not say. */
export interface StoredColumn {
  readonly type?: string;
  /** The length of the longest text or binary value. */
  readonly bytes?: number;
  readonly charset?: string;
  readonly collation?: string;
}

/** How a database is asked about its columns. */
export interface StoredColumnsAccess {
  /** Selects each `StoredColumn` with its `db`, `tableName` and `columnName`. */
  query(databases: readonly string[]): Sql;
  /** Binds a text in a column's character set. It is null if that cannot hold it. */
  inCharset(text: string, column: StoredColumn): Sql;
}

// These patterns have no `?` and no backslash, which a driver would read.

/** A number, as JSON or a form writes it. */
export const NUMBER_PATTERN =
  '^ *[-+]{0,1}([0-9]+([.][0-9]*){0,1}|[.][0-9]+)([eE][-+]{0,1}[0-9]{1,3}){0,1} *$';

const DAY = '(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31';
const LEAP_YEAR = '[1-9][0-9](0[48]|[2468][048]|[13579][26])|([2468][048]|[13579][26])00';
const CLOCK = '([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]{1,9}){0,1}){0,1}';
const ZONE = 'Z|[-+](0[0-9]|1[0-4])(:{0,1}[0-5][0-9]){0,1}';

/** An instant in ISO 8601, on a day that exists. A cast of any other would fail the statement. */
export const INSTANT_PATTERN = `^([1-9][0-9]{3}-(${DAY})|(${LEAP_YEAR})-02-29)([T ]${CLOCK}(${ZONE}){0,1}){0,1}$`;

/** Whether a key can stand in SQL's text as it is. One of digits might be a place in a list. */
export function isPlainJsonKey(key: string): boolean {
  return /^[\p{L}\p{M}\p{N}_$@#:/ -]+$/u.test(key) && !/^\d+$/.test(key);
}

/** Plain keys as a path of SQL's JSON functions. */
export function jsonPathOf(keys: readonly string[]): string {
  return `$${keys.map((key) => `."${key}"`).join('')}`;
}
