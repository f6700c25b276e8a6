import { isThenable } from './objects.js';

// Most of the app's callbacks answer at once, and so do most steps over what has been fetched. Each
// `await` would still cost two promises, which an `AsyncLocalStorage` then has to follow.

/** A value, or a promise of one. */
export type Awaitable<T> = T | Promise<T>;

/** Goes on with a value: at once, unless it is a promise. */
export function andThen<Value, Result>(
  value: Value | PromiseLike<Value>,
  next: (value: Value) => Awaitable<Result>,
): Awaitable<Result> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Runs a step for each item, each once the last has ended. It gives a promise only if a step does. */
export function mapInTurn<Item, Result>(
  items: readonly Item[],
  step: (item: Item, index: number) => Awaitable<Result>,
): Awaitable<Result[]> {
  const results: Result[] = [];

  for (let at = 0; at < items.length; at++) {
    const result = step(items[at], at);
    if (isThenable(result)) return mapTheRest(items, step, results, result);
    results.push(result);
  }
  return results;
}

async function mapTheRest<Item, Result>(
  items: readonly Item[],
  step: (item: Item, index: number) => Awaitable<Result>,
  results: Result[],
  pending: Awaitable<Result>,
): Promise<Result[]> {
  results.push(await pending);
  for (let at = results.length; at < items.length; at++) {
    const result = step(items[at], at);
    results.push(isThenable(result) ? await result : result);
  }
  return results;
}
