/** How many rows the selects of some work may find in all. It fails the work before they fill the memory. */
export class RowBudget {
  private left: number;

  constructor(
    readonly max: number,
    private readonly exceeded: () => Error,
    /** The budget of the work around it. */
    private readonly outer?: RowBudget,
  ) {
    this.left = max;
  }

  /** Counts rows that a select has found. */
  take(rows: number): void {
    if ((this.left -= rows) < 0) throw this.exceeded();
    this.outer?.take(rows);
  }
}
