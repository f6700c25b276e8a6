import type { EntityManager, QueryResult } from 'typeorm';
import { type AnyObject, listOf } from '../../values/objects.js';
import type { DriverError } from '../dialects/dialect.js';
import { isFailure } from '../flight.js';
import type { Statement } from '../prepared-statements.js';
import type { SessionTransaction } from '../session.js';
import type { IsolationLevel } from './connection.js';
import { type OutcomeListener, TransactionLevel } from './transaction-level.js';
import type { Transaction } from './transaction.js';

const BEFORE_CHECK: Statement = { text: 'SAVEPOINT serializer_check', values: [], isControl: true };
const UNDO_CHECK: Statement = { text: 'ROLLBACK TO SAVEPOINT serializer_check', values: [] };

interface Queued {
  readonly statement: Statement;
  readonly resolve: (result: QueryResult) => void;
  readonly reject: (error: unknown) => void;
}

/** The statements that wait for the next round trip, and whoever waits for a COMMIT behind them. */
interface Flight {
  readonly queued: Queued[];
  commit?: {
    readonly check?: Statement;
    readonly resolve: (failedWith?: string) => void;
    readonly reject: (error: unknown) => void;
  };
}

/** Runs the statements of one write. Where it can, it sends those that are asked for in one tick together. */
export class WriteTransaction implements SessionTransaction {
  readonly hasFlights: boolean;
  private next?: Flight;

  constructor(
    private readonly transaction: Transaction,
    /** The manager that hooks and subscribers are given. */
    readonly manager: EntityManager,
  ) {
    this.hasFlights = transaction.connection.hasFlights;
  }

  /** The same for all writes in one real transaction. */
  get lockerIds(): Set<unknown> {
    return this.transaction.connection.lockerIds;
  }

  /** The real transaction's isolation level. It is not known if the caller began that. */
  get isolation(): IsolationLevel {
    return this.transaction.isolation;
  }

  get isCommitted(): boolean {
    return this.transaction.state === 'committed';
  }

  /** Whether COMMIT can go with the write's last statements. App code that has used the connection may not be done with it. */
  get canCommitInFlight(): boolean {
    const { transaction } = this;
    const { source, stale } = transaction.connection;
    return (
      this.hasFlights &&
      !transaction.parent &&
      !transaction.hasLent &&
      transaction.isActive &&
      !stale &&
      !source.dataSource.subscribers.some((one) => one.beforeTransactionCommit)
    );
  }

  select(statement: Statement): Promise<AnyObject[]> {
    return this.hasFlights
      ? this.enqueue(statement).then(({ records }) => records as AnyObject[])
      : (this.sendAlone(statement, false) as Promise<AnyObject[]>);
  }

  execute(statement: Statement): Promise<QueryResult> {
    return this.hasFlights
      ? this.enqueue(statement)
      : (this.sendAlone(statement, true) as Promise<QueryResult>);
  }

  /**
   * Sends COMMIT behind the statements that are waiting, and `isCommitted` then tells whether it ran.
   * If `check` fails on purpose, the transaction goes on, and this gives the text that it failed with.
   */
  commitInFlight(check?: Statement): Promise<string | undefined> {
    return new Promise(
      (resolve, reject) => (this.nextFlight().commit = { check, resolve, reject }),
    );
  }

  /** Whether a callback waits for the write's commit. */
  runsCodeAtCommit(): boolean {
    return this.transaction.listeners.some(({ onCommit }) => onCommit);
  }

  /** Registers what to do once the write is stored for good, or undone. */
  onOutcome(listener: Omit<OutcomeListener, 'depth'>): void {
    const { transaction } = this;
    // Inside a hook's own transaction, the listener shares the fate of that one.
    const level = TransactionLevel.current((inner) => inner.isWithin(transaction)) ?? transaction;
    level.addListener({ ...listener, depth: transaction.depth - 1 });
  }

  private enqueue(statement: Statement): Promise<QueryResult> {
    return new Promise((resolve, reject) =>
      this.nextFlight().queued.push({ statement, resolve, reject }),
    );
  }

  private nextFlight(): Flight {
    if (this.next) return this.next;
    const flight: Flight = (this.next = { queued: [] });
    this.inTurn(() => this.send(flight)).catch((error: unknown) => {
      if (this.next === flight) this.next = undefined;
      for (const { reject } of [...flight.queued, ...listOf(flight.commit)]) reject(error);
    });
    return flight;
  }

  private async send(flight: Flight): Promise<void> {
    const { transaction } = this;
    // This waits until all code that can run now has asked for its statements.
    await new Promise((resolve) => process.nextTick(resolve));
    this.next = undefined;
    const { connection } = transaction;
    const { queued, commit } = flight;
    const commits = commit !== undefined && this.canCommitInFlight;
    const statements = queued.map(({ statement }) => statement);
    if (commits && commit.check) statements.push(BEFORE_CHECK, commit.check);
    const outcomes =
      commits || queued.length > 0 ? await connection.sendFlight(statements, commits) : [];

    const ofCommit = outcomes.slice(queued.length);
    const failure = connection.isOutcomeUnknown ? ofCommit.at(-1) : ofCommit.find(isFailure);
    const { driverError } = Object(failure) as { driverError?: DriverError };
    const failedWith = driverError && connection.source.dialect.flights!.failedWith(driverError);
    if (failedWith !== undefined) {
      const [undone] = await connection.sendFlight([UNDO_CHECK]);
      if (isFailure(undone)) throw undone;
    } else if (failure) commit!.reject(failure);
    else if (commits) transaction.close('committed');

    queued.forEach(({ resolve, reject }, at) =>
      isFailure(outcomes[at]) ? reject(outcomes[at]) : resolve(outcomes[at] as QueryResult),
    );
    commit?.resolve(failedWith);
  }

  private sendAlone(statement: Statement, isStructured: boolean): Promise<unknown> {
    return this.inTurn(() => this.transaction.connection.sendAlone(statement, isStructured));
  }

  private async inTurn<T>(send: () => Promise<T>): Promise<T> {
    const { transaction } = this;
    const host = await transaction.takeTurn('own', true);
    if (!host) throw new Error('The write has ended');
    try {
      return await host.useTurnForStatement(() =>
        transaction.failure ? Promise.reject(transaction.failure.error) : send(),
      );
    } finally {
      transaction.markBusy();
    }
  }
}
