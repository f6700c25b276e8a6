import type { EntityMetadata } from 'typeorm';
import { cached, copyValue, isBag, pathReader, writePath, type Bag } from '../../values/objects.js';
import type { Column } from '../schema/column.js';
import type { EmbeddedMetadata, RelationMetadata } from '../schema/metadata.js';
import type { Table } from '../schema/table.js';

/** A new entity, with its property initialisers run and its embedded objects in place. */
export function newEntity(metadata: EntityMetadata): Bag {
  return withEmbeddeds(metadata.create() as Bag, metadata.embeddeds);
}

function withEmbeddeds(holder: Bag, embeddeds: readonly EmbeddedMetadata[]): Bag {
  for (const embedded of embeddeds) {
    const object = (holder[embedded.propertyName] ??= embedded.create()) as Bag;
    withEmbeddeds(object, embedded.embeddeds);
  }
  return holder;
}

const FROM_STORAGE = { fromDeserializer: true };

function blank(metadata: EntityMetadata): Bag {
  return withEmbeddeds(metadata.create(undefined, FROM_STORAGE) as Bag, metadata.embeddeds);
}

/** The metadata of an entity's own class, which in an inheritance tree may be a child's. */
export function metadataOf({ metadata }: Table, entity: Bag): EntityMetadata {
  const children = metadata.childEntityMetadatas;
  if (children.length === 0) return metadata;
  return children.find((child) => child.target === entity.constructor) ?? metadata;
}

/** Builds entities from selected records, as TypeORM would before its load listeners run. */
export function hydrate(table: Table, columns: readonly Column[], records: readonly Bag[]): Bag[] {
  const { discriminator, metadata } = table;
  const columnsByClass = new Map<EntityMetadata, Column[]>();
  const columnsOf = (variant: EntityMetadata): Column[] =>
    columns.filter(
      (column) =>
        !column.virtual && variant.findColumnWithDatabaseName(column.metadata.databaseName),
    );
  const common = columns.filter((column) => !column.virtual);
  return records.map((record) => {
    const child =
      discriminator &&
      metadata.childEntityMetadatas.find(
        (variant) => variant.discriminatorValue === record[discriminator.alias],
      );
    const entity = blank(child ?? metadata);
    for (const column of child ? cached(columnsByClass, child, () => columnsOf(child)) : common) {
      const stored = record[column.alias];
      column.write(entity, column.fromDatabase ? column.fromDatabase(stored) : stored);
    }
    return entity;
  });
}

/** A real entity with the same data, which can be changed without touching the original. */
export function copyEntity(table: Table, row: Bag): Bag {
  const metadata = metadataOf(table, row);
  const copy = blank(metadata);
  if (metadata.embeddeds.length === 0 && table.isEntity(row)) Object.assign(copy, row);
  else copyInto(copy, row, metadata.embeddeds);
  for (const column of table.columns) {
    if (column.virtual || !column.mayHoldObject) continue;
    const value = column.read(row);
    if (typeof value === 'object' && value !== null) column.write(copy, copyValue(value));
  }
  return copy;
}

function copyInto(copy: Bag, row: Bag, embeddeds: readonly EmbeddedMetadata[]): void {
  for (const key of Object.keys(row)) {
    const value = row[key];
    const embedded = embeddeds.find(({ propertyName }) => propertyName === key);
    if (embedded && isBag(value)) copyInto(copy[key] as Bag, value, embedded.embeddeds);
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
export function held(entity: Bag, relation: RelationMetadata): unknown {
  if (!relation.isLazy && !relation.embeddedMetadata) return entity[relation.propertyName];
  return pathReader(slotOf(relation))(entity);
}

/** Puts related rows on an entity. */
export function hold(entity: Bag, relation: RelationMetadata, related: unknown): void {
  if (!relation.isLazy && !relation.embeddedMetadata) entity[relation.propertyName] = related;
  else writePath(entity, slotOf(relation), related);
}
