import { SerializerConfigError } from '../errors.js';
import type { Database } from '../orm/database.js';
import type { BoundDto } from '../plan/model/plan.js';
import { deferredFailure } from './database-error-to-issue.js';
import type { WriteJob } from './model/job.js';
import { WriteContext } from './model/write-context.js';

/** Runs a write in one transaction, which starts again after a deadlock. */
export async function inTransaction<T>(
  job: WriteJob,
  work: (write: WriteContext) => Promise<T>,
): Promise<T> {
  assertWritable(job.boundDto);
  const database = job.session.schema as Database;
  try {
    return await database.atomically(job.session.manager, (session) =>
      work(new WriteContext(job, session, false)),
    );
  } catch (error) {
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
