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

/** Values that hold for the code which some work calls, and only until that work ends. */
export class WhileRunning<Value> {
  private readonly ambient = new Ambient<{ readonly value: Value; isOver: boolean }>();

  /** A timer that the work has started outlives it, and must not keep its value. */
  get values(): Value[] {
    return this.ambient.values.filter(({ isOver }) => !isOver).map(({ value }) => value);
  }

  async run<T>(value: Value, work: () => T | Promise<T>): Promise<T> {
    const entry = { value, isOver: false };
    try {
      return await this.ambient.run([entry, ...this.ambient.values], work);
    } finally {
      entry.isOver = true;
    }
  }
}
