import { RowRegistry } from '../../db/entities/row.js';
import { type Join, reverseJoin } from '../../db/schema/table.js';
import { targetTableOf } from '../../plan/model/plan.js';
import { flatMap } from '../../values/objects.js';
import {
  isMoved,
  isShared,
  planCascade,
  type RemovalContext,
  type RemovalPlan,
} from '../links/cascade.js';
import { detach } from '../links/detach.js';
import { planPositions } from '../links/positions.js';
import type { Changes, DroppedRelation, MatchedBody, RowChanges } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { mayReplaceTrashed, planTrashedHolders } from './trashed-holders.js';

/**
 * Applies `onOmit` to the rows that relations have dropped: each is deleted, detached or left
 * alone. This waits until every link is known, since a dropped row may have moved to another parent.
 * Ordered lists are then numbered, around the rows that stay.
 */
export async function planOmittedRows(
  write: WriteContext,
  matched: MatchedBody,
  references: RowChanges,
): Promise<Changes> {
  const linked = new RowRegistry<Join[]>();
  for (const { row, join } of [...matched.linked, ...references.linked]) {
    linked.set(row, [...(linked.get(row) ?? []), join]);
  }
  const plans: RemovalPlan[] = [];
  for (const dropped of [...matched.dropped, ...references.dropped]) {
    const { relationQuery, joinRows } = dropped;
    if (joinRows.length > 0)
      plans.push({
        removals: [
          {
            table: relationQuery.joins[0].to,
            rows: joinRows,
            serializers: relationQuery.serializers?.[0],
          },
        ],
        detached: [],
      });
    if (dropped.targets.length > 0) plans.push(await planTargets({ write, linked }, dropped));
  }
  const drafts = [...matched.drafts, ...references.drafts];
  if (drafts.some(mayReplaceTrashed))
    plans.push(...(await planTrashedHolders({ write, linked }, drafts)));
  const ordered = [...matched.ordered, ...references.ordered];
  const moved = ordered.length > 0 ? await planPositions(write, ordered, drafts) : [];
  return {
    groups: matched.groups,
    drafts: [...drafts, ...moved, ...flatMap(plans, ({ detached }) => detached)],
    removals: flatMap(plans, ({ removals }) => removals),
    linked,
  };
}

/** Refuses a write for several rows, one of which drops another. */
export function reportDroppedRoots(
  { issues }: WriteContext,
  roots: readonly Draft[],
  { removals }: Changes,
): void {
  const dropped = new RowRegistry();
  for (const { rows, shared } of removals)
    for (const { row } of shared ? [] : rows) dropped.set(row, true);
  // One body for all rows has no place to name, and may well mean that.
  for (const root of roots.filter(({ bodyPath }) => bodyPath.parent))
    if (dropped.get(root))
      issues.add(root.bodyPath, 'protected', `another item deletes this ${root.table.label}`);
}

async function planTargets(
  context: RemovalContext,
  { relationQuery, link, boundDto, targets }: DroppedRelation,
): Promise<RemovalPlan> {
  const serializers = relationQuery.serializers?.at(-1);
  const rows = targets.filter(({ row }) => !isMoved(context, relationQuery, row));
  if (link.onOmit === 'delete' && rows.length > 0) {
    const table = targetTableOf(relationQuery);
    return planCascade(context, {
      table,
      rows,
      boundDto,
      serializers,
      shared: isShared(relationQuery),
      late: link.style === 'pointer',
    });
  }
  const toParent = reverseJoin(relationQuery.joins[0]);
  const detached =
    link.style === 'child'
      ? flatMap(rows, (row) => detach(context.write, toParent, row, serializers))
      : [];
  return { removals: [], detached };
}
