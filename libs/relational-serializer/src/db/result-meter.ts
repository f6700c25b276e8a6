import type { RowMeter } from '../internals/diverted.js';
import { weightOfRow } from '../values/weight.js';

/** Weighs the rows of one select as they arrive, so that a result which is too large is never held whole. */
export class ResultMeter implements RowMeter {
  private bytes = 0;
  private rows = 0;

  constructor(
    readonly max: number,
    private readonly widthOf?: (row: object) => number,
  ) {}

  admits(row: object): boolean {
    this.rows++;
    if (this.bytes <= this.max) this.bytes += weightOfRow(row, this.widthOf?.(row));
    return this.bytes <= this.max;
  }

  /** The weight of the result, which is past the most if rows were dropped. */
  totalOf(records: readonly object[]): number {
    // Some drivers show no row until they have all.
    if (this.rows === 0) for (const record of records) this.admits(record);
    return this.bytes;
  }
}
