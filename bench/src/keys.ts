const TABLES = ['buyer', 'article', 'flag', 'sale', 'item'];

/** The shop whose user sends every request. A second one has a fifth as many rows. */
export const SHOP = 1;

/** How many buyers, articles and flags there are, and how many items each sale has. */
export const COUNTS = { buyer: 200, article: 100, flag: 20, item: 4 };

/** The key of a table's nth stored row. Keys that the app makes do not start as these do. */
export function keyOf(table: string, n: number): string {
  return `00000000-0000-4000-800${TABLES.indexOf(table)}-${String(n).padStart(12, '0')}`;
}

/** The numbers from 0 up to, and without, a count. */
export function range(count: number): number[] {
  return Array.from({ length: count }, (_, n) => n);
}
