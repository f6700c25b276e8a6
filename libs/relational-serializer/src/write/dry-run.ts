import type { EntityManager } from 'typeorm';
import type { Database } from '../orm/database.js';
import type { Session } from '../orm/session.js';
import type { WriteTransaction } from '../orm/transactions/transactions.js';
import { WhileRunning } from './model/while-running.js';

/** The real transactions, each known by its `lockerIds`, that dry runs around the running code will undo. */
const dryRuns = new WhileRunning<object>();

/** Carries a dry run's result out of its transaction, which is rolled back on the way. */
class DryRunEnded extends Error {
  constructor(readonly result: unknown) {
    super('The dry run has ended');
  }
}

/** Whether the running code is part of a dry run. */
export function isInDryRun(): boolean {
  return dryRuns.values.length > 0;
}

/**
 * Runs work in a transaction, and rolls that back. With `mayJoin`, a dry run around it that has the
 * same transaction does so later, so that the rest of that run sees the work's rows.
 */
export async function rolledBack<T>(
  database: Database,
  manager: EntityManager,
  work: (session: Session) => Promise<T>,
  mayJoin = false,
): Promise<T> {
  try {
    return await database.atomically(manager, async (session) => {
      const { lockerIds } = session.transaction as WriteTransaction;
      if (mayJoin && dryRuns.values.includes(lockerIds)) return work(session);
      throw new DryRunEnded(await dryRuns.run(lockerIds, () => work(session)));
    });
  } catch (error) {
    if (error instanceof DryRunEnded) return error.result as T;
    throw error;
  }
}
