import { copyValue, isNil } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import type { ValueType } from '../../values/value-type.js';
import type { Column } from './column.js';

/** A text, number or boolean in SQL, as a default that is given as a function may be. */
const SQL_CONSTANT = /^(?:'((?:[^']|'')*)'(?:::[\w ."[\]]+)?|(-?\d+(?:\.\d+)?|true|false))$/i;

/** A column's default as the entity would hold it, if that is a constant. Each call gives a new object. */
export function constantDefaultOf(column: Column): unknown {
  const { type, metadata } = column;
  let given: unknown = metadata.default;
  if (typeof given === 'function') {
    const [, text, other] = SQL_CONSTANT.exec(String(given()).trim()) ?? [];
    given = text?.replaceAll("''", "'") ?? other;
  }
  if (isNil(given)) return undefined;
  try {
    const stored = type.parse(asInput(type, copyValue(given)));
    return stored instanceof Problem
      ? undefined
      : column.transformFrom(column.codec.asLoaded?.(stored) ?? stored);
  } catch {
    // A default that is no JSON, or that the transformer refuses, is left to the database.
    return undefined;
  }
}

function asInput({ kind }: ValueType, given: unknown): unknown {
  if (kind === 'text') return String(given);
  if (typeof given === 'boolean' && kind === 'integer') return Number(given);
  if (typeof given !== 'string') return given;
  if (kind === 'json') return JSON.parse(given);
  if (kind !== 'list' || given.includes('"')) return given;
  const items = given.replace(/^\{(.*)\}$/s, '$1');
  return items === '' ? [] : items.split(',');
}
