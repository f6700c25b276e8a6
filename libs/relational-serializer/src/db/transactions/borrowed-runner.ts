import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type EntityManager,
  type QueryRunner,
  QueryRunnerAlreadyReleasedError,
  TransactionNotStartedError,
} from 'typeorm';
import { newBroadcaster } from '../../internals/typeorm.js';
import { noteOf, noteOn } from '../../values/objects.js';
import { BORROWER } from '../session.js';
import { purposeOf, type QueryArguments, runBorrowedStatement } from './borrowed-statement.js';
import type { Broadcaster, IsolationLevel, TransactionMethod } from './connection.js';
import { ambientLevels, TransactionLevel } from './transaction-level.js';
import { Transaction } from './transaction.js';

/** How long a transaction waits for another on the runner that everyone shares. */
const SHARED_RUNNER_PATIENCE_MS = 5000;
/** Statements that begin or end a transaction, which would otherwise end the write's. */
const TRANSACTION_STATEMENTS: [RegExp, TransactionMethod][] = [
  [
    /^\s*(START\s+TRANSACTION\b[\w\s,]*|BEGIN(\s+(TRANSACTION|WORK|DEFERRED|IMMEDIATE|EXCLUSIVE|ISOLATION)\b[\w\s,]*)?)[\s;]*$/i,
    'startTransaction',
  ],
  [/^\s*(COMMIT|END)(\s+(TRANSACTION|WORK))?[\s;]*$/i, 'commitTransaction'],
  [/^\s*ROLLBACK(\s+(TRANSACTION|WORK))?[\s;]*$/i, 'rollbackTransaction'],
];

/** One getter for all managers, so that they share their shape. */
const RUNNER_NOW = {
  get(this: EntityManager): QueryRunner | undefined {
    return noteOf<BorrowedRunner>(this, BORROWER)!.runnerNow;
  },
};

/** A transaction that a borrower has begun. */
interface Begun {
  readonly transaction: Transaction;
  readonly isolation: IsolationLevel;
  /** Set once it has been opened, as a savepoint or on another connection. */
  opened?: Promise<void>;
}

/**
 * A query runner for code that runs during a write. It uses the write's connection for as long as
 * the write lasts, and one of its own afterwards. It can end only the transactions that it began.
 */
export class BorrowedRunner {
  readonly manager: EntityManager;
  private made?: QueryRunner;
  private readonly begun: Begun[] = [];
  private plain?: QueryRunner;

  constructor(
    private readonly home: TransactionLevel,
    /** Whether it stands for the write's own runner, which is in a transaction and never released. */
    private readonly isWritesOwn = false,
  ) {
    const manager = (this.manager = home.connection.source.dataSource.createEntityManager());
    manager.transaction = (...args: unknown[]) => this.transaction(args) as Promise<never>;
    if (isWritesOwn)
      Object.defineProperty(noteOn(manager, BORROWER, this), 'queryRunner', RUNNER_NOW);
    else Object.assign(manager, { queryRunner: this.runner });
  }

  /** It is made on first use, since that is slow and most writes call no code that asks for it. */
  get runner(): QueryRunner {
    if (this.made) return this.made;
    const { connection } = this.home;
    // Inherited members, such as `data` and `getTable`, are those of the real runner.
    const runner = (this.made = Object.create(connection.runner) as QueryRunner);
    Object.defineProperty(runner, 'isTransactionActive', {
      get: () => this.begun.length > 0 || (this.isWritesOwn && this.isInWrite),
    });
    Object.assign(runner, {
      isReleased: false,
      manager: this.manager,
      broadcaster: this.createBroadcaster(),
      connect: () => (this.isLent ? connection.connect() : this.plainRunner().connect()),
      query: (...args: QueryArguments) => this.query(args),
      stream: (...args: Parameters<QueryRunner['stream']>) => this.stream(...args),
      startTransaction: async (isolation?: IsolationLevel) => void this.start(isolation),
      commitTransaction: () => this.finish('commitTransaction'),
      rollbackTransaction: () => this.finish('rollbackTransaction'),
      release: () => this.release(),
    });
    return noteOn(runner, BORROWER, this);
  }

  /** The runner of the write's own manager. With none, a manager takes one for each operation, so late operations cannot mix. */
  get runnerNow(): QueryRunner | undefined {
    return this.isLent || this.begun.length > 0 ? this.runner : undefined;
  }

  static of(runner: QueryRunner | undefined): BorrowedRunner | undefined {
    return runner && noteOf<BorrowedRunner>(runner, BORROWER);
  }

  /** Where its next statement goes: into its own transaction, or one that the code is inside. */
  get level(): TransactionLevel {
    const own = this.begun.at(-1)?.transaction ?? this.home;
    const ambient = TransactionLevel.current(({ connection }) => connection === own.connection);
    const prefersAmbient =
      ambient && (ambient.isWithin(own) || (!own.isActive && this.begun.length === 0));
    return prefersAmbient ? ambient : own;
  }

  /** Opens its transactions, and gives the other connection's runner if they had to go there. */
  async detachedRunner(): Promise<QueryRunner | undefined> {
    for (const begun of [...this.begun]) await (begun.opened ??= this.open(begun));
    return this.begun[0]?.transaction.isDetached ? this.plain : undefined;
  }

  /** `EntityManager.transaction`. Each call gets a runner of its own, so that calls can overlap. */
  async transaction(args: unknown[]): Promise<unknown> {
    const { transaction } = Object.getPrototypeOf(this.runner.manager) as EntityManager;
    const detached = await this.detachedRunner();
    const work = args.find((argument) => typeof argument === 'function');
    if (detached || typeof work !== 'function')
      return Reflect.apply(transaction, this.runner.manager, args);
    const inner = new BorrowedRunner(this.level);
    const tracked = (manager: EntityManager): Promise<unknown> => {
      const level = inner.begun[0].transaction;
      level.isTracked = true;
      return level.enter(() => work(manager));
    };
    try {
      return await Reflect.apply(
        transaction,
        inner.runner.manager,
        args.map((argument) => (argument === work ? tracked : argument)),
      );
    } finally {
      await inner.release();
    }
  }

  private get isLent(): boolean {
    for (let level: TransactionLevel | undefined = this.level; level?.lends; level = level.parent) {
      if (level.state === 'open') return true;
    }
    return false;
  }

  private get isInWrite(): boolean {
    const { home } = this;
    return home instanceof Transaction ? home.isActive : home.connection.depth > 0;
  }

  private async query(args: QueryArguments): Promise<unknown> {
    if (this.runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const [text] = args;
    const method = TRANSACTION_STATEMENTS.find(([pattern]) => pattern.test(text))?.[1];
    if (method) return this.runner[method]().then(() => (args[2] ? { raw: [], records: [] } : []));
    const detached = this.begun.length > 0 && (await this.detachedRunner());
    const { level } = this;
    const host = !detached && (await level.takeTurn(purposeOf(text), true));
    if (host) {
      const isolate = !this.isWritesOwn && this.begun.length === 0;
      return runBorrowedStatement(host, args, isolate).finally(() => level.markBusy());
    }
    // Nobody releases the write's own runner, so it keeps no connection between statements.
    const isTemporary = this.isWritesOwn && !detached;
    const plain = isTemporary
      ? this.home.connection.source.createPlainRunner()
      : this.plainRunner();
    try {
      return await Reflect.apply(plain.query, plain, args);
    } finally {
      if (isTemporary) await plain.release();
    }
  }

  /** An open stream would keep the connection from everyone else, so a lent one is read whole. */
  private async stream(...args: Parameters<QueryRunner['stream']>): Promise<unknown> {
    if (!this.isLent) return this.plainRunner().stream(...args);
    const [text, parameters, onEnd] = args;
    const stream = Readable.from((await this.query([text, parameters])) as unknown[]);
    return onEnd ? stream.on('end', onEnd as () => void) : stream;
  }

  private start(isolation: IsolationLevel): void {
    if (this.runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const transaction = new Transaction(this.home.connection, this.level, {
      shownTo: this,
      isolation,
    });
    transaction.isTracked = false;
    this.begun.push({ transaction, isolation });
  }

  private async open({ transaction, isolation }: Begun): Promise<void> {
    await transaction.begin();
    if (!transaction.isDetached) return;
    const plain = this.plainRunner();
    // On SQLite, a transaction that began now would become part of somebody else's.
    const deadline = Date.now() + SHARED_RUNNER_PATIENCE_MS;
    const isOutermost = transaction === this.begun[0]?.transaction;
    while (isOutermost && plain.isTransactionActive && Date.now() < deadline) await sleep(2);
    await plain.startTransaction(isolation);
  }

  private async finish(method: 'commitTransaction' | 'rollbackTransaction'): Promise<void> {
    const begun = this.begun.at(-1);
    if (!begun) throw new TransactionNotStartedError();
    const { transaction, opened } = begun;
    const commits = method === 'commitTransaction';
    const isOpen = await opened?.then(
      () => true,
      (error: unknown) => (commits ? Promise.reject(error) : false),
    );
    try {
      if (!transaction.isDetached) await (commits ? transaction.commit() : transaction.rollBack());
      else if (isOpen) await this.plain![method]();
    } catch (error) {
      // As in TypeORM, a transaction whose commit has failed is still there to roll back.
      if (!commits) this.begun.pop();
      throw error;
    }
    this.begun.pop();
    if (this.isWritesOwn && this.begun.length === 0) await this.releasePlainRunner();
    await transaction.broadcastEnd();
    await transaction.notifyListeners();
  }

  private async release(): Promise<void> {
    if (this.isWritesOwn) return;
    while (this.begun.length > 0) await this.finish('rollbackTransaction').catch(() => undefined);
    Object.assign(this.runner, { isReleased: true });
    await this.releasePlainRunner();
  }

  private plainRunner(): QueryRunner {
    return (this.plain ??= this.home.connection.source.createPlainRunner());
  }

  private async releasePlainRunner(): Promise<void> {
    const { plain } = this;
    this.plain = undefined;
    await plain?.release();
  }

  /** Subscribers are shown this runner, and what they do is part of its transaction. */
  private createBroadcaster(): Broadcaster {
    return new Proxy(newBroadcaster(this.home.connection.runner.broadcaster, this.runner), {
      get: (target, name): unknown => {
        const member: unknown = Reflect.get(target, name);
        const isEvent = typeof member === 'function' && String(name).startsWith('broadcast');
        if (!isEvent || this.begun.length === 0 || !this.isLent) return member;
        const levels = [this.level, ...ambientLevels.values];
        return (...args: unknown[]) =>
          ambientLevels.runSync(levels, () => Reflect.apply(member, target, args));
      },
    });
  }
}
