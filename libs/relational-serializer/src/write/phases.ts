import { withIssuesInBodyOrder } from '../input/issue-order.js';
import { inPhase } from '../telemetry/spans.js';
import { checkChanges } from './check/check-changes.js';
import { assertInWriteScope } from './check/write-scope.js';
import { flush } from './flush/flush.js';
import { touchOwners } from './flush/touch-owners.js';
import { prepareDeletes, runDeleteHooks } from './hooks/delete-hooks.js';
import { heldFiles, releaseFiles } from './hooks/released-files.js';
import { runSaveHooks } from './hooks/save-hooks.js';
import { storeUploads } from './hooks/uploads.js';
import type { Changes, Handover } from './model/changes.js';
import type { WriteJob } from './model/job.js';
import type { WriteContext } from './model/write-context.js';

/** Runs every check on planned changes, and reports their issues in the order of the body. */
export function check(write: WriteContext, job: WriteJob, changes: Changes): Promise<Handover[]> {
  return inPhase('check', () =>
    withIssuesInBodyOrder(job.body, () => checkChanges(write, changes)),
  );
}

/**
 * The phases that every write runs once its changes are planned, be it a save, a destroy or a
 * toggle. It gives what `afterFlush` gave.
 */
export async function checkAndStore<T>(
  write: WriteContext,
  job: WriteJob,
  changes: Changes,
  afterFlush?: () => Promise<T>,
): Promise<T | undefined> {
  const handovers = await check(write, job, changes);
  // A shared row is asked about once it is known that nothing else refers to it.
  const removals = changes.removals.filter(({ shared }) => !shared);
  if (removals.length > 0) await prepareDeletes(write, removals);
  const files = await heldFiles(write, { groups: changes.groups, removals });
  await storeUploads(write, changes);
  await inPhase('beforeSave', () => runSaveHooks(write, changes, 'beforeSave'));
  await inPhase('flush', async () => {
    await flush(write, changes, handovers, async (unshared) => {
      await prepareDeletes(write, unshared);
      files.push(...(await heldFiles(write, { groups: [], removals: unshared })));
    });
    if (!job.keepsOwners) await touchOwners(write, changes.drafts);
  });
  releaseFiles(write, files, changes);
  const result = afterFlush && (await inPhase('refresh', afterFlush));
  if (write.deleted.length > 0) await runDeleteHooks(write, write.deleted, 'afterDelete');
  await inPhase('afterSave', () => runSaveHooks(write, changes, 'afterSave'));
  await inPhase('writeScope', () => assertInWriteScope(write, changes));
  return result;
}
