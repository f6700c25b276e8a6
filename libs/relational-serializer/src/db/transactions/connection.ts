import type { EntityManager, QueryRunner } from 'typeorm';
import { logError, logFailure, OutcomeUnknown } from '../../errors.js';
import { setTransactionDepth, transactionDepthOf } from '../../internals/typeorm.js';
import { extend } from '../../values/objects.js';
import { isUnanswered } from '../database-error.js';
import {
  type FlightSource,
  isControlStatement,
  isFailure,
  type Outcome,
  sendFlight,
  sendThroughTypeOrm,
  StatementSkipped,
  takesFlights,
  withoutServersName,
} from '../flight.js';
import { StaleStatement, type Statement } from '../prepared-statements.js';

/** The methods of a query runner that begin and end its transactions. */
export type TransactionMethod = 'startTransaction' | 'commitTransaction' | 'rollbackTransaction';

/** An isolation level, as TypeORM spells it. */
export type IsolationLevel = Parameters<QueryRunner['startTransaction']>[0];

/** A query runner's broadcaster of subscriber events. */
export type Broadcaster = QueryRunner['broadcaster'];

/** The data source that a connection comes from. */
export interface ConnectionSource extends FlightSource {
  /** Whether everyone uses one query runner, as on SQLite. */
  readonly hasSharedRunner: boolean;
  /** How many connections can be in use at once. */
  readonly poolSize: number;
  /** A query runner from TypeORM itself, which joins no write. */
  createPlainRunner(): QueryRunner;
}

/** What the hooks and subscribers of a connection's writes are given. */
export interface ShownToApp {
  readonly manager: EntityManager;
  readonly runner: Pick<QueryRunner, 'broadcaster'>;
}

const COMMIT: Statement = { text: 'COMMIT', values: [], isControl: true };

/** One database connection while writes use it. It runs what it is told; levels decide when. */
export class Connection {
  /** Set by its first write. */
  shown?: ShownToApp;
  /** When a statement last finished. */
  idleSince = Date.now();
  /** Whether a level is beginning or ending its transaction right now. */
  isSendingControl = false;
  /** Called once the connection is free for other work. */
  readonly onFree: (() => void)[] = [];
  /** Why the connection was closed, if it was. The server then rolls back what is open. */
  lost?: { readonly error: unknown };
  /** Whether it was lost while it waited for the answer to a COMMIT. */
  isOutcomeUnknown = false;
  /** The ids under which its writes have locked rows. Once rolled back, they are no rivals. */
  readonly lockerIds = new Set<unknown>();
  /** Whether its statements can share round trips. */
  readonly hasFlights: boolean;
  /** Why the whole transaction has to start again, if a prepared statement was out of date. */
  stale?: StaleStatement;
  /** The BEGIN that waits to go with the first statement. */
  private unsentBegin?: Statement;
  private readonly send: (text: string, ...rest: unknown[]) => Promise<unknown>;
  private readonly methods: Pick<QueryRunner, TransactionMethod>;

  constructor(
    readonly source: ConnectionSource,
    readonly runner: QueryRunner,
    /** Whether the library began its transaction, and so can start that again. */
    private readonly isOwn = false,
    /** Whether statements that have a name are prepared. */
    private readonly prepares = false,
  ) {
    // Taken now, since the methods of a caller's runner are about to be wrapped.
    const { query, startTransaction, commitTransaction, rollbackTransaction } = runner;
    this.send = query.bind(runner) as Connection['send'];
    this.methods = { startTransaction, commitTransaction, rollbackTransaction };
    this.hasFlights = takesFlights(source, query);
  }

  /** 0 outside a transaction, 1 inside one, and one more for each savepoint. */
  get depth(): number {
    return transactionDepthOf(this.runner);
  }

  set depth(depth: number) {
    setTransactionDepth(this.runner, depth);
  }

  /** Runs a statement. One that gets no answer may still be running, so the connection is closed. */
  readonly query = async (text: string, ...rest: unknown[]): Promise<unknown> => {
    if (this.lost) throw this.lost.error;
    if (this.unsentBegin) await this.sendBegin();
    try {
      return await this.send(text, ...rest);
    } catch (error) {
      await this.noteFailure(error);
      throw error;
    }
  };

  /** Runs one of the library's own statements, where those go one at a time. */
  sendAlone(statement: Statement, isStructured: boolean): Promise<unknown> {
    const send = (values: unknown[]): Promise<unknown> =>
      this.query(statement.text, values, isStructured);
    if (this.lost) return send([]);
    const sent = this.prepares ? statement : withoutServersName(this.source, statement);
    return sendThroughTypeOrm(this.source, this.runner, sent, send).catch((error: unknown) => {
      if (error instanceof StaleStatement) this.stale = error;
      throw error;
    });
  }

  /** Runs statements in one round trip, and with `commits` the COMMIT after them. That one's outcome is the last. */
  async sendFlight(given: readonly Statement[], commits = false): Promise<Outcome[]> {
    if (this.lost) throw this.lost.error;
    const { unsentBegin } = this;
    const statements = this.prepares
      ? [...given]
      : given.map((statement) => extend(statement, { name: undefined }) as Statement);
    if (unsentBegin) statements.unshift(unsentBegin);
    if (commits) statements.push(COMMIT);
    const outcomes = await sendFlight(
      this.source,
      this.runner,
      statements,
      ({ text, values }) => this.send(text, values, true) as Promise<Outcome>,
    );
    const failure = outcomes.find(isFailure);
    if (failure instanceof StaleStatement) this.stale = failure;
    const last = outcomes[outcomes.length - 1];
    if (commits && !isFailure(last)) {
      // The server answers the COMMIT of a transaction that has failed by rolling it back.
      if ((last.raw as { command?: string }).command === 'ROLLBACK')
        outcomes[outcomes.length - 1] = new StatementSkipped();
      else this.depth = 0;
    } else if (failure) {
      await this.noteFailure(failure);
      if (commits && this.lost) outcomes[outcomes.length - 1] = this.outcomeUnknown(failure);
    }
    if (!unsentBegin) return outcomes;
    const begun = outcomes.shift()!;
    if (isFailure(begun)) throw begun;
    this.unsentBegin = undefined;
    return outcomes;
  }

  /** The driver's own connection, for code that goes round TypeORM. */
  async connect(): Promise<unknown> {
    if (this.unsentBegin) await this.sendBegin();
    return this.runner.connect();
  }

  /** Calls one of the runner's own transaction methods, with its events. */
  async call(method: TransactionMethod, isolation?: IsolationLevel): Promise<void> {
    const { depth } = this;
    if (this.lost && method !== 'rollbackTransaction') throw this.lost.error;
    if (this.unsentBegin && !this.lost) {
      if (method === 'startTransaction') await this.sendBegin();
      else return void ([this.unsentBegin, this.depth] = [undefined, 0]);
    }
    try {
      if (!this.lost) return await this.methods[method].call(this.runner, isolation);
    } catch (error) {
      // A subscriber's own statement may fail inside the method too.
      const { query } = Object(error) as { query?: string };
      if (!isControlStatement(query ?? '') || !isUnanswered(this.source, error)) throw error;
      await this.destroy(error);
      if (query === 'COMMIT') throw this.outcomeUnknown(error);
      if (method !== 'rollbackTransaction') throw error;
    }
    // Closing the connection has rolled everything back.
    this.depth = Math.max(depth - 1, 0);
  }

  /** Has BEGIN wait for the first statement, and says whether it can. */
  putsOffBegin(isolation: IsolationLevel): boolean {
    if (this.depth > 0 || !this.isOwn || !this.hasFlights) return false;
    const text = this.source.dialect.beginStatement!(isolation);
    this.unsentBegin = { text, values: [], isControl: true };
    this.depth = 1;
    return true;
  }

  /** Begins a transaction, or inside one a savepoint. */
  async begin(isolation: IsolationLevel): Promise<void> {
    if (this.putsOffBegin(isolation)) return;
    const { depth } = this;
    const { beginStatement } = this.source.dialect;
    try {
      await this.control(depth + 1, () =>
        depth === 0 && beginStatement
          ? this.query(beginStatement(isolation))
          : this.call('startTransaction', isolation),
      );
    } catch (error) {
      if (isUnanswered(this.source, error)) await this.destroy(error);
      // Setting the isolation level may fail after BEGIN has succeeded.
      else if (depth === 0 && !beginStatement) await this.leaveTransaction();
      this.depth = depth;
      throw error;
    }
  }

  /** Commits the innermost transaction or savepoint. */
  commit(): Promise<void> {
    return this.control(this.depth - 1, () => this.call('commitTransaction'));
  }

  /** Rolls back the innermost transaction or savepoint. It throws if a savepoint is gone. */
  async rollBack(): Promise<void> {
    const { depth } = this;
    try {
      await this.control(depth - 1, () => this.call('rollbackTransaction'));
      if (this.lost) throw this.lost.error;
    } catch (error) {
      if (depth > 1) throw error;
      await this.leaveTransaction();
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

  private async sendBegin(): Promise<void> {
    await this.sendFlight([]);
  }

  private async noteFailure(error: unknown): Promise<void> {
    if (this.depth > 0 && isUnanswered(this.source, error)) await this.destroy(error);
  }

  /** Sees to it that the connection goes back to the pool outside a transaction, or not at all. */
  private async leaveTransaction(): Promise<void> {
    await this.query('ROLLBACK').catch((error: unknown) => this.destroy(error));
  }

  private async destroy(error: unknown): Promise<void> {
    const { connections } = this.source.dialect;
    if (this.lost || !connections) return;
    this.lost = { error };
    // A runner releases itself once its driver has reported the loss.
    if (this.runner.isReleased) return;
    const connection: unknown = await this.runner.connect().catch(() => undefined);
    // A polite goodbye may get no answer either, so it is not awaited.
    if (connection) void logFailure('Closing a connection', () => connections.destroy(connection));
  }

  private outcomeUnknown(cause: unknown): OutcomeUnknown {
    this.isOutcomeUnknown = true;
    logError('A COMMIT got no answer, so its write may or may not be stored', cause);
    return new OutcomeUnknown(cause);
  }

  /**
   * Sends a statement that changes the depth. Levels send the transaction events themselves, and a
   * savepoint sends no event at all. `afterQuery` waits until the new depth is known, so that its
   * subscribers can neither end the transaction nor make a commit look like a failure.
   */
  private async control(newDepth: number, send: () => Promise<unknown>): Promise<void> {
    const { isSendingControl } = this;
    const isSavepoint = Math.min(this.depth, newDepth) > 0;
    const unmute = this.source.dataSource.subscribers.length > 0 && this.mute(isSavepoint);
    this.isSendingControl = true;
    try {
      await send();
      this.depth = newDepth;
    } finally {
      this.isSendingControl = isSendingControl;
      if (unmute) await unmute();
    }
  }

  /** Holds the runner's events back. It gives the function that ends this, and sends those that waited. */
  private mute(isSavepoint: boolean): () => Promise<void> {
    const { runner } = this;
    const { broadcaster } = runner;
    const broadcast = (...args: unknown[]): Promise<void> =>
      Reflect.apply(broadcaster.broadcast, broadcaster, args) as Promise<void>;
    const afterQueries: unknown[][] = [];
    const muted: unknown = Object.assign(Object.create(broadcaster), {
      broadcast: async (event: string, ...args: unknown[]) => {
        if (!isSavepoint && !event.includes('Transaction')) await broadcast(event, ...args);
      },
      broadcastAfterQueryEvent: (_result: unknown, ...args: unknown[]) =>
        isSavepoint || afterQueries.push(args),
    });
    Object.assign(runner, { broadcaster: muted });
    return async () => {
      Object.assign(runner, { broadcaster });
      for (const args of afterQueries)
        await logFailure('An afterQuery subscriber', () => broadcast('AfterQuery', ...args));
    };
  }
}
