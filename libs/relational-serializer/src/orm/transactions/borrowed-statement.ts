import { SerializerConfigError } from '../../errors.js';
import type { Purpose, Scope } from './scope.js';
import { Transaction } from './transaction.js';

/** A statement and the other arguments of `QueryRunner.query`. */
export type QueryArguments = [text: string, ...rest: unknown[]];

/**
 * Runs a statement of the app's in a scope whose turn it has. With `isolate`, its failure leaves
 * the scope usable, as it would have been had the statement run on a connection of its own.
 */
export function runBorrowedStatement(
  scope: Scope,
  args: QueryArguments,
  isolate: boolean,
): Promise<unknown> {
  const { connection } = scope;
  const { dialect } = connection.source;
  const [text] = args;
  return scope.useTurn(async () => {
    const undoesFailure = /^\s*ROLLBACK\b/i.test(text);
    if (scope.failure && !undoesFailure) throw scope.failure.error;
    if (!scope.lends || connection.depth === 0) return connection.query(...args);
    if (dialect.implicitCommits?.test(text)) {
      throw new SerializerConfigError(
        'A statement during a write',
        'it would commit a part of that write',
        'Run it in `context.afterCommit`',
      );
    }
    const isGuarded = isolate && scope instanceof Transaction && dialect.failureAbortsTransaction;
    if (isGuarded) await connection.begin(undefined);
    try {
      const result = await connection.query(...args);
      if (isGuarded) await connection.commit();
      if (undoesFailure) scope.failure = undefined;
      return result;
    } catch (error) {
      if (isGuarded) await connection.rollBack().catch(() => undefined);
      // The app may swallow this error, and the write must not go on as if it could commit.
      if (scope instanceof Transaction && !(await connection.isAlive())) scope.failure = { error };
      throw error;
    }
  });
}

/** Whether a statement only reads, as far as its first word tells. */
export function purposeOf(text: string): Purpose {
  return /^\s*SELECT\b/i.test(text) ? 'read' : 'write';
}
