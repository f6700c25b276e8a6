import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, EntityManager, EntityMetadata, QueryRunner } from 'typeorm';
import { WriteContention } from '../errors.js';
import { cached } from '../values/objects.js';
import { failureOf } from './database-error.js';
import { dialectOf } from './dialects/choose-dialect.js';
import type { Dialect } from './dialects/dialect.js';
import { Table, type Schema } from './schema/table.js';
import { Session } from './session.js';
import { AmbientTransaction } from './transactions/ambient.js';
import { Queue } from './transactions/queue.js';
import { SharedConnection } from './transactions/shared-connection.js';

const MAX_ATTEMPTS = 8;

const databases = new WeakMap<DataSource, Database>();

/** A data source, with its tables and its transactions. */
export class Database implements Schema {
  readonly dialect: Dialect;
  maxStatementBytes: number;
  private readonly tables = new Map<EntityMetadata, Table>();
  private readonly joiners = new WeakMap<QueryRunner, Queue>();
  private readonly shared?: SharedConnection;

  private constructor(readonly dataSource: DataSource) {
    const { driver } = dataSource;
    this.dialect = dialectOf(dataSource);
    this.maxStatementBytes = this.dialect.maxStatementBytes;
    if (driver.createQueryRunner('master') === driver.createQueryRunner('master')) {
      this.shared = new SharedConnection(dataSource);
      this.shared.guard(driver.createQueryRunner('master'));
    }
    const createQueryRunner = dataSource.createQueryRunner.bind(dataSource);
    dataSource.createQueryRunner = (mode) => {
      const ambient = AmbientTransaction.current(dataSource);
      if (ambient) return ambient.lend();
      const runner = createQueryRunner(mode);
      this.shared?.guard(runner);
      return runner;
    };
  }

  static of(dataSource: DataSource): Database {
    return cached(databases, dataSource, () => new Database(dataSource));
  }

  table(metadata: EntityMetadata): Table {
    return cached(this.tables, metadata, () => new Table(this, metadata));
  }

  /** A session for reading: the manager's transaction if it has one. */
  session(manager: EntityManager = this.dataSource.manager): Session {
    return new Session(this, manager);
  }

  /**
   * Runs work so that all of it is stored or none. Inside a transaction that is already open it
   * takes a savepoint; only a transaction of our own is retried after a deadlock.
   */
  atomically<T>(
    manager: EntityManager | undefined,
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    const given = manager?.queryRunner;
    const ambient = AmbientTransaction.current(this.dataSource);
    if (ambient) {
      const runner = given?.isTransactionActive ? given : ambient.runner;
      return ambient.nested.run(() => this.transact(runner, work));
    }
    if (given?.isTransactionActive) {
      const joinSql = (): Promise<T> => this.transact(given, work);
      const queue = cached(this.joiners, given, () => new Queue());
      return queue.run(() => this.shared?.within(joinSql) ?? joinSql());
    }
    return this.retrying(async () => {
      if (this.shared) return this.shared.alone((runner) => this.transact(runner, work));
      const runner = given ?? this.dataSource.createQueryRunner();
      try {
        return await this.transact(runner, work);
      } finally {
        if (!given) await runner.release();
      }
    });
  }

  private async retrying<T>(attempt: () => Promise<T>): Promise<T> {
    for (let attempts = 1; ; attempts++) {
      try {
        return await attempt();
      } catch (error) {
        const kind = failureOf(this, error)?.kind;
        if (kind !== 'deadlock' && kind !== 'lock_timeout') throw error;
        if (attempts === MAX_ATTEMPTS) throw new WriteContention();
        await sleep(Math.random() * 5 * 2 ** attempts);
      }
    }
  }

  private transact<T>(runner: QueryRunner, work: (session: Session) => Promise<T>): Promise<T> {
    const outermost = !runner.isTransactionActive;
    const hasFailed = outermost && this.dialect.family === 'postgres' && watchForFailure(runner);
    return AmbientTransaction.run(this.dataSource, runner, async (ambient) => {
      const depthBefore = depthOf(runner);
      try {
        await runner.startTransaction(outermost ? this.dialect.isolation : undefined);
        const result = await work(new Session(this, runner.manager, true));
        await ambient.settled();
        // After an error that a callback swallowed, PostgreSQL would answer COMMIT by rolling back.
        if (hasFailed && hasFailed()) await runner.query('SELECT 1');
        await runner.commitTransaction();
        // Subscribers to the commit may have borrowed the runner too.
        await ambient.settled();
        return result;
      } catch (error) {
        await ambient.settled();
        await rollBack(runner, depthBefore);
        throw error;
      }
    });
  }
}

function depthOf(runner: QueryRunner): number {
  return (runner as unknown as { transactionDepth: number }).transactionDepth;
}

function watchForFailure(runner: QueryRunner): () => boolean {
  let failed = false;
  const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
  runner.query = ((...args: unknown[]) =>
    query(...args).catch((error: unknown) => {
      failed = true;
      throw error;
    })) as QueryRunner['query'];
  return () => failed;
}

/** Undoes everything above a depth. Its own errors are dropped, as they would hide the cause. */
async function rollBack(runner: QueryRunner, depth: number): Promise<void> {
  try {
    while (depthOf(runner) > depth) await runner.rollbackTransaction();
  } catch {
    // A deadlock takes the savepoints with it; the connection must still go back clean.
    if (depth === 0) await runner.query('ROLLBACK').catch(() => undefined);
  }
  Object.assign(runner, { transactionDepth: depth, isTransactionActive: depth > 0 });
}
