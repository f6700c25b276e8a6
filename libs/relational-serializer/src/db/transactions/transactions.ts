import { setTimeout as sleep } from 'node:timers/promises';
import type { DataSource, EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import { replaceMethod } from '../../internals/typeorm.js';
import { inPhase } from '../../telemetry/spans.js';
import type { Dialect, ServerSettings } from '../dialects/dialect.js';
import type { PreparedStatements } from '../prepared-statements.js';
import { BorrowedRunner } from './borrowed-runner.js';
import { CallersRunner } from './callers-runner.js';
import { Connection, type ConnectionSource, type IsolationLevel } from './connection.js';
import { asContention, retryDeadlock } from './retry-deadlock.js';
import { SharedConnection } from './shared-connection.js';
import { TransactionLevel } from './transaction-level.js';
import { lendWithoutTransaction, Transaction } from './transaction.js';
import { WriteTransaction } from './write-transaction.js';

/** The size of the pools of `pg` and `mysql2`, unless an option says otherwise. */
const DEFAULT_POOL_SIZE = 10;

/** How long new writes may still begin once the data source is to close. */
const CLOSING_MS = 5000;

type Work<T> = (transaction: WriteTransaction) => Promise<T>;

/**
 * The transactions of one data source. Code that a write calls is lent the write's connection: on
 * another it could wait forever for the write's locks, or for a free connection.
 */
export class Transactions implements ConnectionSource {
  settings?: ServerSettings;
  private readonly shared?: SharedConnection;
  private openWrites = 0;
  private isClosing = false;
  private createQueryRunner!: DataSource['createQueryRunner'];
  /** What gives the data source its own methods back, while they are wrapped. */
  private restore?: (() => void)[];

  constructor(
    readonly dataSource: DataSource,
    readonly dialect: Dialect,
    readonly preparedStatements: PreparedStatements,
  ) {
    const { driver } = dataSource;
    if (driver.createQueryRunner('master') === driver.createQueryRunner('master'))
      this.shared = new SharedConnection(dataSource, () => this.lendingLevel() !== undefined);
    this.wrap();
  }

  createPlainRunner(): QueryRunner {
    return this.guarded(this.createQueryRunner());
  }

  private guarded(runner: QueryRunner): QueryRunner {
    if (this.restore) this.shared?.guard(runner);
    return runner;
  }

  /** Waits until no write is open. If new ones keep coming, they are refused after a while. */
  async whenIdle(): Promise<void> {
    if (this.lendingLevel()) return;
    const deadline = Date.now() + CLOSING_MS;
    try {
      for (; this.openWrites > 0; await sleep(5)) this.isClosing ||= Date.now() > deadline;
    } finally {
      this.isClosing = false;
    }
  }

  /** Leaves the data source as it was found. The next write wraps it again. */
  unwrap(): void {
    for (const restore of this.restore ?? []) restore();
    this.restore = undefined;
    this.shared?.unguard();
  }

  /** Has the data source lend a write's connection to the code that the write calls. */
  private wrap(): void {
    const { dataSource } = this;
    const { driver, manager } = dataSource;
    this.shared?.guard(driver.createQueryRunner('master'));
    const createQueryRunner = (this.createQueryRunner =
      dataSource.createQueryRunner.bind(dataSource));
    const lending = (mode?: ReplicationMode): QueryRunner => {
      const level = this.lendingLevel();
      return level ? new BorrowedRunner(level).runner : this.guarded(createQueryRunner(mode));
    };
    // TypeORM would hand a write's connection, with its transaction, to whoever waits for the pool.
    const destroy = dataSource.destroy.bind(dataSource);
    const afterWrites = (): Promise<void> => this.whenIdle().then(destroy);
    this.restore = [
      replaceMethod(dataSource, 'createQueryRunner', lending),
      replaceMethod(dataSource, 'destroy', afterWrites),
    ];
    // A transaction's callback is tracked, so that the repositories it uses do not wait for it.
    const { transaction } = manager;
    const tracked = (...args: unknown[]): unknown => {
      const level = this.lendingLevel();
      return level
        ? new BorrowedRunner(level).transaction(args)
        : Reflect.apply(transaction, manager, args);
    };
    if (!manager.queryRunner) this.restore.push(replaceMethod(manager, 'transaction', tracked));
  }

  get hasSharedRunner(): boolean {
    return this.shared !== undefined;
  }

  get poolSize(): number {
    const { poolSize, extra } = this.dataSource.options as {
      poolSize?: number;
      extra?: { max?: number; connectionLimit?: number };
    };
    if (this.shared) return 1;
    return (extra?.max ?? extra?.connectionLimit ?? poolSize ?? DEFAULT_POOL_SIZE) || Infinity;
  }

  /** The transaction of the write that the running code is part of, if there is one. */
  lendingLevel(): TransactionLevel | undefined {
    return TransactionLevel.current(({ connection, lends }) => lends && connection.source === this);
  }

  /**
   * Runs work so that all of it is stored or none. Inside a transaction that is already open it
   * takes a savepoint; only a transaction of the library's own is retried after a deadlock.
   */
  async atomically<T>(manager: EntityManager, work: Work<T>): Promise<T> {
    if (!this.restore) this.wrap();
    if (this.isClosing && !this.lendingLevel()) throw new Error('The data source is closing');
    this.openWrites++;
    try {
      const mayNest = manager.queryRunner !== undefined || this.lendingLevel() !== undefined;
      return await (mayNest ? this.nestedIfOpen(manager, work) : this.inNewTransaction(work));
    } finally {
      this.openWrites--;
    }
  }

  private async nestedIfOpen<T>(manager: EntityManager, work: Work<T>): Promise<T> {
    let given = manager.queryRunner;
    const borrowed = BorrowedRunner.of(given);
    if (borrowed) given = await borrowed.detachedRunner();
    if (given?.isTransactionActive) {
      return this.onCallersRunner(given, work).catch((error: unknown) => {
        throw asContention(this.dialect, error);
      });
    }
    const level = borrowed && !given ? borrowed.level : this.lendingLevel();
    const nested = level && this.nest(level);
    await nested?.begin();
    if (nested && !nested.isDetached) return this.run(nested, work);
    return this.inNewTransaction(work, given);
  }

  private inNewTransaction<T>(work: Work<T>, given?: QueryRunner): Promise<T> {
    return retryDeadlock(this.dialect, () =>
      given && !this.shared ? this.onCallersRunner(given, work) : this.onOwnConnection(work),
    );
  }

  private nest(parent: TransactionLevel, mayJoinCaller = false): Transaction {
    return new Transaction(parent.connection, parent, { isolation: this.isolation, mayJoinCaller });
  }

  private onCallersRunner<T>(runner: QueryRunner, work: Work<T>): Promise<T> {
    const joins = runner.isTransactionActive;
    const callers = CallersRunner.of(this, runner);
    callers.connection.shown ??= {
      manager: callers.hooksManager,
      runner: { broadcaster: runner.broadcaster },
    };
    return callers.write((parent) => this.run(this.nest(parent, true), work, joins));
  }

  private async onOwnConnection<T>(work: Work<T>, prepares = true): Promise<T> {
    const runner = this.shared ? await this.shared.acquire() : this.createPlainRunner();
    const connection = new Connection(this, runner, true, prepares);
    const transaction = new Transaction(connection, undefined, { isolation: this.isolation });
    // The app never sees the real runner, so it can neither end the write nor outlive it.
    const shown = (connection.shown = new BorrowedRunner(transaction, true));
    if (this.dataSource.subscribers.length > 0)
      Object.assign(runner, { broadcaster: shown.runner.broadcaster });
    try {
      return await this.commitOrRollBack(transaction, work);
    } catch (error) {
      // A callback may have made another error of a prepared statement's.
      if (!connection.stale) throw error;
    } finally {
      this.shared?.release();
      if (this.dataSource.subscribers.length > 0) {
        await lendWithoutTransaction(connection, () => transaction.broadcastEnd());
      }
      await runner.release();
      connection.free();
      if (transaction.listeners.length > 0) await transaction.notifyListeners();
    }
    return this.onOwnConnection(work, false);
  }

  private async run<T>(transaction: Transaction, work: Work<T>, mustJoin = false): Promise<T> {
    try {
      return await this.commitOrRollBack(transaction, (write) => {
        if (!transaction.isDetached && !(mustJoin && transaction.depth === 1)) return work(write);
        throw new Error(
          "The transaction of this call's `manager` ended before the call ran. Await the call",
        );
      });
    } finally {
      await transaction.broadcastEnd();
      await transaction.notifyListeners();
    }
  }

  private async commitOrRollBack<T>(transaction: Transaction, work: Work<T>): Promise<T> {
    try {
      return await transaction.enter(async () => {
        await inPhase('begin', () => transaction.begin());
        const result = await work(
          new WriteTransaction(transaction, transaction.connection.shown!.manager),
        );
        if (transaction.state !== 'committed') await inPhase('commit', () => transaction.commit());
        return result;
      });
    } catch (error) {
      await inPhase('rollback', () => transaction.rollBack(error));
      throw error;
    }
  }

  /**
   * TypeORM 1.x lets a data source name its isolation level. A server's SERIALIZABLE is kept too,
   * since it protects the app's other transactions only if all of them use it.
   */
  private get isolation(): IsolationLevel {
    const { isolationLevel } = this.dataSource.options as { isolationLevel?: IsolationLevel };
    const isSerializable = this.settings?.isolation === 'serializable';
    return isolationLevel ?? (isSerializable ? 'SERIALIZABLE' : this.dialect.isolation);
  }
}
