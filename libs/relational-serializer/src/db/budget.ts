/** How many rows or bytes the selects of some work may find in all. It fails the work before they fill the memory. */
export class Budget {
  left: number;

  constructor(
    readonly max: number,
    readonly exceeded: () => Error,
    /** The budget of the work around it. */
    private readonly outer?: Budget,
  ) {
    this.left = max;
  }

  get used(): number {
    return this.max - this.left;
  }

  /** Counts what a select has found, unless that is too much and so is let go. */
  take(amount: number): void {
    if (amount > this.left) throw this.exceeded();
    this.outer?.take(amount);
    this.left -= amount;
  }

  /** Stops counting something that has been let go, or that is counted elsewhere. */
  giveBack(amount: number): void {
    this.outer?.giveBack(amount);
    this.left += amount;
  }
}

/** What bounds the selects of a session. */
export interface Bounds {
  /** The rows of the selects by key that may find any number. */
  readonly rows?: Budget;
  /** The weight of all that is selected. */
  readonly bytes?: Budget;
  /** Is told the weight of each result. */
  readonly onBytes?: (bytes: number) => void;
}
