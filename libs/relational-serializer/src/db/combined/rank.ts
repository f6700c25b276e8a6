import type { AnyObject } from '../../values/objects.js';

/** Sorts the indexes of some records by a cell of whole numbers, and says whether any had to move. */
export function sortByRank(
  indexes: number[],
  records: readonly AnyObject[],
  rank: string,
): boolean {
  for (let at = 1; at < indexes.length; at++) {
    if (compare(records[indexes[at - 1]][rank], records[indexes[at]][rank]) <= 0) continue;
    indexes.sort((a, b) => compare(records[a][rank], records[b][rank]));
    return true;
  }
  return false;
}

/** A driver gives a large number as digits, which are compared without being converted. */
function compare(a: unknown, b: unknown): number {
  if (typeof a === 'number' && typeof b === 'number') return a - b;
  if (typeof a !== 'string' || typeof b !== 'string' || a[0] < '1' || b[0] < '1')
    return Number(BigInt((a ?? 0) as string) - BigInt((b ?? 0) as string));
  return a.length - b.length || (a < b ? -1 : Number(a > b));
}
