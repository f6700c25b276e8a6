import { groupBy } from '../../values/objects.js';

/** What a relation is sent: its whole content, or rows to add and to remove. */
export interface Sent<Item, Key> {
  readonly replaces: boolean;
  readonly items: readonly Item[];
  /** The keys of rows to remove. */
  readonly removed: readonly Key[];
  /** Whether items with one key stand for one stored row each, as in a playlist that has a song twice. */
  readonly pairsRepeats?: boolean;
}

/** How the rows of a relation have to change. */
export interface Difference<Stored, Item> {
  /** Items that name a stored row. */
  readonly kept: readonly (readonly [Stored, Item])[];
  /** Items that name none. */
  readonly added: readonly Item[];
  /** Stored rows that are to go. */
  readonly dropped: readonly Stored[];
  /** Stored rows that the write does not mention, and that stay. */
  readonly untouched: readonly Stored[];
  /** Items whose key an earlier item has. */
  readonly repeated: readonly Item[];
  /** Items whose key is also to be removed. */
  readonly contradicted: readonly Item[];
}

/** Compares the stored rows of a relation with those sent. An item with no key is always new. */
export function diff<Key, Stored extends { key: Key }, Item extends { key: Key | undefined }>(
  stored: readonly Stored[],
  { replaces, items, removed, pairsRepeats }: Sent<Item, Key>,
): Difference<Stored, Item> {
  const byKey = new Map<Key, Stored>();
  // Backwards, so that the first of several rows with one key is the one that stays.
  for (let at = stored.length - 1; at >= 0; at--) byKey.set(stored[at].key, stored[at]);
  const later = pairsRepeats ? stored.filter((row) => byKey.get(row.key) !== row) : [];
  const repeats = groupBy(later, ({ key }) => key);
  const toRemove = new Set(removed);
  const named = new Set<Key>();
  const kept: [Stored, Item][] = [];
  const added: Item[] = [];
  const repeated: Item[] = [];
  const contradicted: Item[] = [];
  for (const item of items) {
    const { key } = item;
    if (key === undefined) added.push(item);
    else if (named.has(key)) {
      const row = repeats.get(key)?.shift();
      if (row) kept.push([row, item]);
      else repeated.push(item);
    } else if (toRemove.has(key)) contradicted.push(item);
    else {
      named.add(key);
      const row = byKey.get(key);
      if (row) kept.push([row, item]);
      else added.push(item);
    }
  }
  const others = stored.filter(({ key }) => !named.has(key));
  for (const key of named) others.push(...(repeats.get(key) ?? []));
  const goes = ({ key }: Stored): boolean => replaces || toRemove.has(key);
  const untouched = others.filter((row) => !goes(row));
  return { kept, added, dropped: others.filter(goes), untouched, repeated, contradicted };
}
