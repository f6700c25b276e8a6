import { setImmediate as nextMacrotask } from 'node:timers/promises';
import type { DataSource, QueryRunner } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { newSqliteRunner, replaceMethod } from '../../internals/typeorm.js';
import { Mutex } from './mutex.js';

/** How long a write waits for a transaction of the app's own to end. */
const PATIENCE_MS = 5000;
/** How long an operation that was held back keeps its turn while statements keep coming. */
const OPERATION_MS = 20;

/**
 * TypeORM gives SQLite one connection and one query runner for everybody, so a statement that
 * runs during a transaction becomes part of it. This holds everyone else's statements back while
 * a write is open: they neither read its rows nor share its rollback.
 */
export class SharedConnection {
  /** Writes, and the operations that they held back, in order of arrival. */
  private readonly turns = new Mutex<void>();
  private onChange?: () => void;
  private statementsRunning = 0;
  private transactionsStarting = 0;
  private appTransactionOpen = false;
  private wanted = false;
  private held = false;
  private readonly guarded = new Map<QueryRunner, (() => void)[]>();

  constructor(
    private readonly dataSource: DataSource,
    /** Whether the running code was called by the write that holds the connection. */
    private readonly isInWrite: () => boolean,
  ) {}

  /** Makes the shared runner's statements and transactions wait while a write is open. */
  guard(runner: QueryRunner): void {
    if (this.guarded.has(runner)) return;
    this.appTransactionOpen = runner.isTransactionActive;
    const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
    const guardedQuery = (text: string, ...rest: unknown[]): Promise<unknown> =>
      this.whenFree(async () => {
        if (/^\s*ROLLBACK(?!\s+TO)/i.test(text)) this.appTransactionOpen = false;
        const result = await query(text, ...rest);
        if (/^\s*BEGIN/i.test(text)) this.appTransactionOpen = true;
        else if (/^\s*(COMMIT|END)/i.test(text)) this.appTransactionOpen = false;
        return result;
      });

    // TypeORM marks the transaction active before it sends BEGIN, and others would then join it.
    const startTransaction = runner.startTransaction.bind(runner);
    const guardedStart: QueryRunner['startTransaction'] = (isolation) =>
      this.whenFree(() => {
        this.transactionsStarting++;
        return startTransaction(isolation).finally(() => this.transactionsStarting--);
      });
    this.guarded.set(runner, [
      replaceMethod(runner, 'query', guardedQuery),
      replaceMethod(runner, 'startTransaction', guardedStart),
    ]);
  }

  /** Gives the shared runner its own methods back. */
  unguard(): void {
    for (const restore of [...this.guarded.values()].flat()) restore();
    this.guarded.clear();
  }

  /** Waits until the connection is free, and gives a private runner on it. Call `release` after. */
  async acquire(): Promise<QueryRunner> {
    await this.turns.take();
    this.wanted = true;
    try {
      while (!this.isIdle) {
        if ((await this.nextChange(PATIENCE_MS)) || !this.appTransactionOpen) continue;
        this.turns.pass();
        throw new SerializerConfigError(
          'A write on SQLite',
          `another transaction held the only connection for ${PATIENCE_MS} ms`,
          "Inside a transaction of your own, pass its manager as the call's `manager`",
        );
      }
      this.held = true;
      return this.privateRunner();
    } finally {
      this.wanted = false;
    }
  }

  /** Lets the next write, or the next operation that was held back, go on. */
  release(): void {
    this.held = false;
    this.turns.pass();
  }

  private get isIdle(): boolean {
    return this.statementsRunning === 0 && !this.appTransactionOpen;
  }

  /** An open transaction of the app's has to be able to finish, so it is never held back. */
  private get isHeldBack(): boolean {
    return (
      this.held || (this.wanted && !this.appTransactionOpen && this.transactionsStarting === 0)
    );
  }

  private async whenFree<T>(work: () => Promise<T>): Promise<T> {
    if (this.held && this.isInWrite()) return work();
    const waits = this.isHeldBack;
    if (waits) await this.turns.take();
    this.statementsRunning++;
    try {
      return await work();
    } finally {
      this.statementsRunning--;
      this.onChange?.();
      if (waits) void this.passAfterOperation();
    }
  }

  /**
   * Operations that arrived apart must not resume together, or one would join the other's
   * transaction. So each keeps the turn until it has stopped sending statements.
   */
  private async passAfterOperation(): Promise<void> {
    const start = Date.now();
    for (await nextMacrotask(); !this.isIdle; await nextMacrotask()) {
      const isInTransaction = this.appTransactionOpen || this.transactionsStarting > 0;
      const left = start + (isInTransaction ? PATIENCE_MS : OPERATION_MS) - Date.now();
      if (left <= 0) break;
      await this.nextChange(left);
    }
    this.turns.pass();
  }

  /** Waits for a statement to finish, and says whether one did. Only the turn's holder calls this. */
  private nextChange(milliseconds: number): Promise<boolean> {
    return new Promise<boolean>((resolve) => {
      const timer = setTimeout(resolve, milliseconds, false);
      this.onChange = () => {
        clearTimeout(timer);
        resolve(true);
      };
    }).finally(() => (this.onChange = undefined));
  }

  private privateRunner(): QueryRunner {
    const runner = newSqliteRunner(this.dataSource.driver);
    return Object.assign(runner, { manager: this.dataSource.createEntityManager(runner) });
  }
}
