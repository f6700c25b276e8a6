import { AsyncLocalStorage } from 'node:async_hooks';

type Store = ReadonlyMap<object, readonly unknown[]>;

/** Every storage makes each promise of the process slower, so all ambients share one. */
const storage = new AsyncLocalStorage<Store>();
let running = 0;

/** Values that follow the running code through its awaits, innermost first. */
export class Ambient<Value> {
  /** The values that the running code was called under. */
  get values(): readonly Value[] {
    return (storage.getStore()?.get(this) ?? []) as readonly Value[];
  }

  /** Runs work under other values. */
  async run<T>(values: readonly Value[], work: () => T | Promise<T>): Promise<T> {
    running++;
    try {
      return await this.runSync(values, work);
    } finally {
      // Tracking context is on only during writes.
      if (--running === 0) storage.disable();
    }
  }

  /** Runs synchronous work under other values. Only code inside `run` may call this. */
  runSync<T>(values: readonly Value[], work: () => T): T {
    return storage.run(new Map(storage.getStore()).set(this, values), work);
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
