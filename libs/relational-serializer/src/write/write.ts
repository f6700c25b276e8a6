import { Conflict, refusalOf, SerializerValidationException, withCause } from '../errors.js';
import { assertAnswered } from '../input/schemas/async-schemas.js';
import type { Row } from '../orm/entities/row.js';
import { inPhase } from '../telemetry/spans.js';
import type { AnyObject } from '../values/objects.js';
import { RejectedStatement } from './database-error-to-issue.js';
import { refreshRoots } from './flush/refresh.js';
import { DeleteRefused } from './hooks/delete-hooks.js';
import { lockTarget } from './lock/lock-target.js';
import { matchBody } from './match/match-body.js';
import type { Changes } from './model/changes.js';
import type { Draft } from './model/draft.js';
import type { WriteJob } from './model/job.js';
import { entitiesOf, valuesOf } from './model/row-change.js';
import { WriteContext } from './model/write-context.js';
import { check, checkAndStore } from './phases.js';
import { resolveReferences } from './references/resolve-references.js';
import { planDestroyedRows } from './removals/destroyed-rows.js';
import { planOmittedRows, reportDroppedRoots } from './removals/omitted-rows.js';
import { clearParentReferences } from './results.js';
import { asUserOf } from './running-write.js';
import { inTransaction, untilAnswered } from './transaction.js';

/** Saves a body in one transaction, and gives the entities at its top. */
export async function save(job: WriteJob): Promise<AnyObject[]> {
  try {
    return await inTransaction(job, async (write) => {
      const { roots, changes } = await plan(write, job);
      await checkAndStore(write, job, changes, () => refreshRoots(write, job, roots, changes));
      clearParentReferences(changes);
      return entitiesOf(roots);
    });
  } catch (error) {
    if (!(error instanceof RejectedStatement)) throw error;
    // The checks now see what the winner of a race stored, and can name the very field.
    if (error.isRace)
      await validate(job).catch((refusal: unknown) => {
        throw refusalOf(refusal) ? withCause(refusal as Error, error.cause) : refusal;
      });
    throw error.answer;
  }
}

/** Runs every check of a write and stores nothing. It gives the values of the rows at the top. */
export async function validate(job: WriteJob): Promise<AnyObject[]> {
  try {
    return await asUserOf(job, () =>
      untilAnswered(new WriteContext(job, job.session, true), async (write) => {
        const { roots, changes } = await plan(write, job);
        await check(write, job, changes);
        clearParentReferences(changes);
        return roots.map(valuesOf);
      }),
    );
  } catch (error) {
    throw error instanceof RejectedStatement ? error.answer : error;
  }
}

async function plan(write: WriteContext, job: WriteJob): ReturnType<typeof planBody> {
  return planBody(write, job, await inPhase('lock', () => lockTarget(write, job)));
}

/** The phases that work out what a body changes, once its stored rows are locked. */
export async function planBody(
  write: WriteContext,
  job: WriteJob,
  stored: readonly Row[] | undefined,
): Promise<{ roots: Draft[]; changes: Changes }> {
  const matched = await inPhase('match', () => matchBody(write, job, stored));
  assertAnswered(write.issues);
  const links = await inPhase('references', () => resolveReferences(write, matched.references));
  const changes = await inPhase('removals', () => planOmittedRows(write, matched, links));
  if (stored && stored.length > 1) reportDroppedRoots(write, matched.roots, changes);
  return { roots: matched.roots, changes };
}

/** Deletes rows, with their links and the rows they own. */
export async function destroy(job: WriteJob): Promise<void> {
  try {
    await inTransaction(job, async (write) => {
      const stored = await inPhase('lock', () => lockTarget(write, job));
      const changes = await inPhase('removals', () =>
        planDestroyedRows(write, job.boundDto, stored!),
      );
      await checkAndStore(write, job, changes);
    });
  } catch (error) {
    if (error instanceof DeleteRefused) throw new Conflict(error.issues[0].message);
    const isProtected =
      error instanceof SerializerValidationException && error.issues[0]?.code === 'protected';
    if (!isProtected && !(error instanceof RejectedStatement)) throw error;
    throw new Conflict(`other rows still need this ${job.boundDto.table!.label}`, error.cause);
  }
}
