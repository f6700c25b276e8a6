import type { Scope } from '../decorators/context.js';
import { copyEntity } from '../orm/entities/hydration.js';
import { RowSet } from '../orm/entities/row-set.js';
import { Row } from '../orm/entities/row.js';
import { allOf, isFindable, type Condition } from '../orm/sql/conditions.js';
import { ownColumns } from '../orm/statements/keyed-query.js';
import { assignRecord } from '../orm/statements/read-back.js';
import { selectByKeys } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import type { LoadRequirements } from '../plan/view/load-requirements.js';
import type { AnyObject } from '../values/objects.js';
import type { View } from '../plan/view/view.js';
import type { Column } from '../orm/schema/column.js';
import type { Table } from '../orm/schema/table.js';
import { prefetchFor } from './prefetch/prefetch.js';
import type { Prefetched } from './prefetch/prefetched.js';
import { keptForResponse } from './prefetch/response.js';
import { wantedBy } from './prefetch/wanted.js';
import { scopesToCondition } from './scope-to-sql.js';

/** A handler's objects, fit to render. */
export interface Roots {
  readonly rows: RowSet;
  /** The indexes of the objects that are out of scope. */
  readonly dropped: ReadonlySet<number>;
  readonly prefetched?: Prefetched;
}

/**
 * Makes a handler's objects fit to render: drops those out of scope, and fills in columns that a
 * narrow `select` left out. Whatever has to change is copied first. With a `view`, the same
 * statement fetches the relations that it shows.
 */
export async function prepareRoots(
  call: Call,
  given: readonly AnyObject[],
  requirements: LoadRequirements,
  scope: Scope | undefined,
  view?: View,
): Promise<Roots> {
  const { table, needs } = requirements;
  const rows = RowSet.of(table, given);
  const dropped = new Set<number>();
  if (!table) return { rows, dropped };
  const missing = requirements
    .selected()
    .filter((column) => !column.virtual && !rows.has([column]));
  const unreal = requirements.entities && given.some((row) => !table.isEntity(row));
  const alters = missing.length > 0 || needs.length > 0 || unreal;
  let entities = alters ? given.map((row) => copyEntity(table, row)) : given;

  if (!scope && missing.length === 0) {
    let prefetched = view && keptForResponse(call);
    if (view && (!prefetched || !prefetched.holds(table, rows)))
      prefetched = await prefetchFor(call, table, rows, wantedBy(view, requirements));
    return { rows: alters ? RowSet.of(table, entities) : rows, dropped, prefetched };
  }
  const condition = allOf(
    scope ? [isFindable(table), await scopesToCondition(table, [scope], call.context)] : [],
  );
  const prefetched =
    view &&
    (await prefetchFor(call, table, rows, wantedBy(view, requirements), {
      condition,
      columns: missing,
    }));
  let records = prefetched?.indexesOf(rows).map((index) => prefetched.records[index ?? -1]);
  // Under a collation, a row may be stored with another spelling of the key that it was given with.
  if (!records || (!records.every(Boolean) && !table.primary.every(({ exact }) => exact)))
    records = await selectRoots(call, table, rows, condition, missing);
  entities = entities.filter((entity, index) => {
    const record = records[index];
    const lacking = missing.filter((column) => !column.isLoadedOn(given[index]));
    if (record) assignRecord(new Row(table, entity), lacking, record);
    else if (scope) dropped.add(index);
    return !dropped.has(index);
  });
  return { rows: RowSet.of(table, entities), dropped, prefetched };
}

/** The record of each row that meets a condition. */
async function selectRoots(
  call: Call,
  table: Table,
  rows: RowSet,
  condition: Condition,
  columns: readonly Column[],
): Promise<AnyObject[]> {
  const query = { table, keyColumns: ownColumns(table.primary), conditions: [condition], columns };
  const { records, of } = await selectByKeys(call.session!, query, rows.keys(table.primary));
  return of.map(([index]) => records[index]);
}
