/** Seeded choices. A failure names its seed, so there is nothing to shrink. */
export class Dice {
  constructor(private state: number) {}

  /** A whole number from 0 up to, and without, `count`. */
  below(count: number) {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    const mixed = Math.imul(this.state ^ (this.state >>> 15), 2246822519) >>> 0;
    return Math.floor((mixed / 2 ** 32) * count);
  }

  pick<Item>(...items: Item[]) {
    return items[this.below(items.length)];
  }

  oneIn(count: number) {
    return this.below(count) === 0;
  }

  /** Each entry of an object, with a chance of one in `count`. */
  some<Bag extends object>(bag: Bag, count = 2): Partial<Bag> {
    return Object.fromEntries(Object.entries(bag).filter(() => this.oneIn(count))) as Partial<Bag>;
  }

  few<Item>(make: () => Item, most = 2) {
    return Array.from({ length: this.below(most + 1) }, make);
  }
}

/** Dice that turn every optional feature on. */
export class LoadedDice extends Dice {
  override oneIn() {
    return true;
  }
}
