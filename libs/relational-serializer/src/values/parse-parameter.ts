import { invalid } from './problem.js';
import type { ValueType } from './value-type.js';

const MAX_JSON_DEPTH = 32;

/** Reads a value from a URL, where a list or an object is written as JSON. */
export function parseParameter(type: ValueType, text: string): unknown {
  if (type.kind !== 'json' && type.kind !== 'list') return type.parse(text);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    return type.parse(text);
  }
  return isShallow(json, MAX_JSON_DEPTH)
    ? type.parse(json ?? text)
    : invalid('is nested too deeply');
}

function isShallow(json: unknown, depth: number): boolean {
  if (typeof json !== 'object' || json === null) return true;
  return depth > 0 && Object.values(json).every((item) => isShallow(item, depth - 1));
}
