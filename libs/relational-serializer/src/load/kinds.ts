import { metadataOf } from '../orm/entities/hydration.js';
import type { RowSet } from '../orm/entities/row-set.js';
import type { Table } from '../orm/schema/table.js';
import { ownColumns } from '../orm/statements/keyed-query.js';
import { selectByKeys } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';

/** The discriminator value of each row of a single-table inheritance tree. */
export async function kindsOf(call: Call, table: Table, rows: RowSet): Promise<string[]> {
  const discriminator = table.discriminator!;
  const { records, entities = [] } = rows;
  if (records) return records.map((record) => String(record[discriminator.alias]));
  if (!discriminator.virtual) return entities.map((entity) => String(discriminator.read(entity)));
  const classes = entities.map((entity) => metadataOf(table, entity));
  if (!classes.includes(table.metadata))
    return classes.map(({ discriminatorValue }) => String(discriminatorValue));
  // A plain object with a key says nothing of its kind.
  const query = { table, keyColumns: ownColumns(table.primary), columns: [discriminator] };
  const found = await selectByKeys(call.session!, query, rows.keys(table.primary));
  return found.of.map(([at], index) =>
    String(found.records[at]?.[discriminator.alias] ?? classes[index].discriminatorValue),
  );
}
