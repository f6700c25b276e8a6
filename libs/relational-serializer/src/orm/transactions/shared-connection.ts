import type { DataSource, QueryRunner } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { Turns } from './turns.js';

/** How long a write waits for a transaction of the app's own to end. */
const PATIENCE_MS = 5000;

/**
 * TypeORM gives SQLite one connection and one query runner for everybody, so a statement that
 * runs during a transaction becomes part of it. This holds everyone else's statements back while
 * a write is open: they neither read its rows nor share its rollback.
 */
export class SharedConnection {
  private readonly guarded = new WeakSet<QueryRunner>();
  private readonly writes = new Turns<void>();
  private readonly waiting: (() => void)[] = [];
  private readonly watchers = new Set<() => void>();
  private statementsRunning = 0;
  private appTransactionOpen = false;
  private wanted = false;
  private held = false;

  constructor(
    private readonly dataSource: DataSource,
    /** Whether the running code was called by the write that holds the connection. */
    private readonly isInWrite: () => boolean,
  ) {}

  /** Makes the shared runner's statements wait for their turn. */
  guard(runner: QueryRunner): void {
    if (this.guarded.has(runner)) return;
    this.guarded.add(runner);
    this.appTransactionOpen = runner.isTransactionActive;
    const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
    const guardedQuery = async (text: string, ...rest: unknown[]): Promise<unknown> => {
      if (this.held && this.isInWrite()) return query(text, ...rest);
      if (this.isHeldBack()) await new Promise<void>((resolve) => this.waiting.push(resolve));
      else this.statementsRunning++;
      try {
        if (/^\s*ROLLBACK(?!\s+TO)/i.test(text)) this.appTransactionOpen = false;
        const result = await query(text, ...rest);
        if (/^\s*BEGIN/i.test(text)) this.appTransactionOpen = true;
        else if (/^\s*(COMMIT|END)/i.test(text)) this.appTransactionOpen = false;
        return result;
      } finally {
        this.statementsRunning--;
        this.advance();
      }
    };
    runner.query = guardedQuery as QueryRunner['query'];
  }

  /** Waits until the connection is free, and gives a private runner on it. Call `release` after. */
  async acquire(): Promise<QueryRunner> {
    await this.writes.take();
    this.wanted = true;
    try {
      await this.hold();
      return this.privateRunner();
    } catch (error) {
      this.writes.pass();
      throw error;
    } finally {
      this.wanted = false;
      this.advance();
    }
  }

  /** Lets the statements that were held back run, and then the next write. */
  release(): void {
    this.held = false;
    this.advance();
    this.writes.pass();
  }

  /** Whether other statements wait. An open transaction of the app's has to be able to finish. */
  private isHeldBack(): boolean {
    return this.held || (this.wanted && !this.appTransactionOpen);
  }

  private advance(): void {
    if (!this.isHeldBack()) {
      this.statementsRunning += this.waiting.length;
      for (const proceed of this.waiting.splice(0)) proceed();
    }
    for (const watcher of this.watchers) watcher();
  }

  private hold(): Promise<void> {
    return new Promise((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const giveUp = (): void => {
        this.watchers.delete(watcher);
        reject(
          new SerializerConfigError(
            'A write on SQLite',
            `another transaction held the only connection for ${PATIENCE_MS} ms`,
            "Inside a transaction of your own, pass its manager as the call's `manager`",
          ),
        );
      };
      const watcher = (): void => {
        if (this.appTransactionOpen) {
          timer ??= setTimeout(giveUp, PATIENCE_MS);
          return;
        }
        clearTimeout(timer);
        timer = undefined;
        if (this.statementsRunning > 0) return;
        this.watchers.delete(watcher);
        this.held = true;
        resolve();
      };
      this.watchers.add(watcher);
      watcher();
    });
  }

  private privateRunner(): QueryRunner {
    const { driver } = this.dataSource;
    const Runner = driver.createQueryRunner('master').constructor as new (
      owner: typeof driver,
    ) => QueryRunner;
    const runner = new Runner(driver);
    return Object.assign(runner, { manager: this.dataSource.createEntityManager(runner) });
  }
}
