import type { Schema } from '../schema/table.js';

/** Room for the text around a statement's rows, and for the values of its other conditions. */
const RESERVED_SHARE = 0.25;
/** Room for a number or a date, and for the SQL around any value. */
const BYTES_PER_VALUE = 48;

/** Splits items into batches that fit a statement, by their count and by their size in bytes. */
export function statementBatches<T>(
  { maxStatementBytes }: Schema,
  items: readonly T[],
  maxItems: number,
  bytesOf: (item: T, index: number) => number,
): (readonly T[])[] {
  const budget = maxStatementBytes * (1 - RESERVED_SHARE);
  const batches: (readonly T[])[] = [];
  let start = 0;
  let used = 0;
  items.forEach((item, index) => {
    const bytes = bytesOf(item, index);
    if (index > start && (index - start >= maxItems || used + bytes > budget)) {
      batches.push(items.slice(start, index));
      [start, used] = [index, 0];
    }
    used += bytes;
  });
  if (items.length > 0) batches.push(start === 0 ? items : items.slice(start));
  return batches;
}

/** The most bytes that a bound value, or a list of them, takes once a driver has escaped it. */
export function boundBytes(value: unknown): number {
  if (typeof value === 'string') return BYTES_PER_VALUE + 3 * value.length;
  if (typeof value !== 'object' || value === null) return BYTES_PER_VALUE;
  if (ArrayBuffer.isView(value)) return BYTES_PER_VALUE + 2 * value.byteLength;
  return (Array.isArray(value) ? value : Object.values(value)).reduce<number>(
    (sum, item) => sum + boundBytes(item),
    BYTES_PER_VALUE,
  );
}
