import { isPlainObject, type AnyObject } from './objects.js';

/** Applies a JSON Merge Patch (RFC 7396), and changes neither argument. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isPlainObject(patch)) return patch;
  // A map, so that a key named `__proto__` stays a key, for the column to refuse.
  const merged = new Map(isPlainObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged) as AnyObject;
}
