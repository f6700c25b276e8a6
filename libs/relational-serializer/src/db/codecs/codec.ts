import type { Driver } from 'typeorm';
import type { ValueType } from '../../values/value-type.js';
import type { ColumnMetadata } from '../schema/metadata.js';

/**
 * All that the library knows of one column type. Values here are beneath any transformer, and are
 * never null. Whatever a codec leaves out is done by TypeORM's own conversion.
 */
export interface Codec {
  /** How a value is parsed, checked for range, shown, compared and described. */
  readonly type: ValueType;
  /** Turns a value into a statement's parameter. */
  readonly bind?: (value: unknown) => unknown;
  /** Wraps the placeholder of a bound value. */
  readonly slot?: (placeholder: string) => string;
  /** Wraps an expression of this type so that the driver returns it whole. */
  readonly select?: (expression: string) => string;
  /** Converts what `select` returned, before TypeORM hydrates it. */
  readonly read?: (selected: unknown) => unknown;
  /**
   * Gives a function that makes JSON of what `select` returned, and so saves making the value. That
   * gives nothing where it cannot.
   */
  readonly showSelected?: () => ((selected: string) => unknown) | undefined;
  /** The same as `read` for a PostgreSQL array of this type. */
  readonly readArray?: (selected: unknown) => unknown;
  /** Whether `select` gives the stored digits, of which `read` may lose some as the driver would. */
  readonly selectsDigits?: boolean;
  /** What a parsed value comes back from the driver as, where that is another JavaScript type. */
  readonly asLoaded?: (value: unknown) => unknown;
  /** Takes the place of TypeORM's hydration, where that would lose data. */
  readonly hydrate?: (stored: unknown) => unknown;
  /** Wraps the column where it lends its type to a table of values. */
  readonly inValuesTable?: (expression: string) => string;
  /** Whether the driver returns text or a number that needs no hydrating and no copying. */
  readonly isPlain?: boolean;
  /** Whether the driver gives what is selected as text, which a cast to text leaves as it is. */
  readonly selectsText?: boolean;
  /** Whether the database holds a whole number that the driver gives as a number. */
  readonly isSmallInteger?: boolean;
  /** Whether the library does not know the type, as for the column of a view. */
  readonly isUnknown?: boolean;
  /** Whether JavaScript can tell equal values as surely as the database: no collation applies. */
  readonly isExact?: boolean;
  /** Whether the database may store a value in another form than it was sent in. */
  readonly normalizes?: boolean;
  /** False for a value that no row can have, and that the database might refuse or misread. */
  readonly canHold?: (value: unknown) => boolean;
  /** Every way that a bound value may be stored, in the database's order. */
  readonly spellings?: (bound: unknown) => unknown[];
  /** Wraps both sides of `=`, where the type has no `=` or one that means something else. */
  readonly comparable?: (expression: string) => string;
  /** What to sort by, where the type has an order but no `<`. */
  readonly sortable?: (expression: string) => string;
  /** The text that a search looks in, where a cast would not give what is shown. */
  readonly searchable?: (expression: string) => string;
  /** Present where a response may show a number with fewer digits than are stored. */
  readonly rounding?: Rounding;
  /** Wraps an expression that rows are grouped by, where the database would group or return it wrongly. */
  readonly groupable?: (expression: string) => string;
  /** Present where `SUM` may overflow. */
  readonly wideSum?: {
    select(operand: string): string;
    /** Gives the digits of the sum. */
    read(selected: unknown): string;
  };
}

/** How a stored number differs from the one that is shown. */
export interface Rounding {
  /** The most that they can differ by, for a number of some size. */
  margin(size: number): number;
  /** The number that is shown. */
  shown(expression: string): string;
}

/** The column that a codec is made for. */
export interface CodecContext {
  readonly column: ColumnMetadata;
  readonly driver: Driver;
  /** Whether the column is a primary key, or either end of a foreign key. */
  readonly isKey: boolean;
  /** TypeORM's conversion of one value of the column, or of one item of an array. */
  readonly prepare: (value: unknown) => unknown;
  /** TypeORM's conversion the other way. */
  readonly hydrate: (stored: unknown) => unknown;
}

/** Makes the codec of one column. */
export type CodecFactory = (context: CodecContext) => Codec;

/** The codecs of one database. */
export interface CodecTable {
  /** By the name that a column declares, or else the name that its driver normalizes that to. */
  readonly types: Readonly<Record<string, CodecFactory>>;
  /** The rounding of a number in a column of no known type, which may be a float. */
  readonly unknownRounding?: Rounding;
  /** For some kinds, wraps an expression so that values which a response shows alike are equal. */
  readonly asShown?: Partial<Record<ValueType['kind'], (expression: string) => string>>;
  /** Makes the codec of a column with `array: true` from that of its items. */
  readonly array?: (item: Codec, context: CodecContext) => Codec;
}

/** The same entry of a codec table under several names. */
export function named(names: readonly string[], factory: CodecFactory): CodecTable['types'] {
  return Object.fromEntries(names.map((name) => [name, factory]));
}
