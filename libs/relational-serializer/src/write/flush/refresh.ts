import { topOf } from '../../load/fetch/level.js';
import { split, ungated } from '../../load/fetch/split.js';
import { fetchTogether } from '../../load/fetch/together.js';
import type { ReadingCall } from '../../load/reader.js';
import { RowSet } from '../../orm/entities/row-set.js';
import { UpdateUndone } from '../../orm/statements/effect.js';
import { assignRefreshed, refreshRows } from '../../orm/statements/read-back.js';
import { plansOfEveryKind } from '../../plan/access/field-access.js';
import { withContext } from '../../plan/model/call.js';
import { refusedByDatabase } from '../database-error-to-issue.js';
import type { BoundDto } from '../../plan/model/plan.js';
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
  job: WriteJob & ReadingCall,
  roots: readonly Draft[],
  changes: Changes,
): Promise<void> {
  try {
    await readAgain(write, job, roots, changes);
  } catch (error) {
    if (!(error instanceof UpdateUndone)) throw error;
    const bodyPaths = (error.rows as readonly Draft[]).map(({ bodyPath }) => bodyPath);
    throw refusedByDatabase('trigger', bodyPaths, error, error.table);
  }
}

async function readAgain(
  write: WriteContext,
  job: WriteJob & ReadingCall,
  roots: readonly Draft[],
  { groups }: Changes,
): Promise<void> {
  const { session } = write;
  // After a deadlock, the reader may hold what an attempt that was rolled back has read.
  job.reader?.forget();
  const table = job.boundDto.table!;
  const changed = roots.filter(({ hasChanges }) => hasChanges);
  const isLastStep =
    !groups.some(({ plan }) => plan.hooks.afterSave) &&
    !write.changeLog &&
    !write.deleted.some(({ serializers }) => serializers?.dtos.some(hasAfterDelete)) &&
    !session.transaction!.hasListeners() &&
    !session.schema.dataSource.subscribers.some(
      (subscriber) =>
        'beforeTransactionCommit' in subscriber || 'afterTransactionCommit' in subscriber,
    );
  const ahead = isLastStep && changed.length > 0 && job.reader?.ahead(job, table, 'write');
  if (ahead) {
    const rows = RowSet.of(table, entitiesOf(roots));
    const columns = table.selected.filter(({ metadata }) => !metadata.isPrimary);
    const call = {
      settings: job.settings,
      context: withContext(job.context, { manager: session.manager }),
      session,
    };
    const top = topOf(ahead.node, rows, columns);
    const batch =
      top && (await fetchTogether(call, top, split(ahead.node, ungated(ahead.node))[0]));
    const records = batch?.recordsOf(rows);
    if (batch && records!.every(Boolean)) {
      const ofChanged = records!.map((record, at) => (roots[at].hasChanges ? record : undefined));
      assignRefreshed(table, roots, columns, ofChanged);
      return job.reader!.hold(job, ahead, batch);
    }
  }
  await refreshRows(session, table, changed);
}

function hasAfterDelete(boundDto: BoundDto): boolean {
  return plansOfEveryKind(boundDto, 'destroy').some(({ hooks }) => hooks.afterDelete);
}
