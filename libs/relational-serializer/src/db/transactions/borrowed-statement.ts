import { SerializerConfigError } from '../../errors.js';
import { markAsAppsError } from '../database-error.js';
import type { Purpose, TransactionLevel } from './transaction-level.js';
import { Transaction } from './transaction.js';

/** A statement and the other arguments of `QueryRunner.query`. */
export type QueryArguments = [text: string, ...rest: unknown[]];

/**
 * Runs a statement of the app's in a level whose turn it has. With `isolate`, its failure leaves
 * the level usable, as it would have been had the statement run on a connection of its own.
 */
export function runBorrowedStatement(
  level: TransactionLevel,
  args: QueryArguments,
  isolate: boolean,
): Promise<unknown> {
  const { connection } = level;
  const { dialect } = connection.source;
  const [text] = args;
  return level.useTurn(async () => {
    const undoesFailure = /^\s*ROLLBACK\b/i.test(text);
    if (level.failure && !undoesFailure) throw level.failure.error;
    if (!level.lends || connection.depth === 0) return connection.query(...args);
    if (dialect.implicitCommits?.test(text)) {
      throw new SerializerConfigError(
        'A statement during a write',
        'it would commit a part of that write',
        'Run it in `context.afterCommit`',
      );
    }
    const isGuarded = isolate && level instanceof Transaction && dialect.failureAbortsTransaction;
    if (isGuarded) await connection.begin(undefined);
    try {
      const result = await connection.query(...args);
      if (isGuarded) await connection.commit();
      if (undoesFailure) level.failure = undefined;
      return result;
    } catch (error) {
      if (isGuarded) await connection.rollBack().catch(() => undefined);
      markAsAppsError(error);
      // The app may swallow this error, and the write must not go on as if it could commit.
      if (level instanceof Transaction && !(await connection.isAlive())) level.failure = { error };
      throw error;
    }
  });
}

/** Whether a statement only reads, as far as its first word tells. */
export function purposeOf(text: string): Purpose {
  return /^\s*SELECT\b/i.test(text) ? 'read' : 'write';
}
