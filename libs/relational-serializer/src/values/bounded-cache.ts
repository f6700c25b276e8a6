/** A cache that forgets the entries which have gone unused for longest, so that clients cannot fill it. */
export class BoundedCache<Key, Value> {
  private readonly entries = new Map<Key, Value>();
  private size = 0;

  /** `sizeOf` says how much of the capacity an entry takes, and has to give the same each time. */
  constructor(
    private readonly capacity: number,
    private readonly sizeOf: (key: Key, value: Value) => number = () => 1,
  ) {}

  get(key: Key): Value | undefined {
    const { entries } = this;
    const value = entries.get(key);
    // A map keeps the order of insertion, which matters only once it is nearly full.
    if (value !== undefined && this.size > this.capacity / 2) {
      entries.delete(key);
      entries.set(key, value);
    }
    return value;
  }

  set(key: Key, value: Value): void {
    this.delete(key);
    this.entries.set(key, value);
    this.size += this.sizeOf(key, value);
    while (this.size > this.capacity) this.delete(this.entries.keys().next().value!);
  }

  private delete(key: Key): void {
    const value = this.entries.get(key);
    if (this.entries.delete(key)) this.size -= this.sizeOf(key, value!);
  }
}
