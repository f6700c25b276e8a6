import type { DataSource, QueryRunner } from 'typeorm';
import type { Dialect } from '../dialects/dialect.js';

/** The methods of a query runner that begin and end its transactions. */
export type TransactionMethod = 'startTransaction' | 'commitTransaction' | 'rollbackTransaction';

/** An isolation level, as TypeORM spells it. */
export type IsolationLevel = Parameters<QueryRunner['startTransaction']>[0];

/** A query runner's broadcaster of subscriber events. */
export type Broadcaster = QueryRunner['broadcaster'];

/** The data source that a connection comes from. */
export interface ConnectionSource {
  readonly dataSource: DataSource;
  readonly dialect: Dialect;
  /** Whether everyone uses one query runner, as on SQLite. */
  readonly hasSharedRunner: boolean;
  /** A query runner from TypeORM itself, which joins no write. */
  createPlainRunner(): QueryRunner;
}

/** One database connection while writes use it. It runs what it is told; scopes decide when. */
export class Connection {
  /** When a statement last finished. */
  idleSince = Date.now();
  /** Whether a scope is beginning or ending its transaction right now. */
  isSendingControl = false;
  /** Called once the connection is free for other work. */
  readonly onFree: (() => void)[] = [];
  readonly query: (text: string, ...rest: unknown[]) => Promise<unknown>;
  private readonly methods: Pick<QueryRunner, TransactionMethod>;

  constructor(
    readonly source: ConnectionSource,
    readonly runner: QueryRunner,
  ) {
    // Taken now, since the methods of a caller's runner are about to be wrapped.
    const { query, startTransaction, commitTransaction, rollbackTransaction } = runner;
    this.query = query.bind(runner) as Connection['query'];
    this.methods = { startTransaction, commitTransaction, rollbackTransaction };
  }

  /** 0 outside a transaction, 1 inside one, and one more for each savepoint. */
  get depth(): number {
    return (this.runner as unknown as { transactionDepth: number }).transactionDepth;
  }

  set depth(depth: number) {
    Object.assign(this.runner, { transactionDepth: depth, isTransactionActive: depth > 0 });
  }

  /** Calls one of the runner's own transaction methods, with its events. */
  call(method: TransactionMethod, isolation?: IsolationLevel): Promise<void> {
    return this.methods[method].call(this.runner, isolation);
  }

  /** Begins a transaction, or inside one a savepoint. */
  async begin(isolation: IsolationLevel): Promise<void> {
    const { depth } = this;
    const { beginStatement } = this.source.dialect;
    try {
      if (depth === 0 && beginStatement) await this.query(beginStatement);
      else await this.callSilently('startTransaction', isolation);
      this.depth = depth + 1;
    } catch (error) {
      // Setting the isolation level may fail after BEGIN has succeeded.
      if (depth === 0 && !beginStatement) await this.query('ROLLBACK').catch(() => undefined);
      this.depth = depth;
      throw error;
    }
  }

  /** Commits the innermost transaction or savepoint. */
  commit(): Promise<void> {
    return this.callSilently('commitTransaction');
  }

  /** Rolls back the innermost transaction or savepoint. It throws if a savepoint is gone. */
  async rollBack(): Promise<void> {
    const { depth } = this;
    try {
      await this.callSilently('rollbackTransaction');
    } catch (error) {
      if (depth > 1) throw error;
      // The connection has to go back to the pool outside a transaction.
      await this.query('ROLLBACK').catch(() => undefined);
    } finally {
      this.depth = depth - 1;
    }
  }

  /** Whether the transaction can still commit, after a statement in it has failed. */
  isAlive(): Promise<boolean> {
    return this.source.dialect.assertTransactionAlive(this.query).then(
      () => true,
      () => false,
    );
  }

  /** Tells those who wait for the connection that it is free. */
  free(): void {
    for (const notify of this.onFree.splice(0)) notify();
  }

  /** TypeORM would broadcast transaction events for a savepoint too, so scopes send their own. */
  private async callSilently(method: TransactionMethod, isolation?: IsolationLevel): Promise<void> {
    const { broadcaster } = this.runner;
    const broadcast = async (event: string, ...args: unknown[]): Promise<void> => {
      if (!event.includes('Transaction'))
        await Reflect.apply(broadcaster.broadcast, broadcaster, [event, ...args]);
    };
    Object.assign(this.runner, {
      broadcaster: Object.assign(Object.create(broadcaster), { broadcast }),
    });
    this.isSendingControl = true;
    try {
      await this.call(method, isolation);
    } finally {
      this.isSendingControl = false;
      Object.assign(this.runner, { broadcaster });
    }
  }
}
