import { Conflict, SerializerValidationException } from '../errors.js';
import { withIssuesInBodyOrder } from '../input/issue-order.js';
import { keepForResponse } from '../load/prefetch/response.js';
import type { AnyObject } from '../values/objects.js';
import { checkChanges } from './check/check-changes.js';
import { RejectedStatement } from './database-error-to-issue.js';
import { flush } from './flush/flush.js';
import { refreshRoots } from './flush/refresh.js';
import { runSaveHooks } from './hooks/save-hooks.js';
import { storeUploads } from './hooks/uploads.js';
import { lockTarget } from './lock/lock-target.js';
import { matchBody } from './match/match-body.js';
import type { Changes, Handover } from './model/changes.js';
import type { Draft } from './model/draft.js';
import type { WriteJob } from './model/job.js';
import { entitiesOf, valuesOf } from './model/row-change.js';
import { WriteContext } from './model/write-context.js';
import { resolveReferences } from './references/resolve-references.js';
import { planDestroyedRows } from './removals/destroyed-rows.js';
import { planOmittedRows } from './removals/omitted-rows.js';
import { clearParentReferences } from './results.js';
import { inTransaction } from './transaction.js';
import { assertInWriteScope } from './check/write-scope.js';

/** Saves a body in one transaction, and gives the entities at its top. */
export async function save(job: WriteJob): Promise<AnyObject[]> {
  try {
    const { entities, prefetched } = await inTransaction(job, async (write) => {
      const { roots, changes, handovers } = await planAndCheck(write, job);
      await storeUploads(write, changes);
      await runSaveHooks(write, changes, 'beforeSave');
      await flush(write, changes, handovers);
      const prefetched = await refreshRoots(write, job, roots, changes);
      await runSaveHooks(write, changes, 'afterSave');
      await assertInWriteScope(write, changes);
      clearParentReferences(changes);
      return { entities: entitiesOf(roots), prefetched };
    });
    if (prefetched) keepForResponse(job, prefetched);
    return entities;
  } catch (error) {
    if (!(error instanceof RejectedStatement)) throw error;
    // The checks now see what the winner of a race stored, and can name the very field.
    if (error.isRace) await validate(job);
    throw error.answer;
  }
}

/** Runs every check of a write and stores nothing. It gives the values of the rows at the top. */
export async function validate(job: WriteJob): Promise<AnyObject[]> {
  try {
    const { roots, changes } = await planAndCheck(new WriteContext(job, job.session, true), job);
    clearParentReferences(changes);
    return roots.map(valuesOf);
  } catch (error) {
    throw error instanceof RejectedStatement ? error.answer : error;
  }
}

/** The phases up to the first change. */
async function planAndCheck(
  write: WriteContext,
  job: WriteJob,
): Promise<{ roots: Draft[]; changes: Changes; handovers: Handover[] }> {
  const stored = await lockTarget(write, job);
  const matched = await matchBody(write, job, stored);
  const links = await resolveReferences(write, matched.references);
  const changes = await planOmittedRows(write, matched, links);
  const handovers = await withIssuesInBodyOrder(job.body, () => checkChanges(write, changes));
  return { roots: matched.roots, changes, handovers };
}

/** Deletes a row, with its links and the rows it owns. */
export async function destroy(job: WriteJob): Promise<void> {
  try {
    await inTransaction(job, async (write) => {
      const stored = await lockTarget(write, job);
      const changes = await planDestroyedRows(write, job.boundDto, stored!);
      await checkChanges(write, changes);
      await flush(write, changes);
    });
  } catch (error) {
    const isProtected =
      error instanceof SerializerValidationException && error.issues[0]?.code === 'protected';
    if (!isProtected && !(error instanceof RejectedStatement)) throw error;
    throw new Conflict(`other rows still need this ${job.boundDto.table!.label}`, error.cause);
  }
}
