import { StartAgain } from '../db/database-error.js';
import type { Database } from '../db/database.js';
import type { Session } from '../db/session.js';
import { WhileRunning } from '../db/transactions/ambient.js';
import type { SerializerUser } from '../decorators/context.js';
import { logWarning, SerializerConfigError } from '../errors.js';
import type { BoundDto } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import { addEvent } from '../telemetry/spans.js';
import { deferredFailure } from './database-error-to-issue.js';
import { assertNotLeftByDryRun, rolledBack } from './dry-run.js';
import { changeLogFor } from './hooks/on-change.js';
import { withSchemaAnswers } from './input/schemas/async-schemas.js';
import { lockParents } from './lock/lock-parent.js';
import { inTurn } from './lock/lock-target.js';
import { WriteContext } from './model/write-context.js';
import type { WriteRequest } from './model/write-request.js';
import { lockRoots, parentJoinOf } from './trees/tree-nodes.js';

const users = new WhileRunning<SerializerUser | undefined>();

/** The user of the write that has called the running code. A hook's service call that names none has that one. */
export function userOfRunningWrite(): SerializerUser | undefined {
  return users.values[0];
}

/** Runs a write's phases in one transaction, which starts again after a deadlock. A validation takes none. */
export async function inTransaction<T>(
  operation: Operation,
  request: WriteRequest,
  phases: (write: WriteContext) => Promise<T>,
): Promise<T> {
  const { boundDto, context } = operation;
  const outer = operation.session!;
  if (request.kind === 'validate')
    return users.run(context.user, () =>
      untilAnswered(new WriteContext(operation, request, outer), phases),
    );

  assertWritable(boundDto);
  assertNotLeftByDryRun(boundDto.dto.name);
  const database = outer.schema as Database;
  let attempts = 0;
  const attempt = async (session: Session): Promise<T> => {
    if (++attempts > 1) noteRetry(operation, attempts);
    const write = new WriteContext(operation, request, session);
    const toParent = parentJoinOf(boundDto.table!);
    // The root comes before any other node, or two writes could each hold what the other needs.
    if (toParent) await inTurn(write, () => lockRoots(write, toParent));
    const locking = lockParents(write);
    if (locking) await locking;
    return await untilAnswered(write, (reading) => {
      reading.changeLog = changeLogFor(reading);
      return phases(reading);
    });
  };
  try {
    return await users.run(context.user, () =>
      context.dryRun
        ? rolledBack(database, outer.manager, attempt, !request.asksDryRun)
        : database.atomically(outer.manager, attempt),
    );
  } catch (error) {
    // This is thrown once at most for each table.
    if (error instanceof StartAgain) return inTransaction(operation, request, phases);
    throw deferredFailure(operation, error, !Array.isArray(request.body) && !request.places);
  }
}

/** Runs work that reads a body, and again in the same transaction once asynchronous schemas have answered. */
function untilAnswered<T>(
  write: WriteContext,
  work: (write: WriteContext) => Promise<T>,
): Promise<T> {
  return withSchemaAnswers(write.issues, (issues) =>
    work(
      issues === write.issues
        ? write
        : new WriteContext(write, write.request, write.session, issues),
    ),
  );
}

function noteRetry({ boundDto, context }: Operation, attempt: number): void {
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
