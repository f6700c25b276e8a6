import type { EntityMetadata } from 'typeorm';
import {
  cached,
  copyValue,
  isNil,
  isObject,
  pathReader,
  writePath,
  type AnyObject,
} from '../../values/objects.js';
import { copyDigits, isRelatedEntity, type Column } from '../schema/column.js';
import type { EmbeddedMetadata, RelationMetadata } from '../schema/metadata.js';
import type { Table } from '../schema/table.js';

/** A new entity, with its property initialisers run and its embedded objects in place. */
export function newEntity(metadata: EntityMetadata): AnyObject {
  try {
    return withEmbeddeds(metadata.create() as AnyObject, metadata.embeddeds);
  } catch (error) {
    // With `entitySkipConstructor`, a constructor may need arguments that only the app can give.
    if (metadata.isAlwaysUsingConstructor) throw error;
    return blank(metadata);
  }
}

function withEmbeddeds(holder: AnyObject, embeddeds: readonly EmbeddedMetadata[]): AnyObject {
  if (embeddeds.length === 0) return holder;
  for (const embedded of embeddeds) {
    const object = (holder[embedded.propertyName] ??= embedded.create()) as AnyObject;
    withEmbeddeds(object, embedded.embeddeds);
  }
  return holder;
}

const FROM_STORAGE = { fromDeserializer: true };

function blank(metadata: EntityMetadata): AnyObject {
  return withEmbeddeds(metadata.create(undefined, FROM_STORAGE) as AnyObject, metadata.embeddeds);
}

/** The metadata of an entity's own class, which in an inheritance tree may be a child's. */
export function metadataOf({ metadata }: Table, entity: AnyObject): EntityMetadata {
  const children = metadata.childEntityMetadatas;
  if (children.length === 0) return metadata;
  return children.find((child) => child.target === entity.constructor) ?? metadata;
}

/** Builds entities from selected records, as TypeORM would before its load listeners run. */
export function hydrate(
  table: Table,
  columns: readonly Column[],
  records: readonly AnyObject[],
): AnyObject[] {
  const { discriminator, metadata } = table;
  const common = columns.filter((column) => !column.virtual);
  const repeated = columns.filter(({ relationIds }) => relationIds.length > 0);
  const columnsByClass = discriminator && new Map<EntityMetadata, Column[]>();
  const columnsOf = (variant: EntityMetadata): Column[] =>
    cached(columnsByClass!, variant, () =>
      common.filter((column) => variant.findColumnWithDatabaseName(column.metadata.databaseName)),
    );
  const childWith = (kind: unknown): EntityMetadata | undefined =>
    metadata.childEntityMetadatas.find(({ discriminatorValue }) => discriminatorValue === kind);
  return records.map((record) => {
    const child = discriminator && childWith(record[discriminator.alias]);
    const entity = blank(child ?? metadata);
    const own = child ? columnsOf(child) : common;
    for (let at = 0; at < own.length; at++) {
      const column = own[at];
      const stored = record[column.alias];
      column.write(entity, column.fromDatabase ? column.fromDatabase(stored) : stored);
      if (column.showsDigits) column.keepDigits(entity, stored);
    }
    for (let at = 0; at < repeated.length; at++) {
      const { alias, fromDatabase, relationIds } = repeated[at];
      const key = fromDatabase ? fromDatabase(record[alias]) : record[alias];
      for (const property of relationIds) entity[property] = key;
    }
    return entity;
  });
}

/** A real entity with the same data, which can be changed without touching the original. */
export function copyEntity(table: Table, row: AnyObject): AnyObject {
  const metadata = metadataOf(table, row);
  const copy = blank(metadata);
  if (metadata.embeddeds.length === 0 && table.isEntity(row)) Object.assign(copy, row);
  else copyInto(copy, row, metadata.embeddeds);
  copyDigits(row, copy);
  for (const column of table.columns) {
    // A copy of a key that is a `Date` would lack its microseconds.
    if (column.virtual || !column.mayHoldObject || column.isKey) continue;
    const value = column.read(row);
    if (typeof value === 'object' && value !== null) column.write(copy, copyValue(value));
  }
  return copy;
}

function copyInto(copy: AnyObject, row: AnyObject, embeddeds: readonly EmbeddedMetadata[]): void {
  for (const key of Object.keys(row)) {
    const value = row[key];
    const embedded = embeddeds.find(({ propertyName }) => propertyName === key);
    if (embedded && isObject(value)) copyInto(copy[key] as AnyObject, value, embedded.embeddeds);
    // Reflect.set passes over a getter whose value a plain copy holds.
    else if (!embedded && key !== '__proto__') Reflect.set(copy, key, value);
  }
}

/** Where an entity keeps a relation's rows. A lazy relation keeps them behind its promise. */
function slotOf(relation: RelationMetadata): string[] {
  const name = relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName;
  return [...(relation.embeddedMetadata?.parentPropertyNames ?? []), name];
}

/** The related rows that an entity holds now, without setting off a lazy load. */
export function getLoadedRelation(entity: AnyObject, relation: RelationMetadata): unknown {
  const isOwn = !relation.isLazy && !relation.embeddedMetadata;
  const value = isOwn ? entity[relation.propertyName] : pathReader(slotOf(relation))(entity);
  // A property that is a column too holds the bare key until its row is loaded.
  return isNil(value) || Array.isArray(value) || isRelatedEntity(value) ? value : undefined;
}

/** Puts related rows on an entity. */
export function setLoadedRelation(
  entity: AnyObject,
  relation: RelationMetadata,
  related: unknown,
): void {
  if (!relation.isLazy && !relation.embeddedMetadata) entity[relation.propertyName] = related;
  else writePath(entity, slotOf(relation), related);
}
