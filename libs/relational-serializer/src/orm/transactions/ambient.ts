import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import { Queue } from './queue.js';

/** How long a write waits for statements that a callback began and did not await. */
const STRAGGLER_WAIT_MS = 5000;

const storage = new AsyncLocalStorage<AmbientTransaction>();
let running = 0;

/**
 * The transaction that the running code was called from. Repositories that callbacks use are
 * steered into it: on another connection they would wait for our locks, or for a free one, forever.
 */
export class AmbientTransaction {
  /** Writes that callbacks make through the library take turns, as savepoints must nest. */
  readonly nested = new Queue();
  private readonly outer = storage.getStore();
  private readonly loans = new Set<Promise<void>>();
  private open = true;

  private constructor(
    private readonly dataSource: DataSource,
    readonly runner: QueryRunner,
  ) {}

  static current(dataSource: DataSource): AmbientTransaction | undefined {
    let ambient = storage.getStore();
    while (ambient && !(ambient.open && ambient.dataSource === dataSource)) ambient = ambient.outer;
    return ambient;
  }

  static async run<T>(
    dataSource: DataSource,
    runner: QueryRunner,
    work: (ambient: AmbientTransaction) => Promise<T>,
  ): Promise<T> {
    const ambient = new AmbientTransaction(dataSource, runner);
    running++;
    try {
      return await storage.run(ambient, work, ambient);
    } finally {
      ambient.open = false;
      // Tracking context slows every promise in the process, so it is on only during writes.
      if (--running === 0) storage.disable();
    }
  }

  /** The transaction's runner, for a borrower who will release it when done. */
  lend(): QueryRunner {
    const loan = Object.create(this.runner) as QueryRunner;
    let giveBack = (): void => undefined;
    const returned = new Promise<void>((resolve) => (giveBack = resolve));
    this.loans.add(returned);
    return Object.assign(loan, {
      manager: this.dataSource.createEntityManager(loan),
      connect: () => this.runner.connect(),
      release: async () => {
        this.loans.delete(returned);
        giveBack();
      },
      query: (...args: Parameters<QueryRunner['query']>) =>
        this.open
          ? this.runner.query(...args)
          : Promise.reject(new Error('The write that this query runner joined has ended')),
    });
  }

  /** Waits for borrowers to finish, so that their statements fall inside the transaction. */
  async settled(): Promise<void> {
    if (this.loans.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    const patience = new Promise((resolve) => (timer = setTimeout(resolve, STRAGGLER_WAIT_MS)));
    await Promise.race([Promise.all(this.loans), patience]);
    clearTimeout(timer);
  }
}
