/** An entity, a JSON object or anything else that is read by property name. */
export type AnyObject = Record<string, unknown>;

/** Whether a value is an object other than a list. */
export function isObject(value: unknown): value is AnyObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Whether a value is an object literal, from this realm or another. */
export function isPlainObject(value: unknown): value is AnyObject {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether a callback's result has to be awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function';
}

/** Whether a value is `null` or `undefined`. */
export function isNil(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** A property of the object itself, so that a key named `constructor` finds nothing. */
export function own(bag: AnyObject, key: string): unknown {
  return Object.hasOwn(bag, key) ? bag[key] : undefined;
}

/** One value, or a list of them, as a list. */
export function listOf<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

/** Builds a function that follows a property path, and gives `undefined` where it ends early. */
export function pathReader(path: readonly string[]): (bag: AnyObject) => unknown {
  const [first] = path;
  if (path.length === 1) return (bag) => bag[first];
  return (bag) => path.reduce<unknown>((at, key) => (isObject(at) ? at[key] : undefined), bag);
}

/** Sets a nested property, making the objects on the way. */
export function writePath(bag: AnyObject, path: readonly string[], value: unknown): void {
  let at = bag;
  for (let depth = 0; depth < path.length - 1; depth++) {
    if (!isObject(at[path[depth]])) at[path[depth]] = {};
    at = at[path[depth]] as AnyObject;
  }
  at[path[path.length - 1]] = value;
}

/** Copies the mutable data in a column's value. Instances of the app's classes are shared. */
export function copyValue(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyValue);
  if (value instanceof Date && value.constructor.name === 'Date') return new Date(value);
  if (!isPlainObject(value)) return value;
  const copy = { ...value };
  for (const key of Object.keys(copy))
    if (typeof copy[key] === 'object') copy[key] = copyValue(copy[key]);
  return copy;
}

/** Structural equality, whatever the order of keys. `alike` accepts further pairs, at any depth. */
export function sameValue(
  a: unknown,
  b: unknown,
  alike?: (a: unknown, b: unknown) => boolean,
): boolean {
  if (a === b || alike?.(a, b)) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
  if (a instanceof Date || b instanceof Date) return Object.is(a.valueOf(), b.valueOf());
  if (Buffer.isBuffer(a) && Buffer.isBuffer(b)) return a.equals(b);
  if (Array.isArray(a) !== Array.isArray(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => sameValue((a as AnyObject)[key], own(b as AnyObject, key), alike))
  );
}

/** Whether a client has sent back what it was shown. */
export function isEchoOf(sent: unknown, shown: unknown): boolean {
  return sameValue(sent, shown, standsForNonFinite);
}

/** JSON has `null` for NaN and the infinities, which must not be stored in their place. */
function standsForNonFinite(sent: unknown, shown: unknown): boolean {
  return (
    typeof shown === 'number' &&
    !Number.isFinite(shown) &&
    (sent === null || Object.is(sent, shown))
  );
}

/** Whether two values are plain data with the same content. It gives `false` where it cannot tell quickly. */
export function isPlainCopy(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (Array.isArray(a))
    return (
      Array.isArray(b) && a.length === b.length && a.every((item, at) => isPlainCopy(item, b[at]))
    );
  if (!isPlainObject(a) || !isPlainObject(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && isPlainCopy(a[key], b[key]))
  );
}

/** Text that is the same for equal JSON values, whatever the order of their keys. */
export function canonicalJson(json: unknown): string {
  return JSON.stringify(json ?? null, (_, value: unknown) =>
    isPlainObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : typeof value === 'bigint'
        ? String(value)
        : value,
  );
}

/** A text or number that is the same for values of the same content. */
export function structuralIdentity(value: unknown): string | number {
  if (typeof value !== 'object') return String(value);
  if (value instanceof Date) return value.getTime();
  return Buffer.isBuffer(value) ? value.toString('hex') : canonicalJson(value);
}

/** Groups items by a key, in order of first appearance. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  const list = Array.isArray(items) ? (items as T[]) : [...items];
  // Neighbours mostly share their key, which then needs no look-up.
  let lastKey: K | undefined;
  let group: T[] | undefined;
  for (let index = 0; index < list.length; index++) {
    const key = keyOf(list[index]);
    if (!group || key !== lastKey) {
      group = groups.get((lastKey = key));
      if (!group) groups.set(key, (group = []));
    }
    group.push(list[index]);
  }
  return groups;
}

/** `items.flatMap(each)` for a request's path. Node 20 takes ten times as long over its own. */
export function flatMap<T, U>(
  items: readonly T[],
  each: (item: T, index: number) => U | readonly U[],
): U[] {
  const all: U[] = [];
  for (let index = 0; index < items.length; index++) {
    const made = each(items[index], index);
    if (!Array.isArray(made)) all.push(made as U);
    else for (let at = 0; at < made.length; at++) all.push(made[at] as U);
  }
  return all;
}

/** The items of some short lists, each once. */
export function union<T>(...lists: (readonly T[])[]): T[] {
  const all: T[] = [];
  for (const list of lists) for (const item of list) if (!all.includes(item)) all.push(item);
  return all;
}

/** Splits items into those that pass a test and those that do not. */
export function partition<T>(items: readonly T[], test: (item: T) => unknown): [T[], T[]] {
  const sides: [T[], T[]] = [[], []];
  items.forEach((item) => sides[test(item) ? 0 : 1].push(item));
  return sides;
}

/** Appends to the list that a map holds under a key. */
export function addTo<K, T>(groups: Map<K, T[]>, key: K, item: T): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}

/**
 * `{ ...base, ...more }` for the library's own objects on a request's path. Node 20 takes ten times
 * as long over a spread that is followed by a new key.
 */
export function extend<Base extends object, More extends object>(
  base: Base,
  more: More,
): Omit<Base, keyof More> & More {
  return Object.assign({}, base, more);
}

/** A map's value for a key, made on first use. */
export function cached<K, V>(
  cache: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => V,
): V {
  let value = cache.get(key);
  if (value === undefined) cache.set(key, (value = make()));
  return value;
}

/** Puts a note on a value that the app gets too. Copies, JSON and comparisons pass over it. */
export function noteOn<T extends object>(value: T, key: symbol, note: unknown): T {
  return Object.defineProperty(value, key, { value: note, configurable: true });
}

/** The note that `noteOn` has put on a value. */
export function noteOf<Note>(value: object, key: symbol): Note | undefined {
  return (value as Record<symbol, Note | undefined>)[key];
}

/** A function that makes its value on first use, and gives the same one from then on. */
export function once<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}

/** Whether a value is a `Set`, a generator or an iterator such as `map.values()`. */
export function isCollection(value: unknown): value is Iterable<unknown> {
  return value instanceof Set || (isObject(value) && Symbol.iterator in value && 'next' in value);
}
