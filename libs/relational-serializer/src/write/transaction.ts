import { SerializerConfigError } from '../errors.js';
import type { Database } from '../orm/database.js';
import type { Session } from '../orm/session.js';
import { KeysNotReported } from '../orm/statements/generated-keys.js';
import type { BoundDto } from '../plan/model/plan.js';
import { deferredFailure } from './database-error-to-issue.js';
import { rolledBack } from './dry-run.js';
import { reportingChanges } from './hooks/on-change.js';
import { assertParentOpen } from './lock/lock-parent.js';
import { inTurn } from './lock/lock-target.js';
import type { WriteJob } from './model/job.js';
import { WriteContext } from './model/write-context.js';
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
  const { schema, manager } = job.session;
  const database = schema as Database;
  const attempt = async (session: Session): Promise<T> => {
    const write = new WriteContext(job, session, false);
    const toParent = parentJoinOf(job.boundDto.table!);
    // The root comes before any other node, or two writes could each hold what the other needs.
    if (toParent) await inTurn(write, () => lockRoots(write, toParent));
    await assertParentOpen(write, job);
    return reportingChanges(write, job, () => work(write), reportedAs);
  };
  try {
    return await (job.context.dryRun
      ? rolledBack(database, manager, attempt, !job.asksDryRun)
      : database.atomically(manager, attempt));
  } catch (error) {
    // This is thrown once at most for each table.
    if (error instanceof KeysNotReported) return inTransaction(job, work, reportedAs);
    throw deferredFailure(database, error);
  }
}

function assertWritable({ dto, table }: BoundDto): void {
  if (table!.metadata.tableType !== 'view') return;
  throw new SerializerConfigError(
    dto.name,
    `${table!.label} is a view`,
    'Call `validate`, and save the values yourself',
  );
}
