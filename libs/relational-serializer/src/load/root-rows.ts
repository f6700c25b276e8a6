import type { Scope } from '../decorators/context.js';
import { copyEntity } from '../orm/entities/hydration.js';
import { RowSet } from '../orm/entities/row-set.js';
import { Row } from '../orm/entities/row.js';
import { allOf, isFindable } from '../orm/sql/conditions.js';
import { ownColumns } from '../orm/statements/keyed-query.js';
import { assignRecord } from '../orm/statements/read-back.js';
import { selectByKeys } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import type { LoadRequirements } from '../plan/view/load-requirements.js';
import type { AnyObject } from '../values/objects.js';
import { scopesToCondition } from './scope-to-sql.js';

/**
 * Makes a handler's objects fit to render: drops those out of scope, and fills in columns that a
 * narrow `select` left out. Whatever has to change is copied first.
 */
export async function prepareRoots(
  call: Call,
  given: readonly AnyObject[],
  requirements: LoadRequirements,
  scope: Scope | undefined,
): Promise<{ rows: RowSet; dropped: ReadonlySet<number> }> {
  const { table } = requirements;
  const rows = RowSet.of(table, given);
  const dropped = new Set<number>();
  if (!table) return { rows, dropped };
  const missing = requirements
    .selected()
    .filter((column) => !column.virtual && !rows.has([column]));
  const unreal = requirements.entities && given.some((row) => !table.isEntity(row));
  const alters = missing.length > 0 || requirements.needs.length > 0 || unreal;
  if (!alters && !scope) return { rows, dropped };

  let entities = alters ? given.map((row) => copyEntity(table, row)) : given;
  if (scope || missing.length > 0) {
    const visible =
      scope && allOf([isFindable(table), await scopesToCondition(table, [scope], call.context)]);
    const query = { table, keyColumns: ownColumns(table.primary), conditions: [visible] };
    const keys = rows.keys(table.primary);
    const { records, of } = await selectByKeys(call.session!, { ...query, columns: missing }, keys);
    entities = entities.filter((entity, index) => {
      const record = records[of[index][0]];
      const lacking = missing.filter((column) => !column.isLoadedOn(given[index]));
      if (record) assignRecord(new Row(table, entity), lacking, record);
      else if (scope) dropped.add(index);
      return !dropped.has(index);
    });
  }
  return { rows: RowSet.of(table, entities), dropped };
}
