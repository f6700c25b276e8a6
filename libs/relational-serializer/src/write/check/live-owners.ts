import { notFound } from '../../errors.js';
import { columnsIn } from '../../orm/schema/table.js';
import { groupBy } from '../../values/objects.js';
import { trashOwnersOf } from '../links/owners.js';
import { bodyPathOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import { stampOf } from '../model/stamps.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Refuses to put a row under an owner that has been soft-deleted since it was found. The owner stays
 * locked, so a delete that comes later takes the row along.
 */
export async function checkOwnersAreLive(
  write: WriteContext,
  drafts: readonly Draft[],
): Promise<void> {
  for (const [table, alike] of groupBy(drafts, (draft) => draft.table)) {
    for (const join of trashOwnersOf(write.settings, table)) {
      const columns = columnsIn(table, join.toColumns);
      const due = alike.filter((draft) => draft.setsAny(columns));
      const owners = await write.parents.above(join, due);
      due.forEach((draft, at) => {
        if (!owners[at].some((owner) => stampOf(owner) !== undefined)) return;
        const path = bodyPathOf(draft, columns);
        if (!path) throw notFound(join.from.label);
        write.issues.add(path, 'does_not_exist', `this ${join.from.label} has been deleted`);
      });
    }
  }
}
