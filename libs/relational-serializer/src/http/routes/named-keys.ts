import { failureOf } from '../../db/database-error.js';
import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { whereToCondition } from '../../db/sql/where-to-condition.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys } from '../../db/statements/select.js';
import { validationError } from '../../errors.js';
import { columnsOf } from '../../plan/model/owned-key.js';
import type { BoundDto } from '../../plan/model/plan.js';
import type { Settings } from '../../plan/model/settings.js';
import { type Operation, tableOf } from '../../plan/operation.js';
import { inScope } from '../../read/find.js';
import type { AnyObject } from '../../values/objects.js';
import { keyColumns, keySpellings } from '../resource/keys.js';

/** One column of the key that names a row, under the name that clients know it by. */
export interface NamedKey {
  readonly name: string;
  readonly column: Column;
}

/** The key of a resource's rows. A column goes by the name of its field, or else of its property. */
export function namedKeys(
  boundDto: BoundDto,
  lookup: readonly string[] | undefined,
  { namer }: Settings,
): NamedKey[] {
  const { fields } = boundDto.plan(['update']);
  return keyColumns(boundDto, lookup).map((column) => ({
    name:
      fields.find((field) => field.content.kind === 'value' && columnsOf(field).includes(column))
        ?.name ?? namer(column.property, boundDto.dto.name),
    column,
  }));
}

/** The row of each key, as the route for one row would find it. The database says which that is. */
export async function findByKeys(
  operation: Operation,
  keys: readonly NamedKey[],
  texts: readonly (readonly (string | undefined)[] | undefined)[],
  within: AnyObject,
): Promise<(Row | undefined)[]> {
  const table = tableOf(operation);
  const columns = keys.map(({ column }) => column);
  const spellings = texts.map((parts) => (parts ? keySpellings(columns, parts) : []));
  const plan = operation.boundDto.plan([operation.context.action]);
  const visible = await inScope(operation, plan, whereToCondition(table, within));
  const query = {
    table,
    keyColumns: ownColumns(columns),
    conditions: [visible],
    columns: table.primary,
  };
  const { records, of } = await selectByKeys(operation.session!, query, spellings.flat()).catch(
    (error: unknown) => {
      const kind = failureOf(table.schema, error)?.kind;
      if (kind !== 'invalid' && kind !== 'out_of_range') throw error;
      throw validationError([], 'invalid', 'holds a key that the database cannot compare');
    },
  );
  let next = 0;
  return spellings.map(({ length }) => {
    const [at] = of.slice(next, (next += length)).flat();
    if (at === undefined) return undefined;
    const row = new Row(table, {});
    assignRecord(row, table.primary, records[at]);
    return row;
  });
}
