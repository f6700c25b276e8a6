import { logFailure } from '../../errors.js';
import { Ambient } from './ambient.js';
import type { Connection } from './connection.js';
import { Mutex } from './mutex.js';

/** How long a transaction that the app began by hand may idle before others run inside it. */
const UNTRACKED_PATIENCE_MS = 1000;
/** How long any nested transaction may idle while others wait for the connection. */
const PATIENCE_MS = 10_000;

/** Why a turn is wanted: for a borrower's read or write, or by the code that began the level. */
export type Purpose = 'read' | 'write' | 'own';

/** What to do once it is known whether some work is stored for good. */
export interface OutcomeListener {
  readonly onCommit?: () => unknown;
  readonly onRollback?: () => unknown;
  /** The depth of the transaction that the work is part of by now. */
  depth: number;
}

/** The levels that the running code is inside. `null` marks `outsideTransaction`. */
export const ambientLevels = new Ambient<TransactionLevel | null>();

/**
 * A stretch of work on a connection, such as a transaction or one statement. Levels nest as
 * savepoints do: one thing at a time runs in a level, and a nested level keeps that turn until it
 * ends. So nothing gets into a transaction that it does not belong to.
 */
export class TransactionLevel {
  /** A `merged` level has ended, and its work is now part of its parent's. */
  state: 'pending' | 'open' | 'merged' | 'committed' | 'rolled-back' = 'open';
  /** Why the level can no longer commit, if it cannot. */
  failure?: { readonly error: unknown };
  /** Whether it was rolled back for idling, in which case the rest of its work fails too. */
  isAbandoned = false;
  /** Whether the code that runs inside it can be told from other code. */
  isTracked = true;
  listeners: OutcomeListener[] = [];
  /** Whether the app's code has asked for its connection. */
  hasLent = false;
  protected nested?: TransactionLevel;
  /** Whether writes that belong to the parent had to run inside it. */
  protected hasGuestWrites = false;
  protected readonly turns = new Mutex<Purpose>(() => this.checkNested());
  private idleSince = Date.now();

  constructor(
    readonly connection: Connection,
    public parent: TransactionLevel | undefined,
    /** Whether query runners that are created inside it use its connection. */
    readonly lends: boolean,
  ) {}

  /** The innermost unfinished level around the running code that passes a test. */
  static current(test: (level: TransactionLevel) => boolean): TransactionLevel | undefined {
    for (const entered of ambientLevels.values) {
      for (let level = entered ?? undefined; level; level = level.parent) {
        if ((level.isActive || level.isAbandoned) && test(level)) return level;
      }
    }
    return undefined;
  }

  get isActive(): boolean {
    return this.state === 'open' || this.state === 'pending';
  }

  isWithin(other: TransactionLevel): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }

  /** Runs code as part of this level. */
  enter<T>(work: () => T | Promise<T>): Promise<T> {
    return ambientLevels.run([this, ...ambientLevels.values], work);
  }

  /**
   * Waits for the turn here or, if this level has ended, in the nearest one around it. It gives
   * the level whose turn the caller now has, or nothing if no level is left to run in.
   */
  async takeTurn(purpose: Purpose, onlyLending: boolean): Promise<TransactionLevel | undefined> {
    if (onlyLending && !this.lends) return undefined;
    if (purpose !== 'own') this.markLent();
    if (this.state === 'pending') await this.begin();
    while (this.state === 'open') {
      const taken = this.turns.take(purpose);
      if (taken === true || (await taken)) return this;
      // The nested transaction has stalled, perhaps because it awaits this very caller.
      const host = this.nested;
      if (!host) continue;
      host.hasGuestWrites ||= purpose === 'write';
      return host.takeTurn(purpose, onlyLending);
    }
    if (this.isAbandoned) throw this.failure!.error;
    return this.parent?.takeTurn(purpose, onlyLending);
  }

  private markLent(): void {
    this.hasLent = true;
    this.parent?.markLent();
  }

  /** Runs work that has this level's turn, and then passes the turn on. */
  async useTurn<T>(work: (inner: TransactionLevel) => Promise<T>): Promise<T> {
    // A query subscriber may run statements of its own while the turn is held.
    const inner = new TransactionLevel(this.connection, this, this.lends);
    try {
      return await inner.enter(() => work(inner));
    } finally {
      if (inner.turns.isTaken) await inner.takeTurn('own', false);
      inner.close('merged');
      this.connection.idleSince = Date.now();
      this.turns.pass();
    }
  }

  /** The same for a statement of the library's own, during which only subscribers run the app's code. */
  async useTurnForStatement<T>(send: () => Promise<T>): Promise<T> {
    if (this.connection.source.dataSource.subscribers.length > 0) return this.useTurn(send);
    try {
      return await send();
    } finally {
      this.connection.idleSince = Date.now();
      this.turns.pass();
    }
  }

  /** Notes that the level's own code is still at work. */
  markBusy(): void {
    this.idleSince = Date.now();
    this.parent?.markBusy();
  }

  /** Calls a listener when this level's work is stored for good, or is undone. */
  addListener(listener: OutcomeListener): void {
    if (this.isActive) this.listeners.push(listener);
    else if (this.state === 'merged' && this.parent) this.parent.addListener(listener);
    else void notify([listener], this.state !== 'rolled-back');
  }

  /** Ends the level. Those who wait for its turn go on to the level around it. */
  close(state: 'merged' | 'committed' | 'rolled-back'): void {
    this.state = state;
    for (const waiter of [...this.turns.waiters]) this.turns.wake(waiter, false);
    if (state !== 'merged') return;
    for (const listener of this.listeners.splice(0)) this.parent?.addListener(listener);
  }

  /** Opens a pending level. */
  async begin(): Promise<void> {}

  /** Rolls back a level that has idled too long. */
  async abandon(): Promise<void> {}

  /** Makes a level that has this one's turn its nested level, or with none passes the turn on. */
  setNested(nested: TransactionLevel | undefined): void {
    this.nested = nested;
    if (!nested) this.turns.pass();
  }

  private get isRunningStatement(): boolean {
    return this.nested ? this.nested.isRunningStatement : this.turns.isTaken;
  }

  /** Breaks a wait that might never end, since a nested transaction may be awaiting a waiter. */
  private checkNested(): void {
    const { nested, turns } = this;
    if (!nested || nested.isAbandoned || nested.isRunningStatement) return;
    const idle = Date.now() - nested.idleSince;
    const guest = turns.waiters.find(({ purpose }) => purpose !== 'own');
    if (idle >= PATIENCE_MS && turns.waiters.some(({ purpose }) => purpose === 'own'))
      void nested.abandon();
    else if (guest && idle >= (nested.isTracked ? PATIENCE_MS : UNTRACKED_PATIENCE_MS))
      turns.wake(guest, false);
  }
}

/** Calls listeners in order. Their errors are logged, since the outcome can no longer change. */
export async function notify(
  listeners: readonly OutcomeListener[],
  committed: boolean,
): Promise<void> {
  for (const { onCommit, onRollback } of listeners) {
    await logFailure(
      committed ? 'An afterCommit callback' : 'Undoing an upload',
      committed ? onCommit : onRollback,
    );
  }
}

/** Runs a callback after the commit of the write that the running code is in, or else at once. */
export function afterCurrentCommit(onCommit: () => unknown): void {
  const level = TransactionLevel.current(({ lends }) => lends);
  const listener = { onCommit, depth: 0 };
  if (level) level.addListener(listener);
  else void notify([listener], true);
}
