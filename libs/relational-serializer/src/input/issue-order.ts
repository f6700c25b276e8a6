import { SerializerValidationException, type SerializerIssue } from '../errors.js';
import { own, type AnyObject } from '../values/objects.js';

/** Runs work on a body, and sorts the issues that it throws into the order of that body. */
export async function withIssuesInBodyOrder<T>(body: unknown, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof SerializerValidationException) || error.issues.length < 2) throw error;
    const lastSeen = new Map<unknown, number>();
    const positions = new Map(
      error.issues.map((issue) => [issue, positionOf(body, issue.path, lastSeen)]),
    );
    const sorted = error.issues.toSorted((a, b) =>
      comparePositions(positions.get(a)!, positions.get(b)!),
    );
    throw sorted.every((issue, index) => issue === error.issues[index])
      ? error
      : new SerializerValidationException(sorted);
  }
}

/**
 * The index of each step of a path. A key that the body lacks has no place in it, so its issue
 * stays behind the last one found in the same object, which `lastSeen` remembers.
 */
function positionOf(
  body: unknown,
  path: SerializerIssue['path'],
  lastSeen: Map<unknown, number>,
): number[] {
  let value = body;
  return path.map((key) => {
    const container = typeof value === 'object' && value !== null ? (value as AnyObject) : {};
    value = own(container, String(key));
    if (typeof key === 'number') return key;
    if (value === undefined) return (lastSeen.get(container) ?? -1) + 0.5;
    lastSeen.set(container, Object.keys(container).indexOf(key));
    return lastSeen.get(container)!;
  });
}

/** An issue of a whole object comes after the issues inside it. */
function comparePositions(a: readonly number[], b: readonly number[]): number {
  const split = a.findIndex((index, depth) => depth < b.length && index !== b[depth]);
  return split < 0 ? b.length - a.length : a[split] - b[split];
}
