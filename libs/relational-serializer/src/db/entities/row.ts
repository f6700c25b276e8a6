import { type AnyObject, cached, isNil } from '../../values/objects.js';
import type { Identity } from '../../values/value-type.js';
import { type Column, identityOf } from '../schema/column.js';
import type { Join, Table } from '../schema/table.js';
import { RowSet } from './row-set.js';

/** One entity, with the foreign keys that it has no property for. */
export class Row {
  /** The structural columns that its last update set, which a trigger may have kept as they were. */
  unconfirmed?: readonly Column[];
  /** Whether the write ends by reading it, so that `unconfirmed` needs no statement of its own. */
  isReadAgain?: boolean;
  /** Whether nothing looks at it before that read, which then brings all that the database has computed. */
  isUnseen?: boolean;
  /** For a junction row, the join from the row whose relation it was reached by. */
  reachedBy?: Join;
  private foreignKeys?: unknown[];

  constructor(
    readonly table: Table,
    readonly entity: AnyObject,
    /** What the database returned. A row that is not stored yet has none. */
    readonly record?: AnyObject,
  ) {}

  /** The rows of a set that has entities. */
  static all(table: Table, { entities = [], records }: RowSet): Row[] {
    return entities.map((entity, index) => new Row(table, entity, records?.[index]));
  }

  /** Stored rows as a set. */
  static setOf(table: Table, rows: readonly Row[]): RowSet {
    if (rows.some(({ record }) => !record))
      return RowSet.of(
        table,
        rows.map(({ entity }) => entity),
      );
    const records = rows.map(({ record }) => record!);
    return new RowSet(
      table.selected,
      records,
      rows.map(({ entity }) => entity),
    );
  }

  /** What subscribers are shown. A junction row has no entity, so it is its columns by name. */
  get subscriberEntity(): AnyObject {
    if (!this.table.metadata.isJunction) return this.entity;
    const { columns } = this.table;
    return Object.fromEntries(columns.map((column) => [column.property, this.get(column)]));
  }

  /** Whether it holds another value for a column than was read. Only a row that is to be saved can. */
  changes?(column: Column): boolean;

  get(column: Column): unknown {
    if (!column.virtual) return column.read(this.entity);
    const assigned = this.foreignKeys?.[column.index];
    return assigned === undefined ? this.asStored(column) : assigned;
  }

  /** A column's value as it was read, whatever listeners and hooks have made of the entity since. */
  asStored(column: Column): unknown {
    const stored = this.record?.[column.alias];
    return column.fromDatabase && stored !== undefined ? column.fromDatabase(stored) : stored;
  }

  /** The same, with the stored digits in place of a number that the driver has rounded. */
  exact(column: Column): unknown {
    return column.exactValue(this.entity, this.get(column));
  }

  set(column: Column, value: unknown): void {
    if (column.virtual)
      (this.foreignKeys ??= new Array<unknown>(this.table.columns.length))[column.index] = value;
    else column.write(this.entity, value);
    const { relationIds } = column;
    for (let at = 0; at < relationIds.length; at++) this.entity[relationIds[at]] = value;
  }

  /** The values in some columns, or `undefined` where one is missing. */
  key(columns: readonly Column[] = this.table.primary): unknown[] | undefined {
    const key = columns.map((column) => this.get(column));
    return key.some(isNil) ? undefined : key;
  }

  identity(columns: readonly Column[] = this.table.primary): Identity | undefined {
    if (columns.length === 1) {
      const value = this.get(columns[0]);
      return isNil(value) ? undefined : columns[0].identity(value);
    }
    const key = this.key(columns);
    return key && identityOf(columns, key);
  }
}

/** A map whose keys are stored rows of any table, compared by primary key. */
export class RowRegistry<Value = true> {
  /** Most registries stay empty, and so never make this. */
  private tables?: Map<string, Map<Identity | undefined, Value>>;

  /** It has what `outer` has too, and adds nothing to that. */
  constructor(private readonly outer?: RowRegistry<Value>) {}

  get(row: Row): Value | undefined {
    return this.tables?.get(row.table.name)?.get(row.identity()) ?? this.outer?.get(row);
  }

  set(row: Row, value: Value): void {
    this.tables ??= new Map();
    cached(this.tables, row.table.name, () => new Map()).set(row.identity(), value);
  }
}

/** The delete date that a row was read with, in milliseconds, unless it has none. */
export function stampOf(row: Row, column = row.table.deleteDate): number | undefined {
  const value = column && row.asStored(column);
  return isNil(value) ? undefined : new Date(column!.transformTo(value) as Date | string).getTime();
}
