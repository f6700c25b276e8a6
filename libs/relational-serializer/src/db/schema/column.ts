import type { Driver } from 'typeorm';
import type { Memoized } from '../../values/memo.js';
import {
  type AnyObject,
  cached,
  isNil,
  isObject,
  isPlainCopy,
  listOf,
  noteOf,
  noteOn,
  pathReader,
  sameValue,
  structuralIdentity,
  writePath,
} from '../../values/objects.js';
import { exactNumber } from '../../values/types/numbers.js';
import { isUnsafeInteger } from '../../values/types/parse-numbers.js';
import { Identity, type ValueType } from '../../values/value-type.js';
import { chooseCodec, withOptions } from '../codecs/choose-codec.js';
import type { Codec } from '../codecs/codec.js';
import type { Dialect } from '../dialects/dialect.js';
import { isSqlExpression, raw, SLOT, type Sql } from '../sql/fragment.js';
import type { ColumnMetadata, RelationMetadata } from './metadata.js';

export type { Identity };

/** Notes on an entity, by column name, the stored digits of the numbers that its driver has rounded. */
const DIGITS = Symbol('stored digits');

/** Gives a copy of an entity the digits that are noted on the original. */
export function copyDigits(from: AnyObject, to: AnyObject): void {
  const digits = noteOf<AnyObject>(from, DIGITS);
  if (digits) noteOn(to, DIGITS, { ...noteOf<AnyObject>(to, DIGITS), ...digits });
}

/** One column of a table. Values are in the entity's form unless a name says otherwise. */
export class Column implements Memoized {
  readonly memos: unknown[] = [];
  /** The escaped name. */
  readonly name: string;
  /** The name it is selected under. */
  readonly alias: string;
  readonly codec: Codec;
  /** The type of what the column stores, beneath any transformer. */
  readonly type: ValueType;
  readonly path: readonly string[];
  /** The property path, as in `address.city`. */
  readonly property: string;
  /** A foreign key or discriminator that the entity has no property for. */
  readonly virtual: boolean;
  /** Whether it is a primary key, or either end of a foreign key. */
  readonly isKey: boolean;
  /** Whether its property is a relation too, and so holds either the key or the related entity. */
  readonly sharesRelationProperty: boolean;
  /** The `@RelationId` properties that repeat this foreign key. */
  readonly relationIds: readonly string[];
  readonly hasTransformer: boolean;
  /** Whether it is an SQL expression, whose type need not be the declared one: COUNT(*) comes as text. */
  readonly isDerived: boolean;
  /** Whether JavaScript can tell equal values as surely as the database: no collation applies. */
  readonly exact: boolean;
  /** False where values are plain text or numbers, which need no converting and no copying. */
  readonly mayHoldObject: boolean;
  /** Whether a response shows the selected digits, of which the entity's value may lack some. */
  readonly showsDigits: boolean;
  /** Whether its values may be of any length. */
  readonly isWide: boolean;
  /** Where a bound value goes in a statement. */
  readonly slot: string;
  readonly read: (entity: AnyObject) => unknown;
  /** Converts what the driver returned. Absent where that needs no change. */
  readonly fromDatabase?: (stored: unknown) => unknown;
  /** The metadata that converts values: a virtual foreign key follows the column it points at. */
  private readonly converter: ColumnMetadata;
  private readonly byAlias = new Map<string, Sql>();
  private readonly bindUntransformed: (value: unknown) => unknown;

  constructor(
    readonly metadata: ColumnMetadata,
    readonly index: number,
    readonly tableName: string,
    driver: Driver,
    readonly dialect: Dialect,
  ) {
    const { referencedColumn, relationMetadata, entityMetadata } = metadata;
    this.name = driver.escape(metadata.databaseName);
    this.alias = `c${index}`;
    this.virtual = metadata.isVirtual;
    this.isKey = isKey(metadata);
    this.path = [...(metadata.embeddedMetadata?.parentPropertyNames ?? []), metadata.propertyName];
    this.property = this.path.join('.');
    this.relationIds = entityMetadata.relationIds
      .filter(
        ({ relation, queryBuilderFactory }) =>
          !queryBuilderFactory && isOnlyJoinColumn(relation, metadata),
      )
      .map(({ propertyName }) => propertyName);
    this.converter = followWhile(metadata, ({ isVirtual }) => isVirtual);
    this.hasTransformer = this.converter.transformer !== undefined;

    const origin = followWhile(metadata, () => true);
    const codec = (this.codec = chooseCodec(dialect.codecs, origin, driver, this.isKey));
    const isDerived = metadata.isVirtualProperty || entityMetadata.tableType === 'view';
    this.isDerived = isDerived;
    this.type =
      isDerived && codec.type.kind === 'integer'
        ? { ...codec.type, show: exactNumber }
        : codec.type;
    this.exact = codec.isExact ?? false;
    this.mayHoldObject = this.hasTransformer || !codec.isPlain;
    this.showsDigits = Boolean(codec.selectsDigits) && !this.hasTransformer;
    this.isWide = ['text', 'literal', 'json', 'list', 'binary'].includes(codec.type.kind);
    this.slot = codec.slot?.(SLOT) ?? SLOT;

    const untransformed = withOptions(this.converter, { transformer: undefined });
    this.bindUntransformed =
      codec.bind ?? ((value): unknown => driver.preparePersistentValue(value, untransformed));
    const { read, hydrate } = codec;
    if (hydrate) {
      this.fromDatabase = (stored) => this.transformFrom(isNil(stored) ? stored : hydrate(stored));
    } else if (this.mayHoldObject || isDerived) {
      this.fromDatabase = (stored): unknown =>
        driver.prepareHydratedValue(read && !isNil(stored) ? read(stored) : stored, this.converter);
    }

    const readProperty = pathReader(this.path);
    this.sharesRelationProperty = !this.virtual && relationMetadata?.propertyPath === this.property;
    this.read = this.sharesRelationProperty
      ? (entity): unknown => {
          const value = readProperty(entity);
          return isRelatedEntity(value) ? referencedColumn!.getEntityValue(value) : value;
        }
      : readProperty;
  }

  /** Whether it may hold null. A view's column and an expression may, whatever they declare. */
  get mayBeNull(): boolean {
    const { isNullable, isPrimary, asExpression } = this.metadata;
    return isNullable || (!isPrimary && (this.isDerived || asExpression !== undefined));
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

  /** The type that TypeScript reflects for the entity's property. */
  get reflectedType(): unknown {
    const { target, propertyName } = this.converter;
    return typeof target === 'function'
      ? Reflect.getMetadata('design:type', target.prototype as object, propertyName)
      : undefined;
  }

  /** Whether an entity holds this column's value. On SQLite, TypeORM rounds a large bigint. */
  isLoadedOn(entity: AnyObject): boolean {
    const value = this.read(entity);
    if (typeof value !== 'number' || this.type.kind !== 'bigint') return value !== undefined;
    return Number.isSafeInteger(value);
  }

  /** Whether any of some entities holds a float where the column may hold more digits than that. */
  mayBeRoundedOn(entities: readonly AnyObject[]): boolean {
    return this.showsDigits && entities.some((entity) => this.mayBeRounded(this.read(entity)));
  }

  /** Notes the selected digits on the entity that has just got their value, if that may lack some. */
  keepDigits(entity: AnyObject, selected: unknown): void {
    if (!this.showsDigits || !this.mayBeRounded(this.read(entity))) return;
    noteOn(entity, DIGITS, { ...noteOf<AnyObject>(entity, DIGITS), [this.name]: selected });
  }

  /** An entity's value to compare: the stored digits, while it holds what the driver made of them. */
  exactValue(entity: AnyObject, value = this.read(entity)): unknown {
    const digits = this.showsDigits ? noteOf<AnyObject>(entity, DIGITS)?.[this.name] : undefined;
    return digits !== undefined && sameValue(value, this.fromDatabase!(digits)) ? digits : value;
  }

  write(entity: AnyObject, value: unknown): void {
    // The related entity says the same as its key does, and more.
    if (this.sharesRelationProperty && !isNil(value) && this.same(this.read(entity), value)) return;
    if (this.path.length === 1) entity[this.path[0]] = value;
    else writePath(entity, this.path, value);
  }

  /** The column of the table that has this alias. */
  of(alias: string): Sql {
    const { query } = this.metadata;
    if (query) return raw(`(${query(alias)})`);
    return cached(this.byAlias, alias, () => raw([alias, this.name].join('.')));
  }

  /** Wraps an expression of this column's type so that the driver returns it whole. */
  selectable(expression: string): string {
    return this.codec.select?.(expression) ?? expression;
  }

  /** Runs the transformers' `to`, which gives a value of the column's own type. */
  transformTo(value: unknown): unknown {
    if (!this.hasTransformer) return value;
    return listOf(this.converter.transformer).reduce<unknown>((at, step) => step.to(at), value);
  }

  /** Runs the transformers' `from` on a value of the column's own type. */
  transformFrom(value: unknown): unknown {
    const steps = listOf(this.converter.transformer);
    return steps.reduceRight<unknown>((at, step) => step.from(at), value);
  }

  /** Turns a value of the column's own type into a statement's parameter. */
  bind(value: unknown): unknown {
    if (isNil(value) || isSqlExpression(value)) return value;
    const bound = this.bindUntransformed(value);
    return typeof bound === 'bigint' ? String(bound) : bound;
  }

  /** Turns an entity's value into a statement's parameter. */
  toDatabase(value: unknown): unknown {
    return isSqlExpression(value) ? value : this.bind(this.transformTo(value));
  }

  identity(value: unknown): Identity {
    return this.storedIdentity(this.transformTo(value));
  }

  /** Whether writing one value over the other would change nothing. */
  same(a: unknown, b: unknown): boolean {
    if (a === b) return true;
    // Equal values are settled before a transformer runs, as one that encrypts never gives the same twice.
    // Equal dates are not enough for a key, which keeps microseconds that a Date lacks.
    if (a instanceof Date ? !this.isKey && sameValue(a, b) : isPlainCopy(a, b)) return true;
    if (isSqlExpression(a) || isSqlExpression(b)) return false;
    if (isNil(a) || isNil(b)) return isNil(a) && isNil(b);

    const [first, second] = [this.transformTo(a), this.transformTo(b)];
    if (isNil(first) || isNil(second)) return isNil(first) && isNil(second);
    const [one, other] = [this.storedIdentity(first), this.storedIdentity(second)];
    // A zero date of MySQL is an invalid `Date`, whose time is NaN.
    return one === other || Object.is(one, other);
  }

  private mayBeRounded(value: unknown): boolean {
    if (Array.isArray(value)) return value.some((item) => this.mayBeRounded(item));
    if (typeof value !== 'number') return false;
    const type = this.type.kind === 'list' ? this.type.item : this.type;
    return (type.kind === 'decimal' && (type.precision ?? Infinity) > 15) || isUnsafeInteger(value);
  }

  private storedIdentity(value: unknown): Identity {
    return (this.type.identity ?? structuralIdentity)(value);
  }
}

/** Follows foreign keys to the columns that they point at, for as long as a test holds. */
function followWhile(
  start: ColumnMetadata,
  test: (column: ColumnMetadata) => boolean,
): ColumnMetadata {
  const seen = new Set<ColumnMetadata>();
  let column = start;
  while (column.referencedColumn && test(column) && !seen.has(column)) {
    seen.add(column);
    column = column.referencedColumn;
  }
  return column;
}

function isOnlyJoinColumn(relation: RelationMetadata, { databaseName }: ColumnMetadata): boolean {
  const { isWithJoinColumn, joinColumns } = relation;
  return (
    isWithJoinColumn && joinColumns.length === 1 && joinColumns[0].databaseName === databaseName
  );
}

function isKey(column: ColumnMetadata): boolean {
  if (column.isPrimary || column.referencedColumn) return true;
  return column.entityMetadata.connection.entityMetadatas.some(({ columns }) =>
    columns.some(({ referencedColumn }) => referencedColumn === column),
  );
}

/** Whether a relation's property holds a row, rather than the bare key of one. */
export function isRelatedEntity(value: unknown): value is AnyObject {
  return isObject(value) && !(value instanceof Date) && !Buffer.isBuffer(value);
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
