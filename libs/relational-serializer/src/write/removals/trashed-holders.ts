import { getLoadedRelation } from '../../db/entities/hydration.js';
import { isInTrash } from '../../db/sql/conditions.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { groupBy } from '../../values/objects.js';
import { planCascade, type RemovalContext, type RemovalPlan } from '../links/cascade.js';
import { detach } from '../links/detach.js';
import { rowsByKeys } from '../links/stored-rows.js';
import type { Draft } from '../model/draft.js';

/** Whether a row is new under a stored owner, and its table has a trash. */
export function mayReplaceTrashed({ stored, owner, table }: Draft): boolean {
  return !stored && owner?.stored !== undefined && table.deleteDate !== undefined;
}

/**
 * Frees the place of an owned one-to-one row that is in the trash, once a new row is to take it. The old
 * row loses its owner, or where its foreign key cannot be null is deleted for good.
 */
export async function planTrashedHolders(
  context: RemovalContext,
  drafts: readonly Draft[],
): Promise<RemovalPlan[]> {
  const { write } = context;
  const plans: RemovalPlan[] = [];
  const created = drafts.filter(mayReplaceTrashed);
  for (const [serializers, alike] of groupBy(created, (draft) => draft.serializers)) {
    const [{ table, owner }] = alike;
    for (const relation of table.metadata.ownerOneToOneRelations) {
      const [join] = table.joinsOf(relation);
      const isUnique = table.uniqueKeys.some(({ columns }) =>
        columns.every((column) => join.fromColumns.includes(column)),
      );
      if (!isUnique || join.to.name !== owner!.table.name) continue;
      const taking = alike.filter(
        (draft) => getLoadedRelation(draft.entity, relation) === draft.owner!.entity,
      );
      const holders = await rowsByKeys(
        write.session,
        {
          table,
          keyColumns: ownColumns(join.fromColumns),
          conditions: [isInTrash(table)],
          lock: true,
        },
        taking.map((draft) => draft.key(join.fromColumns)),
      );
      const rows = taking.flatMap(({ bodyPath }, at) =>
        holders[at].map((row) => ({ row, bodyPath })),
      );
      if (rows.length === 0) continue;
      if (join.fromColumns.some(({ metadata }) => metadata.isNullable && !metadata.isPrimary)) {
        plans.push({
          removals: [],
          detached: rows.flatMap((row) => detach(write, join, row, serializers)),
        });
      } else {
        const boundDto = serializers?.isImplied ? undefined : serializers?.dtos.at(-1);
        plans.push(await planCascade(context, { table, rows, boundDto, serializers, forGood: [] }));
      }
    }
  }
  return plans;
}
