import { setTimeout as sleep } from 'node:timers/promises';
import { WriteContention } from '../../errors.js';
import { failureOf } from '../database-error.js';
import type { Dialect } from '../dialects/dialect.js';

const MAX_ATTEMPTS = 8;

/** Runs a whole transaction again after a deadlock. A lock that timed out is not waited for again. */
export async function retryDeadlock<T>(dialect: Dialect, attempt: () => Promise<T>): Promise<T> {
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt();
    } catch (error) {
      const kind = failureOf({ dialect }, error)?.kind;
      if (kind !== 'deadlock' && kind !== 'lock_timeout') throw error;
      if (kind === 'lock_timeout' || attempts === MAX_ATTEMPTS) throw new WriteContention(error);
      await sleep(Math.random() * 5 * 2 ** attempts);
    }
  }
}
