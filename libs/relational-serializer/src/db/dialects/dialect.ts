import type { Codec, CodecTable } from '../codecs/codec.js';
import type { ColumnMetadata } from '../schema/metadata.js';
import type { Sql } from '../sql/fragment.js';
import type { Combiner } from './combiner.js';
import type { JsonAccess, LongSorts, StoredColumnsAccess } from './list-traits.js';

import type { Driver } from 'typeorm';
import type { PgStatement as Statement } from '../../internals/pg.js';

/** A column as a dialect needs to know it: by escaped names. */
export interface ColumnName {
  readonly name: string;
  readonly tableName: string;
  readonly codec?: Codec;
}

/** Why the database refused a statement. */
export interface Failure {
  kind:
    | 'unique'
    | 'foreign_key'
    | 'not_null'
    | 'check'
    | 'max_length'
    | 'out_of_range'
    | 'invalid'
    /** A row-level security policy does not allow the row. */
    | 'policy'
    /** A trigger raised an error on purpose. */
    | 'trigger'
    | 'deadlock'
    | 'lock_timeout';
  /** Names of the columns or the constraint at fault, where the database gives them. */
  names: string[];
  /** The index of the parameter that the database could not read. */
  parameter?: number;
  /** The index of the row of an insert that is at fault. */
  row?: number;
  /** The length that a value did not keep to, where the database names no column. */
  length?: number;
}

/** The parts of a driver's error that dialects read. */
export interface DriverError {
  message: string;
  code?: string;
  errno?: number;
  column?: string;
  constraint?: string;
  detail?: string;
  where?: string;
  routine?: string;
  severity?: string;
  sqlState?: string;
}

/** What a server is asked once, before the first write. */
export interface ServerSettings {
  /** The largest statement that it takes. */
  readonly bytes?: number | string;
  /** The isolation level of a transaction that names none, in lower case. */
  readonly isolation?: string;
  /** 1 if it cuts a value to fit its column, where it could refuse it. */
  readonly truncates?: number | string;
  /** The process that has answered. */
  readonly pid?: number;
}

/** How the connections of a pool fail. */
export interface ConnectionTraits {
  /** Whether the server itself refused a statement. After any other error it may still have run. */
  isAnswer(error: DriverError): boolean;
  /** Closes one of the driver's connections, so that the pool does not hand it out again. */
  destroy(connection: unknown): unknown;
}

/**
 * How a transaction that reads from a snapshot learns of a write that locked a row since, and
 * changed only the rows under it. A lock alone makes the server report no conflict.
 */
export interface RivalDetection {
  /** Selects the transaction's isolation level, in lower case, as `isolation`. */
  readonly isolationQuery: string;
  /** Selects a row if `lastLocker` can be read of a table, which it cannot of a view. */
  canTell(tableName: string): Sql;
  /** The transaction that last locked a row, unless that had ended before the snapshot. */
  lastLocker(alias: string): string;
  /** Selects this transaction's id as `own`, and whether any locker was a rival as `hasRival`. */
  rivalAmong(lockers: readonly unknown[]): Sql;
}

/** What it takes to send a database several prepared statements at once, with COMMIT behind them. */
export interface Flights {
  /** Whether the server does not have a prepared statement, or has it already. */
  readonly isLost: (error: DriverError) => boolean;
  /** Whether an error may come from a table that has changed since its statement was prepared. */
  readonly isStale: (error: DriverError) => boolean;
  /** An expression that fails unless a text is null, so that the statements behind it do not run. */
  failWith(text: Sql): Sql;
  /** The text that such an expression has failed with. */
  failedWith(error: DriverError): string | undefined;

  /** Whether this transaction has written a row. */
  isWrittenHere(alias: string): Sql;
  /** Tests that bind nothing, of what can make a statement do other than it says with no error. */
  readonly surprises: Readonly<Record<'onWrite' | 'onConflict', (tableName: string) => string>>;
  /** A table `v` as `valuesTable` gives it, of one list for each column. Its text is the same for any number of rows. */
  listsTable(columns: readonly ColumnName[], lists: readonly (readonly unknown[])[]): Sql;
  /** Whether a column's values can be bound as a list. */
  takesList(column: ColumnName): boolean;
}

/** Has a select fail, where its result would be too large. */
export interface SizeGuard {
  /** The same select, which fails if its values in some columns are longer than so many bytes in all. */
  guard(select: Sql, columns: readonly string[], maxBytes: number, driver: Driver): Sql;
  hasFailed(error: DriverError): boolean;
}

/** How a database sorts, and what its indexes can do for a sort. */
export interface Sorting {
  readonly nullsAreSmallest: boolean;
  /** Whether it has `NULLS FIRST` and `NULLS LAST`. */
  readonly hasNullsClause: boolean;
  /** Whether an ordinary index can give the nulls at either end. */
  readonly indexPlacesNulls: boolean;
  /**
   * When it walks an index of the first sort column, and sorts only the rows that tie on that:
   * whatever follows, where only the primary key does, or where the walk is ascending as well.
   */
  readonly sortsTiesAlone: 'always' | 'by-key' | 'by-key-ascending';
}

/** Everything in which SQL databases differ. */
export interface Dialect {
  /** How each column type is read and written. */
  readonly codecs: CodecTable;
  readonly maxParameters: number;
  /** The largest statement with its values, unless `settingsQuery` says otherwise. */
  readonly maxStatementBytes: number;
  /** Selects one row of `ServerSettings`. */
  readonly settingsQuery?: string;
  /** The most rows that `valuesTable` and `tupleIn` take. */
  readonly maxRows: number;
  /** The most values that `inList` takes. */
  readonly maxListLength: number;
  /** The statement that begins a write, where that of TypeORM's `startTransaction` will not do. */
  readonly beginStatement?: (isolation: string | undefined) => string;
  /** The level at which a write sees what the write before it has committed. */
  readonly isolation?: 'READ COMMITTED';
  /** Absent where there is no network between the driver and the database, or it is not known. */
  readonly connections?: ConnectionTraits;
  /** Absent where a locking read sees the newest rows, or writes never overlap. */
  readonly rivals?: RivalDetection;
  /** Selects whether row-level security limits this role on a table, as `isActive`. */
  readonly rowSecurityQuery?: (tableName: string) => Sql;
  /** A test, which binds nothing, of whether a locking read of a table may leave out readable rows. */
  readonly lockMayHideRows?: (tableName: string) => string;
  /**
   * Takes a lock that stands for a table until the transaction ends, and selects whether it was free
   * as `wasFree`. Absent where a locking read waits for the rows that others are inserting.
   */
  readonly tableTurnQuery?: (tableName: string) => Sql;
  /** Selects a table's storage engine as `engine`, if that cannot roll a change back. */
  readonly irreversibleEngineQuery?: (table: { database?: string; tableName: string }) => Sql;
  /** The sequence behind a generated column, as an argument for `nextval` and `currval`. */
  readonly sequenceOf?: (tableName: string, columnName: string) => Sql;
  /** Selects the last statement's warnings, and tells one that a value was cut to fit. */
  readonly warnings?: {
    readonly query: string;
    asError(warning: Record<string, unknown>): DriverError | undefined;
  };
  /** Whether one DELETE fails on rows that point at each other, although all of them go. */
  readonly checksForeignKeysByRow?: boolean;
  /** Whether one failed statement makes the server refuse the rest of the transaction. */
  readonly failureAbortsTransaction?: boolean;
  /** Statements before which the server commits the open transaction. */
  readonly implicitCommits?: RegExp;
  /** Fails if the transaction can no longer commit. It is run after a statement has failed. */
  assertTransactionAlive(query: (text: string) => Promise<unknown>): Promise<void>;
  readonly now: string;
  /** The same as a column would give it back, where that depends on the column's type. */
  nowFor?(column: ColumnMetadata): string;
  /** Present where the server's clock fills columns in the session's zone, which the driver may not share. */
  readonly clock?: {
    /** What a column with no zone would get at an instant, given in seconds. */
    timeAt(seconds: number): string;
    /** Whether the driver makes an instant of a date too, so that its zone can change the day. */
    readonly shiftsDates?: boolean;
    readonly remedy: string;
  };
  /** How an insert reports generated keys. `builder` is TypeORM's insert, one row at a time. */
  readonly insertedKeys: 'returning' | 'first' | 'last' | 'builder';

  /** Whether inserting 0 into a generated column asks for the next value. */
  readonly generatesKeyForZero?: boolean;
  /** Whether `UPDATE` takes a `RETURNING` clause. */
  readonly updateReturns: boolean;
  /** How many rows an `UPDATE` found, where the driver may count only those that it changed. */
  readonly matchedRows?: (result: unknown) => number | undefined;
  /** Whether an index can have a `WHERE` clause. */
  readonly hasPartialIndexes: boolean;
  /** Whether `VALUES` takes the `DEFAULT` keyword. Otherwise the default itself is written out. */
  readonly hasDefaultKeyword: boolean;
  /** Whether a plain read in a caller's transaction sees an old snapshot, and a locking one does not. */
  readonly needsLockingReadForFreshRows: boolean;
  /** Whether a locking read waits for a row before it tests it, and so for rows that it leaves out. */
  readonly locksBeforeTesting?: boolean;

  /** Whether a parameter is `$1`, and gets its type from the places where it is used. */
  readonly infersParameterTypes: boolean;
  /** What goes between the brackets of an `IN` that has no values. */
  readonly emptyList: string;
  /** Counts the triggers of the database, as `n`. Absent where a user may not see them all. */
  readonly triggerCountQuery?: string;

  /** Absent where each statement takes a round trip of its own. */
  readonly flights?: Flights;
  /**
   * Has the driver's connection prepare a statement or weigh its rows, as flights do themselves. It gives
   * the values to send the statement with.
   */
  readonly divert?: (connection: object, statement: Statement) => readonly unknown[];
  /** Whether `divert` prepares the statements that have a name. */
  readonly keepsStatements?: boolean;
  /** Present where the driver cannot show its rows one by one. With neither, a result is weighed once it is whole. */
  readonly sizeGuard?: SizeGuard;
  /** Absent where each select takes a statement of its own. */
  readonly combiner?: Combiner;
  /** Absent where it is not known, and then no statement counts on an index. */
  readonly sorting?: Sorting;
  /** The join that reads its left side first, where the planner may need to be told. */
  readonly joinInOrder: string;
  /** Whether a correlated `EXISTS` may make it visit every outer row, where `IN` does not. */
  readonly scansForExists?: boolean;
  /** Whether it indexes each foreign key by itself. */
  readonly indexesForeignKeys?: boolean;
  /** Selects the first column of every whole-table index, as `tableName` and `columnName`. */
  readonly indexedColumnsQuery?: string;
  /** Absent where no statement depends on more than an entity says of its columns. */
  readonly storedColumns?: StoredColumnsAccess;
  /** Absent where a text of any length is sorted in full. */
  readonly longSorts?: LongSorts;
  /** Whether it sorts an enum column in the order of its choices, but compares it as text. */
  readonly comparesEnumsAsText?: boolean;
  /** Absent where its JSON functions are not known. */
  readonly json?: JsonAccess;
  /** Selects a float with all of its digits, where the driver may be sent fewer. */
  readonly exactFloats?: {
    /** Gives nothing, or null, for a value that is no float. */
    select(value: Sql, isKnownFloat: boolean): Sql | undefined;
    read(selected: unknown): number;
  };
  /** Whether a text of items that are joined by commas has one of them. */
  readonly hasJoinedItem?: (list: Sql, item: Sql) => Sql;

  /** Sort keys under which a column's values tie only if they are the same. */
  distinctOrder(expression: string, mayBeText: boolean, isUnknown: boolean): string[];
  /** `LIKE` in any case, for a column that may declare a collation. */
  likeInLowerCase(text: Sql, pattern: Sql, collation: string | undefined): Sql;
  /** What TypeORM makes of a parameter whose column it does not know. */
  toParameter(value: unknown): unknown;
  /** Binds the digits of a number so that none is lost in a comparison. */
  exactNumber(digits: string): Sql;
  /** The text of an expression of any type. */
  asText(expression: string): string;
  /** TypeORM's `ILike`. */
  likeInAnyCase(text: Sql, pattern: Sql): Sql;
  /** The clause that locks the selected rows of one table. */
  lock(alias: string): string;
  inList(column: Sql, values: readonly unknown[]): Sql;
  /** How many values a prepared `inList` is planned for. With fewer, but more than one, each use is planned anew. */
  readonly plannedListLength?: number;
  /** `IN` that looks each value up in the key's index. The subquery may be correlated and limited. */
  inSubquery?(key: Sql, subquery: Sql): Sql;
  /** `key = value`, written so that a join looks each value up in the key's index. */
  readonly lookUp?: (key: Sql, value: Sql) => Sql;
  /**
   * `key = value` for a select that ends after a few rows, and is sorted by the key. It keeps the
   * planner in the key's index, where it might scan something else in hope of an early match.
   */
  readonly walkIndex?: (key: Sql, value: Sql) => Sql;
  tupleIn(columns: readonly ColumnName[], rows: readonly Sql[]): Sql;
  /**
   * A table `v` with a row number `n` and values `v0`, `v1`…, which compare as the given columns
   * do. Each row is its cells, separated by commas.
   */
  valuesTable(columns: readonly ColumnName[], rows: readonly Sql[]): Sql;
  /** Updates table `t` from a values table. Without it, rows are updated one at a time. */
  updateFrom?(table: Sql, values: Sql, on: Sql, assignments: readonly [string, Sql][]): Sql;
  /** Ends an insert so that rows which exist already are passed over. */
  skipDuplicates(column: ColumnName): string;
  /** Whether an insert has failed only because the table does not take that clause. */
  readonly cannotSkipDuplicates?: (error: DriverError) => boolean;
  page(limit: number, offset: number): Sql;
  classify(error: DriverError): Failure | undefined;
}
