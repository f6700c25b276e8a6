import { setImmediate as nextMacrotask } from 'node:timers/promises';
import { logFailure } from '../../errors.js';
import type { Broadcaster, Connection, IsolationLevel, ShownToApp } from './connection.js';
import { notify, TransactionLevel } from './transaction-level.js';

/** How long a transaction stays open for work that nobody awaited and that keeps going. */
const UNAWAITED_WORK_MS = 1000;

const IDLE_TRANSACTION =
  'A transaction that began during a write was left open and idle, so it was rolled back. ' +
  'Await it, or run it in outsideTransaction()';
const LOST_WRITES =
  'A transaction was rolled back with writes in it that came from outside it. ' +
  "While a query runner's transaction is open, write through that runner's manager";

/** A transaction or a savepoint. It takes the connection only when it is first used. */
export class Transaction extends TransactionLevel {
  /** Whether every level around it had ended before it began, so that it needs another connection. */
  isDetached = false;
  /** The connection's depth inside it. It is 1 for a real transaction. */
  depth = 0;
  private beginning?: Promise<void>;

  constructor(
    connection: Connection,
    parent: TransactionLevel | undefined,
    private readonly options: {
      /** Whose runner sends the events of a real transaction. The default is the connection's. */
      readonly shownTo?: Pick<ShownToApp, 'runner'>;
      readonly isolation?: IsolationLevel;
      /** Whether it may be nested in a transaction of the caller's own. */
      readonly mayJoinCaller?: boolean;
    },
  ) {
    super(connection, parent, true);
    this.state = 'pending';
  }

  /** The isolation level of the real transaction around it, if the library began that. */
  get isolation(): IsolationLevel {
    if (this.depth === 1) return this.options.isolation;
    let above = this.parent;
    while (above && !(above instanceof Transaction)) above = above.parent;
    return above?.isolation;
  }

  override begin(): Promise<void> {
    return (this.beginning ??= this.open());
  }

  /** Commits. If this throws, the transaction still has to be rolled back. */
  async commit(): Promise<void> {
    if (this.connection.stale) throw this.connection.stale;
    await this.beginning;
    if (this.state === 'pending') return this.close('merged');
    await this.awaitUnawaitedWork();
    if (this.depth === 1 && !this.failure && this.hasSubscribers) {
      await this.broadcast('BeforeTransactionCommit');
      await this.awaitUnawaitedWork();
    }
    await this.withOwnTurn(async () => {
      if (this.failure) throw this.failure.error;
      await this.connection.commit();
      for (const listener of this.listeners) listener.depth = this.depth - 1;
      this.end(this.depth === 1 ? 'committed' : 'merged');
    });
    if (this.isAbandoned) throw this.failure!.error;
  }

  /** Rolls back. It never throws, since its own error would hide the cause. */
  async rollBack(cause?: unknown): Promise<void> {
    await this.beginning?.catch(() => undefined);
    if (this.state === 'pending') return this.close('rolled-back');
    if (this.state !== 'open') return;
    if (this.connection.isOutcomeUnknown) {
      // The work may be stored, so nobody is told that it is or that it is not.
      this.listeners = [];
      return this.undo(cause);
    }
    await this.awaitUnawaitedWork();
    if (this.depth === 1) {
      await logFailure('A beforeTransactionRollback subscriber', () =>
        this.broadcast('BeforeTransactionRollback'),
      );
    }
    await this.undo(cause);
  }

  override async abandon(): Promise<void> {
    this.failure = { error: new Error(IDLE_TRANSACTION) };
    this.isAbandoned = true;
    await this.nested?.abandon();
    await this.undo(this.failure.error);
  }

  /** Tells subscribers that a real transaction has ended. */
  async broadcastEnd(): Promise<void> {
    if (this.depth !== 1 || this.connection.isOutcomeUnknown || !this.hasSubscribers) return;
    const event =
      this.state === 'committed' ? 'AfterTransactionCommit' : 'AfterTransactionRollback';
    await logFailure(`A subscriber to ${event}`, () => this.broadcaster.broadcast(event));
  }

  /** Calls the listeners of a transaction that has committed or rolled back. */
  notifyListeners(): Promise<void> {
    return notify(this.listeners.splice(0), this.state === 'committed');
  }

  private get broadcaster(): Broadcaster {
    return (this.options.shownTo ?? this.connection.shown!).runner.broadcaster;
  }

  private get hasSubscribers(): boolean {
    return this.connection.source.dataSource.subscribers.length > 0;
  }

  private async open(): Promise<void> {
    const { connection, options } = this;
    if (this.parent) {
      const host = await this.parent.takeTurn('write', !options.mayJoinCaller);
      this.isDetached = !host;
      if (!host) return this.close('merged');
      (this.parent = host).setNested(this);
    }
    this.state = 'open';
    this.markBusy();
    try {
      if (this.parent?.failure) throw this.parent.failure.error;
      if (connection.depth === 0 && this.hasSubscribers)
        await this.broadcast('BeforeTransactionStart');
      if (this.turns.isTaken || !connection.putsOffBegin(options.isolation))
        await this.withOwnTurn(() => connection.begin(options.isolation));
    } catch (error) {
      this.failure = { error };
      this.end('rolled-back');
      throw error;
    }
    this.depth = connection.depth;
    if (this.depth === 1 && this.hasSubscribers) await this.broadcast('AfterTransactionStart');
  }

  private async undo(cause: unknown): Promise<void> {
    await this.withOwnTurn(async () => {
      const { parent } = this;
      // The server has ended the whole transaction if the savepoint is gone, as after a deadlock.
      await this.connection.rollBack().catch((error: unknown) => {
        parent!.failure ??= this.failure ?? { error: cause ?? error };
      });
      if (this.hasGuestWrites) parent!.failure ??= { error: new Error(LOST_WRITES) };
      this.end('rolled-back');
    });
  }

  private end(state: 'merged' | 'committed' | 'rolled-back'): void {
    this.close(state);
    this.parent?.setNested(undefined);
  }

  private async withOwnTurn(work: () => Promise<void>): Promise<void> {
    const taken = this.state === 'open' && this.turns.take('own');
    if (taken === true || (await taken)) await this.useTurnForStatement(work);
  }

  /** Lets statements that a callback started, and did not await, finish inside the transaction. */
  private async awaitUnawaitedWork(): Promise<void> {
    const deadline = Date.now() + UNAWAITED_WORK_MS;
    do {
      if (this.turns.isTaken) await this.withOwnTurn(async () => undefined);
      await nextMacrotask();
    } while (this.state === 'open' && this.turns.isTaken && Date.now() < deadline);
  }

  private async broadcast(
    event:
      | 'BeforeTransactionStart'
      | 'AfterTransactionStart'
      | 'BeforeTransactionCommit'
      | 'BeforeTransactionRollback',
  ): Promise<void> {
    if (!this.hasSubscribers) return;
    await this.enter(() => this.broadcaster.broadcast(event));
  }
}

/**
 * Runs what follows a transaction while its connection is still checked out. The work borrows that
 * connection, since the pool may have no other.
 */
export async function lendWithoutTransaction(
  connection: Connection,
  work: () => Promise<void>,
): Promise<void> {
  if (connection.source.hasSharedRunner || connection.lost) return work();
  const level = new TransactionLevel(connection, undefined, true);
  try {
    await level.enter(work);
  } finally {
    await level.takeTurn('own', true);
    level.close('committed');
    connection.free();
  }
}
