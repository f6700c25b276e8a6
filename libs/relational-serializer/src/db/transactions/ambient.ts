import { AsyncLocalStorage } from 'node:async_hooks';

/** The values of one ambient, in front of those that were set further out. */
interface Store {
  readonly ambient: object;
  readonly values: readonly unknown[];
  readonly outer?: Store;
}

const NONE: readonly never[] = [];

/** Every storage makes each promise of the process slower, so all ambients share one. */
const storage = new AsyncLocalStorage<Store>();
let running = 0;

/** Values that follow the running code through its awaits, innermost first. */
export class Ambient<Value> {
  /** The values that the running code was called under. */
  get values(): readonly Value[] {
    let store = storage.getStore();
    while (store && store.ambient !== this) store = store.outer;
    return (store?.values ?? NONE) as readonly Value[];
  }

  /** Runs work under other values. */
  async run<T>(
    values: readonly Value[],
    work: () => T | Promise<T>,
    onEnd?: () => void,
  ): Promise<T> {
    running++;
    try {
      return await this.runSync(values, work);
    } finally {
      onEnd?.();
      // Tracking context is on only during writes.
      if (--running === 0) storage.disable();
    }
  }

  /** Runs synchronous work under other values. Only code inside `run` may call this. */
  runSync<T>(values: readonly Value[], work: () => T): T {
    return storage.run({ ambient: this, values, outer: storage.getStore() }, work);
  }
}

/** Values that hold for the code which some work calls, and only until that work ends. */
export class WhileRunning<Value> {
  private readonly ambient = new Ambient<{ readonly value: Value; isOver: boolean }>();

  /** A timer that the work has started outlives it, and must not keep its value. */
  get values(): Value[] {
    return this.ambient.values.filter(({ isOver }) => !isOver).map(({ value }) => value);
  }

  run<T>(value: Value, work: () => T | Promise<T>): Promise<T> {
    const entry = { value, isOver: false };
    return this.ambient.run([entry, ...this.ambient.values], work, () => (entry.isOver = true));
  }
}
