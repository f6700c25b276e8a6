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

/** A value made from a patch's result, with each key that the patch leaves out as its target has it. */
export function withUnpatchedKeys(value: unknown, target: unknown, patch: unknown): unknown {
  if (!isPlainObject(value) || !isPlainObject(target) || !isPlainObject(patch)) return value;
  const keys = new Map(Object.entries(value));
  for (const [key, stored] of Object.entries(target)) {
    if (!Object.hasOwn(patch, key)) keys.set(key, stored);
    else if (keys.has(key)) keys.set(key, withUnpatchedKeys(keys.get(key), stored, patch[key]));
  }
  return Object.fromEntries(keys);
}
