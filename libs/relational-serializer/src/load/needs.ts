import { copyEntity, getLoadedRelation, setLoadedRelation } from '../orm/entities/hydration.js';
import { RowSet } from '../orm/entities/row-set.js';
import type { Table } from '../orm/schema/table.js';
import type { Call } from '../plan/model/call.js';
import type { Needs } from '../plan/model/plan.js';
import { groupBy, listOf, type AnyObject } from '../values/objects.js';
import { keptForResponse } from './prefetch/response.js';
import { fetchRelated } from './related.js';

const attachedLists = new WeakSet<object>();

/** Whether `attachNeeds` made a list, which is then neither in the app's order nor in a field's. */
export function isAttachedList(value: unknown): boolean {
  return Array.isArray(value) && attachedLists.has(value);
}

/**
 * Puts the relations that callbacks read onto entities that are ours to change. Scopes do not
 * apply: this is for the server's logic, which has to see what the user may not.
 */
export async function attachNeeds(
  call: Call,
  table: Table,
  rows: RowSet,
  needs: Needs,
): Promise<void> {
  // A guard's needs come with the statement that found its row.
  const fetching = { prefetched: keptForResponse(call), ...call };
  for (const [relation, paths] of groupBy(needs, ([first]) => first)) {
    const joins = table.joinsOf(relation);
    const target = joins[joins.length - 1].to;
    const relationQuery = { joins, scopes: joins.map(() => []), order: [] };
    const related = await fetchRelated(fetching, rows, relationQuery, target.selected, true);
    const many = joins.some((join) => join.many);
    const targets = related.rows.entities!;
    const relationIds = table.metadata.relationIds.filter(
      (one) => one.relation === relation && !one.queryBuilderFactory && !relation.isWithJoinColumn,
    );
    const { owning, toColumns } = joins[joins.length - 1];
    const [key, ...restOfKey] = owning ? toColumns : target.primary;
    rows.entities!.forEach((entity, index) => {
      const found = related.of[index].map((at) => targets[at]);
      if (many) attachedLists.add(found);
      setLoadedRelation(entity, relation, many ? found : (found[0] ?? null));
      for (const { propertyName } of restOfKey.length === 0 ? relationIds : []) {
        const keys = found.map((row) => key.read(row));
        entity[propertyName] = many ? keys : keys[0];
      }
    });
    await attachNeeds(call, target, related.rows, deeper(paths));
  }
}

/** The same for drafts, which hold their own links already and lack only what lies beyond. */
export async function completeNeeds(
  call: Call,
  table: Table,
  drafts: readonly AnyObject[],
  needs: Needs,
): Promise<void> {
  for (const [relation, paths] of groupBy(needs, ([first]) => first)) {
    const joins = table.joinsOf(relation);
    const target = joins[joins.length - 1].to;
    const many = joins.some((join) => join.many);
    const beyond = deeper(paths);
    const copies: AnyObject[] = [];
    for (const draft of drafts) {
      const linked = listOf<AnyObject>(
        (getLoadedRelation(draft, relation) ?? []) as AnyObject | AnyObject[],
      ).map((row) => {
        const complete = beyond.every(([next]) => getLoadedRelation(row, next) !== undefined);
        if (complete && beyond.every((path) => path.length === 1)) return row;
        if (target.primary.some((column) => column.read(row) === undefined)) return row;
        return copies[copies.push(copyEntity(target, row)) - 1];
      });
      setLoadedRelation(draft, relation, many ? linked : (linked[0] ?? null));
    }
    if (copies.length > 0) await attachNeeds(call, target, RowSet.of(target, copies), beyond);
  }
}

function deeper(paths: Needs): Needs {
  return paths.map((path) => path.slice(1)).filter((path) => path.length > 0);
}
