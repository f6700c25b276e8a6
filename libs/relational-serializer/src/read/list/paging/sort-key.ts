import type { Column } from '../../../db/schema/column.js';
import type { Table } from '../../../db/schema/table.js';
import { cellOf } from '../../../db/sql/cells.js';
import type { Condition } from '../../../db/sql/conditions.js';
import {
  and,
  bind,
  FALSE,
  or,
  raw,
  sql,
  type Sql,
  TRUE,
  wrapSql,
} from '../../../db/sql/fragment.js';
import { type OrderTerm, placeOfNulls, sortedValueOf } from '../../../db/sql/order-by.js';
import { choicesComparedAsText, isStoredEnum } from '../../../db/sql/sorted-values.js';
import { storedColumnOf } from '../../../db/sql/stored-columns.js';
import { equalsAny } from '../../../db/sql/stored-values.js';
import { type AnyObject, isNil } from '../../../values/objects.js';
import type { Cursor, KeyValue } from './cursor-token.js';

const EXACT_NUMBERS = ['integer', 'bigint', 'decimal'];

/**
 * One key of a sort, as a cursor reads and compares it. Values never pass through the entity's
 * types, which would round microseconds and long numbers.
 */
export class SortKey {
  private readonly kind: string;

  constructor(
    private readonly table: Table,
    readonly term: OrderTerm,
    private readonly index: number,
  ) {
    const { fn, column } = term;
    this.kind = fn === 'count' || fn === 'exists' ? 'integer' : column!.type.kind;
  }

  /** The expressions that `read` needs, each with its name. */
  cells(alias: string): [string, Sql][] {
    const value = sortedValueOf(this.term, alias);
    const { dialect } = this.table.schema;
    const own = this.ownText;
    if (own) return [[own.alias, cellOf(own, own.of(alias).text)]];
    // A driver would parse an instant for each row, and only its text is used.
    if (dialect.infersParameterTypes && this.kind === 'instant')
      return [[`k${this.index}`, wrapSql(value, (expression) => dialect.asText(expression))]];
    const cells: [string, Sql][] = [[`k${this.index}`, value]];
    if (dialect.infersParameterTypes && this.kind === 'uuid') return cells;
    const float = this.exactFloat(value);
    if (float) cells.push([`f${this.index}`, float]);
    const text = dialect.asText(value.text);
    if (this.kind !== 'binary') cells.push([`t${this.index}`, { text, values: value.values }]);
    return cells;
  }

  /** The key's column, if a row's own record has that as text which loses nothing. */
  private get ownText(): Column | undefined {
    const { joins, column, fn } = this.term;
    const isWhole = column?.exact || this.kind === 'instant';
    return joins.length === 0 && !fn && isWhole && column!.codec.selectsText ? column : undefined;
  }

  private exactFloat(value: Sql): Sql | undefined {
    const { column } = this.term;
    const isUnknown = this.kind === 'json' && column!.codec.isUnknown;
    if (this.kind !== 'float' && !isUnknown) return undefined;
    const isFloat = !isUnknown || storedColumnOf(column!)?.type === 'float';
    return this.table.schema.dialect.exactFloats?.select(value, isFloat);
  }

  /** This key's value in a selected record. */
  read(record: AnyObject): KeyValue {
    const own = this.ownText;
    if (own) return record[own.alias] as string | null;
    const [native, text] = [record[`k${this.index}`], record[`t${this.index}`] as string];
    if (isNil(native)) return null;
    const selected = record[`f${this.index}`];
    const float = isNil(selected) ? NaN : this.table.schema.dialect.exactFloats!.read(selected);
    if (Number.isFinite(float)) return float;
    // With no bytes for it, a float is a decimal to the database, as an average may be.
    if (selected === null && this.kind === 'float') return text;
    if (Buffer.isBuffer(native)) return { bytes: native.toString('base64') };
    // A driver may be set to parse a decimal as a float.
    if (this.kind === 'decimal' && this.term.fn !== 'avg' && this.term.column!.codec.selectsDigits)
      return text;
    if (typeof native !== 'number') return text ?? (native as string);
    // A driver rounds a whole number that is too long for a double.
    const isRounded = this.kind !== 'float' && Math.abs(native) > Number.MAX_SAFE_INTEGER;
    return Number.isFinite(native) && !(isRounded && /^-?\d+$/.test(text)) ? native : text;
  }

  /** The same key in the opposite order, nulls too. */
  reversed(): SortKey {
    const { descending, nullsFirst } = this.term;
    const term = { ...this.term, descending: !descending, nullsFirst: !nullsFirst };
    return new SortKey(this.table, term, this.index);
  }

  /** Whether a row sorts after a value, or with `orSame` also ties with it. */
  follows(value: KeyValue, alias: string, orSame: boolean): Sql {
    const { term } = this;
    const own = sortedValueOf(term, alias);
    const nulls = placeOfNulls(term);
    if (value === null) {
      if (nulls === 'first') return orSame ? TRUE : sql`${own} IS NOT NULL`;
      return orSame ? sql`${own} IS NULL` : FALSE;
    }
    const sign = raw((term.descending ? '<' : '>') + (orSame ? '=' : ''));
    const beyond =
      this.laterChoices(own, value, orSame) ?? sql`${own} ${sign} ${this.bound(value)}`;
    return nulls === 'last' ? or([beyond, sql`${own} IS NULL`]) : beyond;
  }

  /** MySQL sorts an enum in the order of its choices but compares it as text, so these are listed. */
  private laterChoices(own: Sql, value: KeyValue, orSame: boolean): Sql | undefined {
    const { column, joins, descending } = this.term;
    const choices = joins.length === 0 && isStoredEnum(column!) && choicesComparedAsText(column!);
    if (!choices) return undefined;
    if (descending) choices.reverse();
    const later = choices.slice(choices.findIndex((one) => one === value) + (orSame ? 0 : 1));
    return equalsAny(column!, own, later, this.table.schema.dialect);
  }

  private bound(value: NonNullable<KeyValue>): Sql {
    const { dialect } = this.table.schema;
    if (typeof value === 'object') {
      const bytes = Buffer.from(value.bytes, 'base64');
      return bind(this.term.column?.codec.bind?.(bytes) ?? bytes);
    }
    const isDigits = typeof value === 'string' && EXACT_NUMBERS.includes(this.kind);
    // Where a parameter takes the column's type, a cast would only keep the index from being used.
    return isDigits && !dialect.infersParameterTypes ? dialect.exactNumber(value) : bind(value);
  }
}

/** The keys of a sort, with the primary key at the end so that no two rows tie. */
export function sortKeysOf(table: Table, terms: readonly OrderTerm[]): SortKey[] {
  const tieBreakers = table.primary
    .filter((column) => !terms.some((term) => term.column === column && term.joins.length === 0))
    .map((column) => ({ joins: [], column, descending: false }));
  return [...terms, ...tieBreakers].map((term, index) => new SortKey(table, term, index));
}

/** The rows past a cursor: `a >= x AND (a > x OR …)`, which lets an index start at `x`. */
export function isPast(keys: readonly SortKey[], { values, isInclusive }: Cursor): Condition {
  return (alias) => {
    const last = keys.length - 1;
    return keys.slice(0, last).reduceRight(
      (rest, key, index) => {
        const value = values[index];
        return and([key.follows(value, alias, true), or([key.follows(value, alias, false), rest])]);
      },
      keys[last].follows(values[last], alias, isInclusive),
    );
  };
}
