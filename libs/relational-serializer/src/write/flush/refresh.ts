import { prefetchFor } from '../../load/prefetch/prefetch.js';
import type { Prefetched } from '../../load/prefetch/prefetched.js';
import { forecastOf } from '../../load/prefetch/response.js';
import { RowSet } from '../../orm/entities/row-set.js';
import { allOf } from '../../orm/sql/conditions.js';
import { assignRefreshed, refreshRows } from '../../orm/statements/read-back.js';
import { withContext } from '../../plan/model/call.js';
import type { Changes } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteJob } from '../model/job.js';
import { entitiesOf } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Reads the changed rows at the top again, for what triggers and `@VirtualColumn`s made of them.
 * Where none of the app's code runs later in the write, the same statement fetches the response.
 */
export async function refreshRoots(
  write: WriteContext,
  job: WriteJob,
  roots: readonly Draft[],
  { groups }: Changes,
): Promise<Prefetched | undefined> {
  const { session } = write;
  const table = job.boundDto.table!;
  const changed = roots.filter(({ hasChanges }) => hasChanges);
  const isLastStep =
    !groups.some(({ plan }) => plan.hooks.afterSave) &&
    !session.transaction!.hasListeners() &&
    !session.schema.dataSource.subscribers.some(
      (subscriber) =>
        'beforeTransactionCommit' in subscriber || 'afterTransactionCommit' in subscriber,
    );
  if (isLastStep && changed.length > 0) {
    const rows = RowSet.of(table, entitiesOf(roots));
    const columns = table.selected.filter(({ metadata }) => !metadata.isPrimary);
    const call = {
      settings: job.settings,
      context: withContext(job.context, { manager: session.manager }),
      session,
    };
    const top = { condition: allOf([]), columns };
    const prefetched = await prefetchFor(
      call,
      table,
      rows,
      forecastOf(job, table, 'write')?.wanted ?? [],
      top,
    );
    if (prefetched?.holds(table, rows)) {
      const records = prefetched
        .indexesOf(rows)
        .map((at, index) => (roots[index].hasChanges ? prefetched.records[at!] : undefined));
      assignRefreshed(table, roots, columns, records);
      return prefetched;
    }
  }
  await refreshRows(session, table, changed);
  return undefined;
}
