import type { EntityMetadata } from 'typeorm';

/** TypeORM's description of a column, which its entry point does not export. */
export type ColumnMetadata = EntityMetadata['columns'][number];
/** TypeORM's description of a relation. */
export type RelationMetadata = EntityMetadata['relations'][number];
/** TypeORM's description of an embedded object. */
export type EmbeddedMetadata = EntityMetadata['embeddeds'][number];
