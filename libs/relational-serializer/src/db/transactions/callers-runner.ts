import { setImmediate as nextMacrotask } from 'node:timers/promises';
import type { EntityManager, QueryRunner } from 'typeorm';
import { replaceMethod } from '../../internals/typeorm.js';
import { noteOf, noteOn, partition } from '../../values/objects.js';
import { isControlStatement } from '../flight.js';
import { BorrowedRunner } from './borrowed-runner.js';
import { purposeOf, type QueryArguments, runBorrowedStatement } from './borrowed-statement.js';
import {
  Connection,
  type ConnectionSource,
  type IsolationLevel,
  type TransactionMethod,
} from './connection.js';
import { notify, TransactionLevel } from './transaction-level.js';

const METHODS: TransactionMethod[] = [
  'startTransaction',
  'commitTransaction',
  'rollbackTransaction',
];

const WRAPPER = Symbol('wrapper');

/**
 * A query runner that the app passed to a write. Until its transaction ends, its methods are
 * wrapped: the app's own statements wait for a write to finish, and `afterCommit` callbacks wait
 * for the app's commit.
 */
export class CallersRunner {
  /** The manager that hooks get. Once the transaction has ended it no longer uses the runner. */
  readonly hooksManager: EntityManager;
  /** The level that the app's own statements run in. */
  private readonly root: TransactionLevel;
  /** Takes the calls that hooks and subscribers make on the runner. */
  private readonly borrowed: BorrowedRunner;
  private readonly restore: (() => void)[] = [];
  private writes = 0;
  private hasFailedStatement = false;

  private constructor(readonly connection: Connection) {
    const { runner } = connection;
    this.root = new TransactionLevel(connection, undefined, false);
    this.borrowed = new BorrowedRunner(this.root, true);
    const inWrite = this.borrowed.runner;
    this.replace(runner, 'query', (...args: QueryArguments) => {
      if (connection.isSendingControl && isControlStatement(args[0]))
        return connection.query(...args);
      return this.level.lends ? Reflect.apply(inWrite.query, inWrite, args) : this.query(args);
    });
    for (const method of METHODS) {
      this.replace(runner, method, (isolation?: IsolationLevel) =>
        this.level.lends ? inWrite[method](isolation) : this.control(method, isolation),
      );
    }
    const { dataSource } = connection.source;
    const runnerNow = (): QueryRunner | undefined => (this.root.isActive ? runner : undefined);
    this.hooksManager = Object.defineProperties(dataSource.createEntityManager(), {
      queryRunner: { get: runnerNow },
      transaction: {
        value: (...args: Parameters<EntityManager['transaction']>) =>
          (runnerNow()?.manager ?? dataSource.manager).transaction(...args),
      },
    });
    const { manager } = runner;
    const { transaction } = manager;
    this.replace(manager, 'transaction', (...args: unknown[]) =>
      this.level.lends
        ? this.borrowed.transaction(args)
        : Reflect.apply(transaction, manager, args),
    );
  }

  static of(source: ConnectionSource, runner: QueryRunner): CallersRunner {
    const known = noteOf<CallersRunner>(runner, WRAPPER);
    // A runner that is derived from another inherits that one's note.
    if (known?.connection.runner === runner) return known;
    const wrapper = new CallersRunner(new Connection(source, runner));
    noteOn(runner, WRAPPER, wrapper);
    return wrapper;
  }

  /** Runs a write, which is given the level to nest its transaction in. */
  async write<T>(work: (parent: TransactionLevel) => Promise<T>): Promise<T> {
    this.writes++;
    try {
      return await work(this.level);
    } finally {
      this.writes--;
      if (this.writes === 0 && this.connection.depth === 0) this.unwrap();
    }
  }

  private get level(): TransactionLevel {
    return this.borrowed.level;
  }

  private async query(args: QueryArguments): Promise<unknown> {
    const { connection } = this;

    const host = await this.level.takeTurn(purposeOf(args[0]), false);
    try {
      return await (host ? runBorrowedStatement(host, args, false) : connection.query(...args));
    } catch (error) {
      this.hasFailedStatement = true;
      throw error;
    }
  }

  /** Begins or ends a transaction of the app's, and calls the listeners that waited for that. */
  private async control(method: TransactionMethod, isolation: IsolationLevel): Promise<void> {
    const { connection, root } = this;
    const host = await this.level.takeTurn('own', false);
    if (!host) return connection.call(method, isolation);
    const { depth } = connection;
    const { failure } = root;
    let commits = method === 'commitTransaction';
    try {
      await host.useTurn(async () => {
        if (failure && method !== 'rollbackTransaction') throw failure.error;
        // COMMIT reports no error when the server has already given the transaction up.
        if (commits && depth === 1 && this.hasFailedStatement && root.listeners.length > 0) {
          commits = await connection.isAlive();
        }
        await connection.call(method, isolation).finally(() => {
          if (connection.depth < depth) root.failure = undefined;
        });
      });
    } finally {
      if (connection.isOutcomeUnknown) root.listeners = [];
      if (connection.depth < depth) await this.afterEnd(depth, commits);
    }
  }

  private async afterEnd(depth: number, committed: boolean): Promise<void> {
    const { root, connection } = this;
    const [ended, others] = partition(root.listeners, (listener) => listener.depth >= depth);
    if (depth > 1 && committed) {
      for (const listener of ended) listener.depth = depth - 1;
      return;
    }
    root.listeners = others;
    if (depth > 1) return notify(ended, false);
    this.unwrap();
    if (ended.length === 0) return;
    const notified = notify(ended, committed);
    if (connection.source.hasSharedRunner) return notified;
    // The listeners may need a connection, so they are awaited only once this one is back in the pool.
    const { runner } = connection;
    const release = runner.release.bind(runner);
    runner.release = () => release().then(() => notified);
    await Promise.race([notified, nextMacrotask()]);
  }

  private unwrap(): void {
    if (this.restore.length === 0) return;
    for (const restore of this.restore.splice(0)) restore();
    noteOn(this.connection.runner, WRAPPER, undefined);
    this.root.close('rolled-back');
    this.connection.free();
  }

  private replace(target: object, name: string, replacement: unknown): void {
    this.restore.push(replaceMethod(target, name, replacement));
  }
}
