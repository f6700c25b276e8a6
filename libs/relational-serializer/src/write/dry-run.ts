import { AsyncLocalStorage } from 'node:async_hooks';
import type { EntityManager } from 'typeorm';
import type { Database } from '../db/database.js';
import type { Table } from '../db/schema/table.js';
import type { Session } from '../db/session.js';
import type { WriteTransaction } from '../db/transactions/write-transaction.js';
import { SerializerConfigError, validationError } from '../errors.js';
import { memoField } from '../values/memo.js';

interface DryRun {
  /** The real transaction that it will undo, which is known by its `lockerIds`. */
  readonly transaction: object;
  isOver: boolean;
}

/** The dry runs that started the running code. A timer outlives its dry run, so this is never switched off. */
const dryRuns = new AsyncLocalStorage<readonly DryRun[]>();

function openDryRuns(): DryRun[] {
  return dryRuns.getStore()?.filter(({ isOver }) => !isOver) ?? [];
}

/** Carries a dry run's result out of its transaction, which is rolled back on the way. */
class DryRunEnded extends Error {
  constructor(readonly result: unknown) {
    super('The dry run has ended');
  }
}

/** Whether the running code is part of a dry run. */
export function isInDryRun(): boolean {
  return openDryRuns().length > 0;
}

/** Refuses a write that a dry run has set off and that starts after its end, as from a timer. */
export function assertNotLeftByDryRun(culprit: string): void {
  if (!dryRuns.getStore() || isInDryRun()) return;
  throw new SerializerConfigError(
    culprit,
    'a dry run started this write and has ended, so nothing would roll it back',
    'Start such work in `context.afterCommit`, which a dry run does not call',
  );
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
      const open = openDryRuns();
      if (mayJoin && open.some(({ transaction }) => transaction === lockerIds))
        return work(session);
      const own = { transaction: lockerIds, isOver: false };
      // Subscribers are handed no context, and read this.
      const { data } = session.runner!;
      const wasDry = Object.hasOwn(data, 'dryRun');
      data.dryRun = true;
      const result = await dryRuns
        .run([own, ...open], () => work(session))
        .finally(() => {
          own.isOver = true;
          if (!wasDry) delete data.dryRun;
        });
      throw new DryRunEnded(result);
    });
  } catch (error) {
    if (error instanceof DryRunEnded) return error.result as T;
    throw error;
  }
}

const reversibleTables = memoField<{ isKnown?: boolean }>();

/** Refuses a change that is meant to be rolled back, if its table's engine would keep it. */
export async function assertReversible(session: Session, table: Table): Promise<void> {
  const query = session.schema.dialect.irreversibleEngineQuery;
  const reversible = reversibleTables(table, () => ({}));
  if (!query || reversible.isKnown) return;
  const [record] = await session.select(query(table.metadata));
  reversible.isKnown = !record;
  if (!record) return;
  const message = `a dry run would store the ${table.label}, as its table's engine ${String(record.engine)} cannot roll back`;
  throw validationError([], 'invalid', message);
}
