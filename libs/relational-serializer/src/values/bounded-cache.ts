/** A cache that forgets the entry which has gone unused for longest, so that clients cannot fill it. */
export class BoundedCache<Key, Value> {
  private readonly entries = new Map<Key, Value>();

  constructor(private readonly capacity: number) {}

  get(key: Key): Value | undefined {
    const value = this.entries.get(key);
    // A map keeps the order of insertion, which matters only once it is full.
    if (value !== undefined && this.entries.size === this.capacity) this.set(key, value);
    return value;
  }

  set(key: Key, value: Value): void {
    const { entries } = this;
    entries.delete(key);
    entries.set(key, value);
    if (entries.size > this.capacity) entries.delete(entries.keys().next().value!);
  }
}
