import { reverseJoin, type Join, type Table } from './table.js';

/** Every foreign key in the schema that points at a table. */
export function foreignKeysTo(table: Table): Join[] {
  const { schema } = table;
  return schema.dataSource.entityMetadatas
    .flatMap((metadata) =>
      metadata.ownRelations
        .filter(({ isOwning }) => isOwning)
        .flatMap((relation) => schema.table(metadata).joinsOf(relation)),
    )
    .map((join) => (join.owning ? join : reverseJoin(join)))
    .filter(({ to }) => to.name === table.name);
}
