import { logWarning, SerializerConfigError } from '../errors.js';
import { withSchemaAnswers } from '../input/schemas/async-schemas.js';
import type { Database } from '../orm/database.js';
import type { Session } from '../orm/session.js';
import { isFindable } from '../orm/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../orm/sql/fragment.js';
import { KeysNotReported } from '../orm/statements/generated-keys.js';
import type { BoundDto } from '../plan/model/plan.js';
import { addEvent } from '../telemetry/spans.js';
import { deferredFailure } from './database-error-to-issue.js';
import { assertNotLeftByDryRun, rolledBack } from './dry-run.js';
import { reportingChanges } from './hooks/on-change.js';
import { lockParents } from './lock/lock-parent.js';
import { inTurn } from './lock/lock-target.js';
import type { WriteJob } from './model/job.js';
import { WriteContext } from './model/write-context.js';
import { asUserOf } from './running-write.js';
import { lockRoots, parentJoinOf } from './trees/tree-nodes.js';

/**
 * Runs a write in one transaction, which starts again after a deadlock. `onChange` is told that its
 * action is `reportedAs`, where that is not the one whose rules hold.
 */
export async function inTransaction<T>(
  job: WriteJob,
  work: (write: WriteContext) => Promise<T>,
  reportedAs?: string,
): Promise<T> {
  assertWritable(job.boundDto);
  assertNotLeftByDryRun(job.boundDto.dto.name);
  const { schema, manager } = job.session;
  const database = schema as Database;
  let attempts = 0;
  const attempt = async (session: Session): Promise<T> => {
    if (++attempts > 1) noteRetry(job, attempts);
    const write = new WriteContext(job, session, false);
    const toParent = parentJoinOf(job.boundDto.table!);
    // The root comes before any other node, or two writes could each hold what the other needs.
    if (toParent) await inTurn(write, () => lockRoots(write, toParent));
    await lockParents(write, job);
    return untilAnswered(write, (reading) =>
      reportingChanges(reading, job, () => work(reading), reportedAs),
    );
  };
  try {
    return await asUserOf(job, () =>
      job.context.dryRun
        ? rolledBack(database, manager, attempt, !job.asksDryRun)
        : database.atomically(manager, attempt),
    );
  } catch (error) {
    // This is thrown once at most for each table.
    if (error instanceof KeysNotReported) return inTransaction(job, work, reportedAs);
    throw deferredFailure(database, error);
  }
}

/**
 * Whether a write can find its target with the read that locks it. It cannot where a user who may
 * not see that row would then hold other rows, or wait for it. `isNarrowed` says that the target
 * has a condition besides its key and its DTO's scope.
 */
export function canFindUnderLock(
  { boundDto, context }: Pick<WriteJob, 'boundDto' | 'context'>,
  isNarrowed: boolean,
): boolean {
  const table = boundDto.table!;
  if (parentJoinOf(table)) return false;
  const { scope } = boundDto.plan([context.action]).hooks;
  const mayHideRows = isNarrowed || scope || isFindable(table)(ROOT_ALIAS) !== TRUE;
  return !(mayHideRows && table.schema.dialect.locksBeforeTesting);
}

/** Runs work that reads a body, and again in the same transaction once asynchronous schemas have answered. */
export function untilAnswered<T>(
  write: WriteContext,
  work: (write: WriteContext) => Promise<T>,
): Promise<T> {
  return withSchemaAnswers(write.issues, (issues) =>
    work(
      issues === write.issues
        ? write
        : new WriteContext(write, write.session, write.onlyValidates, issues),
    ),
  );
}

function noteRetry({ boundDto, context }: WriteJob, attempt: number): void {
  addEvent('serializer.retry', { 'serializer.attempt': attempt });
  logWarning(
    `Retrying the ${context.action} of ${boundDto.dto.name} (attempt ${attempt}), after a deadlock or a conflict with another write`,
  );
}

function assertWritable({ dto, table }: BoundDto): void {
  if (table!.metadata.tableType !== 'view') return;
  throw new SerializerConfigError(
    dto.name,
    `${table!.label} is a view`,
    'Call `validate`, and save the values yourself',
  );
}
