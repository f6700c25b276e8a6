import { copyEntity, getLoadedRelation, setLoadedRelation } from '../db/entities/hydration.js';
import { RowSet } from '../db/entities/row-set.js';
import type { Table } from '../db/schema/table.js';
import { forRulesOnly, setWithinPolicy } from '../plan/access/callback-rows.js';
import { leadsToPolicy } from '../plan/access/policy.js';
import type { Needs } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import { type AnyObject, groupBy, isNil, listOf, noteOf, noteOn } from '../values/objects.js';
import { needsTreeOf, type NeedUse } from './fetch/fetch-tree.js';
import { FetchedRows } from './fetch/fetched-rows.js';
import type { Fetched } from './fetched.js';
import { hasScopeOrFilter } from './scope-to-sql.js';

const ATTACHED = Symbol('attached for a callback');

/** Whether `attachNeeds` made a list, which is then neither in the app's order nor in a field's. */
export function isAttachedList(value: unknown): boolean {
  return Array.isArray(value) && noteOf(value, ATTACHED) === true;
}

/**
 * Puts the relations that callbacks read onto entities that are ours to change. Scopes do not
 * apply: this is for the server's logic, which has to see what the user may not.
 */
export async function attachNeeds(
  operation: Operation,
  table: Table,
  rows: RowSet,
  needs: Needs,
  /** The statement that found the rows, if it fetched these needs too. */
  fetched?: Fetched,
): Promise<void> {
  if (needs.length === 0) return;
  const node = fetched?.node ?? needsTreeOf(table, needs);
  const level = new FetchedRows(node, rows, { combines: false }, fetched && [fetched.batch]);
  await attachNeedsOf(operation, level, needs);
}

/** The same for the rows of a level, whose node has a branch for each of the needs. */
export async function attachNeedsOf(
  operation: Operation,
  level: FetchedRows,
  needs: Needs,
  use: NeedUse = 'needs',
): Promise<void> {
  const { node, rows } = level;
  for (const [relation, paths] of groupBy(needs, ([first]) => first)) {
    const isWithinPolicy = use === 'shownNeeds' && leadsToPolicy(node.table!, relation);
    const branch = node.branches.find(
      ({ needed, relationQuery }) =>
        needed === relation && hasScopeOrFilter(relationQuery) === isWithinPolicy,
    )!;
    const { joins } = branch.relationQuery;
    const { level: below, of } = await level.below(operation, branch);
    const many = joins.some((join) => join.many);
    const targets = below.rows.entities!;
    const relationIds = node.table!.metadata.relationIds.filter(
      (one) => one.relation === relation && !one.queryBuilderFactory && !relation.isWithJoinColumn,
    );
    const { owning, to, toColumns } = joins[joins.length - 1];
    const [key, ...restOfKey] = owning ? toColumns : to.primary;
    const namesakes = needs.filter(([one]) => one?.propertyPath === relation.propertyPath);
    rows.entities!.forEach((entity, index) => {
      // Two child entities may each have a relation of one name, and a row gets its own.
      if (!belongsTo(entity, relation) && namesakes.some(([one]) => belongsTo(entity, one))) return;
      const linked = of[index].map((at) => targets[at]);
      const found = many ? linked : linked.filter((row) => isNil(to.deleteDate?.read(row)));
      const related = many
        ? noteOn(found, ATTACHED, true)
        : (found[0] ?? (linked[0] ? forRulesOnly(linked[0]) : null));
      if (isWithinPolicy) setWithinPolicy(entity, relation.propertyPath, related);
      else setLoadedRelation(entity, relation, related);
      for (const { propertyName } of restOfKey.length === 0 ? relationIds : []) {
        const keys = found.map((row) => key.read(row));
        const held = many ? keys : (keys[0] ?? null);
        if (isWithinPolicy) setWithinPolicy(entity, propertyName, held);
        else entity[propertyName] = held;
      }
    });
    const beyond = deeper(paths);
    if (beyond.length === 0 || targets.length === 0) continue;
    await below.fetchAhead(operation);
    await attachNeedsOf(operation, below, beyond, use);
  }
}

/** The same for drafts, which hold their own links already and lack only what lies beyond. */
export async function completeNeeds(
  operation: Operation,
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
    if (copies.length > 0) await attachNeeds(operation, target, RowSet.of(target, copies), beyond);
  }
}

function belongsTo(entity: object, { target }: Needs[number][number]): boolean {
  return typeof target === 'function' && entity instanceof target;
}

function deeper(paths: Needs): Needs {
  return paths.map((path) => path.slice(1)).filter((path) => path.length > 0);
}
