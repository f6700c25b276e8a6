import { metadataOf } from '../orm/entities/hydration.js';
import type { RowSet } from '../orm/entities/row-set.js';
import type { Table } from '../orm/schema/table.js';
import type { Operation } from '../plan/operation.js';
import { selectAgain } from './fetch/apart.js';

/** The discriminator value of each row of a single-table inheritance tree. */
export async function kindsOf(operation: Operation, table: Table, rows: RowSet): Promise<string[]> {
  const discriminator = table.discriminator!;
  const { records, entities = [] } = rows;
  if (!rows.entities) return records!.map((record) => String(record[discriminator.alias]));
  if (!discriminator.virtual) return entities.map((entity) => String(discriminator.read(entity)));
  const classes = entities.map((entity) => metadataOf(table, entity));
  // A plain object with a key says nothing of its kind.
  const isUnsure = !records && classes.includes(table.metadata);
  const stored = isUnsure ? await selectAgain(operation, table, rows, [discriminator]) : records;
  return classes.map(({ discriminatorValue }, index) =>
    String(stored?.[index]?.[discriminator.alias] ?? discriminatorValue),
  );
}
