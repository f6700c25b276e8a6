import { AsyncLocalStorage } from 'node:async_hooks';

/** Values that follow the running code through its awaits, innermost first. */
export class Ambient<Value> {
  private readonly storage = new AsyncLocalStorage<readonly Value[]>();
  private running = 0;

  /** The values that the running code was called under. */
  get values(): readonly Value[] {
    return this.storage.getStore() ?? [];
  }

  /** Runs work under other values. */
  async run<T>(values: readonly Value[], work: () => T | Promise<T>): Promise<T> {
    this.running++;
    try {
      return await this.storage.run(values, work);
    } finally {
      // Tracking context slows every promise in the process, so it is on only during writes.
      if (--this.running === 0) this.storage.disable();
    }
  }

  /** Runs synchronous work under other values. Only code inside `run` may call this. */
  runSync<T>(values: readonly Value[], work: () => T): T {
    return this.storage.run(values, work);
  }
}
