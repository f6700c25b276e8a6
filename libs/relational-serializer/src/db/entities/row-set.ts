import type { Awaitable } from '../../values/awaitable.js';
import { type AnyObject, isNil, noteOf, noteOn, sameValue } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { Table } from '../schema/table.js';
import type { Session } from '../session.js';
import { hydrate, metadataOf } from './hydration.js';
import { broadcastLoad, hasLoadListeners } from './subscribers.js';

/**
 * Rows of one table, as the driver's records, as entities, or both. Skipping entities where no
 * callback will look at them is most of what makes reading fast.
 */
export class RowSet {
  readonly length: number;

  constructor(
    /** The columns that every row is known to hold. */
    readonly columns: readonly Column[],
    readonly records: readonly AnyObject[] | undefined,
    readonly entities: readonly AnyObject[] | undefined,
  ) {
    this.length = (records ?? entities ?? []).length;
  }

  /** Selected records with their entities, after the app's load listeners have run. */
  static hydrated(
    session: Session,
    table: Table,
    columns: readonly Column[],
    records: readonly AnyObject[],
  ): Awaitable<RowSet> {
    const entities = hydrate(table, columns, records);
    keepRecords(table, entities, records);
    const rows = new RowSet(columns, records, entities);
    if (entities.length === 0 || !hasLoadListeners(table)) return rows;
    return broadcastLoad(session, table, entities).then(() => rows);
  }

  /** Objects that came from elsewhere, with whichever of the table's columns, or of some, they all hold. */
  static of(
    table: Table | undefined,
    entities: readonly AnyObject[],
    wanted: readonly Column[] | undefined = table?.columns,
  ): RowSet {
    const columns = wanted?.filter(
      (column) =>
        !column.virtual &&
        entities.every((row) => column.isLoadedOn(row) || isOfAnotherClass(table!, column, row)),
    );
    return new RowSet(columns ?? [], undefined, entities);
  }

  has(columns: readonly Column[]): boolean {
    return columns.every((column) => this.columns.includes(column));
  }

  /** Builds a function that gives a column's value in the row at an index. */
  reader(column: Column): (index: number) => unknown {
    const { entities } = this;
    const { alias, fromDatabase, read } = column;
    if (entities && !column.virtual) return (index) => read(entities[index]);
    const records = this.records!;
    if (!fromDatabase) return (index) => records[index][alias];
    return (index) => fromDatabase(records[index][alias]);
  }

  /** The same for a response, which gets the stored digits of a number that nobody has changed. */
  exactReader(column: Column): (index: number) => unknown {
    const { records, entities } = this;
    const { alias, fromDatabase, showsDigits } = column;
    const read = this.reader(column);
    if (!showsDigits || !records) return read;
    if (!entities) return (index) => records[index][alias];
    return (index) => {
      const [value, digits] = [read(index), records[index]?.[alias]];
      return !isNil(digits) && sameValue(value, fromDatabase!(digits)) ? digits : value;
    };
  }

  /** The property of each entity, or else of each record, that holds a column's value as it is. */
  keyOf({
    path,
    virtual,
    alias,
    fromDatabase,
    sharesRelationProperty,
  }: Column): string | undefined {
    if (this.entities)
      return path.length === 1 && !virtual && !sharesRelationProperty ? path[0] : undefined;
    return fromDatabase ? undefined : alias;
  }

  /** Each row's values in some columns, or `undefined` where one is missing. */
  keys(columns: readonly Column[]): (unknown[] | undefined)[] {
    const readers = columns.map((column) => this.reader(column));
    return (this.records ?? this.entities ?? []).map((_, index) => {
      const key = readers.map((read) => read(index));
      return key.length === 0 || key.some(isNil) ? undefined : key;
    });
  }

  subset(indexes: readonly number[]): RowSet {
    const { records, entities } = this;
    return new RowSet(
      this.columns,
      records && indexes.map((index) => records[index]),
      entities && indexes.map((index) => entities[index]),
    );
  }
}

/** Whether a column belongs to a sibling of a row's class in an inheritance tree. */
function isOfAnotherClass(table: Table, { metadata }: Column, row: AnyObject): boolean {
  const owner = metadataOf(table, row);
  return owner !== table.metadata && !owner.findColumnWithDatabaseName(metadata.databaseName);
}

// A row with no key cannot be selected again, so its entity keeps the record that it was made from.
const RECORD = Symbol('record');

/** Notes the records of some entities, if their table has no key. */
function keepRecords(
  table: Table,
  entities: readonly AnyObject[],
  records: readonly AnyObject[],
): void {
  if (table.primary.length > 0) return;
  entities.forEach((entity, index) => noteOn(entity, RECORD, records[index]));
}

/** The record of an entity that has no key, if the library selected it. */
export function keptRecordOf(entity: AnyObject): AnyObject | undefined {
  return noteOf<AnyObject>(entity, RECORD);
}
