import type { Driver } from 'typeorm';
import {
  isNil,
  listOf,
  pathReader,
  sameValue,
  writePath,
  type AnyObject,
} from '../../values/objects.js';
import { UUID, type ValueType } from '../../values/value-type.js';
import { columnType } from '../codecs/column-type.js';
import type { Dialect } from '../dialects/dialect.js';
import { isSqlExpression, raw, SLOT, type Sql } from '../sql/fragment.js';
import type { ColumnMetadata } from './metadata.js';

/** A value reduced to something that a Map compares rightly. */
export type Identity = string | number;

/** One column of a table. Values are in the entity's form unless a name says otherwise. */
export class Column {
  /** The escaped name. */
  readonly name: string;
  /** The name it is selected under. */
  readonly alias: string;
  readonly type: ValueType;
  readonly path: readonly string[];
  /** A foreign key or discriminator that the entity has no property for. */
  readonly virtual: boolean;
  readonly hasTransformer: boolean;
  /** False where values are plain text or numbers, which need no converting and no copying. */
  readonly mayHoldObject: boolean;
  /** Where a bound value goes in a statement. */
  readonly slot: string;
  readonly read: (entity: AnyObject) => unknown;
  /** Converts what the driver returned. Absent where that needs no change. */
  readonly fromDatabase?: (stored: unknown) => unknown;
  /** The metadata that converts values: a virtual foreign key follows the column it points at. */
  private readonly converter: ColumnMetadata;
  private readonly spatial: boolean;

  constructor(
    readonly metadata: ColumnMetadata,
    readonly index: number,
    readonly tableName: string,
    private readonly driver: Driver,
    private readonly dialect: Dialect,
  ) {
    this.name = driver.escape(metadata.databaseName);
    this.alias = `c${index}`;
    this.virtual = metadata.isVirtual;
    this.converter = (this.virtual && metadata.referencedColumn) || metadata;
    this.type = columnType(metadata.referencedColumn ?? metadata, driver, dialect);
    this.path = [...(metadata.embeddedMetadata?.parentPropertyNames ?? []), metadata.propertyName];
    this.read = pathReader(this.path);
    this.hasTransformer = this.converter.transformer !== undefined;
    this.mayHoldObject =
      this.hasTransformer || !['text', 'uuid', 'integer', 'float'].includes(this.type.kind);
    this.spatial = driver.spatialTypes.includes(metadata.type);
    this.slot = this.spatial ? this.spatialSlot() : SLOT;
    this.fromDatabase = this.hydrator();
  }

  /** The property path, as in `address.city`. */
  get property(): string {
    return this.path.join('.');
  }

  /** Whether the database, or TypeORM, supplies every value. */
  get generated(): boolean {
    const column = this.metadata;
    return Boolean(
      column.isGenerated ||
      column.isCreateDate ||
      column.isUpdateDate ||
      column.isDeleteDate ||
      column.isVersion ||
      column.isDiscriminator ||
      column.isVirtualProperty ||
      column.asExpression,
    );
  }

  /** Whether JavaScript can tell equal values as surely as the database: no collation applies. */
  get exact(): boolean {
    const { kind } = this.type;
    return kind === 'integer' || kind === 'bigint' || kind === 'uuid';
  }

  /** Whether an entity holds this column's value. On SQLite, TypeORM rounds a large bigint. */
  isLoadedOn(entity: AnyObject): boolean {
    const value = this.read(entity);
    if (typeof value !== 'number' || this.type.kind !== 'bigint') return value !== undefined;
    return Number.isSafeInteger(value);
  }

  write(entity: AnyObject, value: unknown): void {
    if (this.path.length === 1) entity[this.path[0]] = value;
    else writePath(entity, this.path, value);
  }

  /** The column of the table that has this alias. */
  of(alias: string): Sql {
    const { query } = this.metadata;
    return raw(query ? `(${query(alias)})` : `${alias}.${this.name}`);
  }

  /** Wraps an expression of this column's type so that the driver returns it whole. */
  selectable(expression: string): string {
    const { family } = this.dialect;
    if (this.spatial && family === 'postgres') return `ST_AsGeoJSON(${expression})::json`;
    if (this.spatial && family === 'mysql') return `ST_AsText(${expression})`;
    return this.isSqliteBigint() ? `CAST(${expression} AS TEXT)` : expression;
  }

  toDatabase(value: unknown): unknown {
    if (isSqlExpression(value)) return value;
    if (!this.hasTransformer) {
      if (isNil(value)) return value;
      if (typeof value === 'number' && this.type.kind === 'integer') return value;
      // MySQL would compare a text column with a number by turning every row into one.
      if (this.type.kind === 'text') return typeof value === 'number' ? String(value) : value;
    }
    const stored: unknown = this.driver.preparePersistentValue(value, this.converter);
    return typeof stored === 'bigint' ? String(stored) : stored;
  }

  identity(value: unknown): Identity {
    const key = this.hasTransformer ? this.toDatabase(value) : value;
    const { kind } = this.type;
    if (kind === 'integer' || kind === 'decimal') return Number(key);
    if (key instanceof Date) return key.getTime();
    if (Buffer.isBuffer(key)) return key.toString('hex');
    return kind === 'uuid' ? String(key).toLowerCase() : String(key);
  }

  /** Whether writing one value over the other would change nothing. */
  same(a: unknown, b: unknown): boolean {
    if (a === b) return true;
    if (isSqlExpression(a) || isSqlExpression(b)) return false;
    if (isNil(a) || isNil(b)) return isNil(a) && isNil(b);
    if (this.exact) return this.identity(a) === this.identity(b);
    return sameValue(this.transformed(a), this.transformed(b));
  }

  /** False for a value that no row can have, and that a database might refuse or misread. */
  canHold(value: unknown): boolean {
    if (this.hasTransformer) return true;
    const { type } = this;
    switch (type.kind) {
      case 'integer':
      case 'bigint': {
        const text = String(value);
        return /^-?\d{1,20}$/.test(text) && BigInt(text) >= type.min && BigInt(text) <= type.max;
      }
      case 'uuid':
        return this.dialect.family === 'sqlite' || UUID.test(String(value));
      case 'enum':
        return type.choices.some((choice) => String(choice) === String(value));
      default:
        return typeof value !== 'string' || !value.includes('\0');
    }
  }

  private transformed(value: unknown): unknown {
    return listOf(this.converter.transformer).reduce<unknown>((at, step) => step.to(at), value);
  }

  private isSqliteBigint(): boolean {
    return this.dialect.family === 'sqlite' && this.type.kind === 'bigint';
  }

  private spatialSlot(): string {
    const { srid, type } = this.metadata;
    if (this.dialect.family === 'mysql') return `ST_GeomFromText(${SLOT}, ${srid ?? 0})`;
    if (this.dialect.family !== 'postgres') return SLOT;
    const shape = `ST_GeomFromGeoJSON(${SLOT})`;
    return `${srid ? `ST_SetSRID(${shape}, ${srid})` : shape}::${String(type)}`;
  }

  private hydrator(): Column['fromDatabase'] {
    const hydrate = (stored: unknown): unknown =>
      this.driver.prepareHydratedValue(stored, this.converter);
    if (this.isSqliteBigint()) {
      // A number, as TypeORM gives it, for as long as a number is exact.
      return (stored) =>
        hydrate(stored !== null && Number.isSafeInteger(Number(stored)) ? Number(stored) : stored);
    }
    return this.mayHoldObject || this.dialect.family === 'portable' ? hydrate : undefined;
  }
}

/** One identity for the values of several columns. */
export function identityOf(columns: readonly Column[], values: readonly unknown[]): Identity {
  if (columns.length === 1) return columns[0].identity(values[0]);
  return JSON.stringify(columns.map((column, index) => column.identity(values[index])));
}

/** The values of several columns, bound and separated by commas. */
export function bindValues(columns: readonly Column[], values: readonly unknown[]): Sql {
  return {
    text: columns.map((column) => column.slot).join(','),
    values: columns.map((column, index) => column.toDatabase(values[index]) ?? null),
  };
}
