import { Ambient } from '../../orm/transactions/ambient.js';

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
