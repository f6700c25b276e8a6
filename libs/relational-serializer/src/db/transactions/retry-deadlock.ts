import { setTimeout as sleep } from 'node:timers/promises';
import { TurnMissed, WriteContention } from '../../errors.js';
import { failureOf, isContention } from '../database-error.js';
import type { Dialect } from '../dialects/dialect.js';

const MAX_ATTEMPTS = 8;
/** Each missed turn is another write's commit, and no hook has run, so many more are allowed. */
const MAX_MISSED_TURNS = 200;

/** Runs a whole transaction again after a deadlock. A lock that timed out is not waited for again. */
export async function retryDeadlock<T>(dialect: Dialect, attempt: () => Promise<T>): Promise<T> {
  for (let attempts = 1, missedTurns = 0; ;) {
    try {
      return await attempt();
    } catch (error) {
      if (error instanceof TurnMissed && ++missedTurns < MAX_MISSED_TURNS) continue;
      if (failureOf({ dialect }, error)?.kind !== 'deadlock' || attempts === MAX_ATTEMPTS)
        throw asContention(dialect, error);
      await sleep(Math.random() * 5 * 2 ** attempts++);
    }
  }
}

/** The 409 for a deadlock or a lock that timed out. Any other error stays as it is. */
export function asContention(dialect: Dialect, error: unknown): unknown {
  const isRaw = !(error instanceof WriteContention) && isContention(failureOf({ dialect }, error));
  return isRaw ? new WriteContention(error) : error;
}
