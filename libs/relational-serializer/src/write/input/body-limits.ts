import { validationError } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { memoField } from '../../values/memo.js';
import type { AnyObject } from '../../values/objects.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { weightOfGaps } from '../../values/weight.js';
import type { InputContext } from './row-input.js';

/** The refusal of a body that has too many of something. */
export function tooMany(limit: number, what: string): Error {
  return validationError([], 'limit_exceeded', `expected at most ${limit} ${what}`);
}

/** Counts the values that JSON text spells without building them, since a few bytes make an object. */
export function countJsonValues(text: string): number {
  let count = 1;
  let opened = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character <= ' ') continue;
    // Each value but the outermost follows a comma, or is the first in its object or list.
    if (character === ',' || (opened && character !== ']' && character !== '}')) count++;
    opened = character === '[' || character === '{';
    if (character !== '"') continue;
    while (++at < text.length && text[at] !== '"') if (text[at] === '\\') at++;
  }
  return count;
}

const relatedRows = memoField<{ count: number }>();

/** Counts the rows that an HTTP body names. A reference of two bytes takes a kilobyte to resolve. */
export function countRelatedRows({ context, settings, issues }: InputContext, more: number): void {
  if (!context.request) return;
  if ((relatedRows(issues, () => ({ count: 0 })).count += more) > settings.limits.relatedRows)
    throw tooMany(settings.limits.relatedRows, 'related rows');
}

/** How much a body holds. */
export interface BodySize {
  objects: number;
  values: number;
}

/**
 * Refuses a body that is too deep or too big, without walking further than the limits. For a part
 * of a body, `start` is its path and `size` is the count so far, which this adds to.
 */
export function assertWithinLimits(
  body: unknown,
  limits: SerializerLimits,
  start: readonly (string | number)[] = [],
  size: BodySize = { objects: 0, values: 0 },
): BodySize {
  const path = [...start];
  let gaps = 0;
  const refuse = (at: typeof path, message: string): never => {
    throw validationError(at, 'limit_exceeded', message);
  };
  const visit = (value: object, depth: number, inList: boolean): void => {
    const isList = Array.isArray(value);
    // A list under a key is part of its object's level.
    if (!isList || inList) {
      if (++depth > limits.depth)
        refuse(path, `expected at most ${limits.depth} levels of nesting`);
      if (++size.objects > limits.objects) throw tooMany(limits.objects, 'objects');
    }
    if (isList) {
      if (value.length > limits.listItems)
        refuse(path, `expected at most ${limits.listItems} items`);
      for (let index = 0; index < value.length; index++) enter(value[index], index, depth, true);
    } else {
      if ((gaps += weightOfGaps(value)) > limits.storedBytes)
        throw tooMany(limits.storedBytes, 'bytes of values');
      for (const key in value) enter((value as AnyObject)[key], key, depth, false);
    }
  };
  const enter = (value: unknown, key: string | number, depth: number, inList: boolean): void => {
    size.values++;
    if (!isContainer(value)) return;
    path.push(key);
    visit(value, depth, inList);
    path.pop();
  };
  if (isContainer(body)) visit(body, 0, false);
  return size;
}

/** Refuses a merged value that a body could no longer hold, so that patches cannot make it grow for good. */
export function assertFitsBody(
  value: unknown,
  limits: SerializerLimits,
  path: readonly (string | number)[],
): void {
  const refuse = (max: number, what: string): never => {
    throw validationError(
      [...path],
      'limit_exceeded',
      `would have more than ${max} ${what} once merged`,
      { max },
    );
  };
  // The body around it takes a level, an object and a value.
  const { values, objects } = assertWithinLimits(
    value,
    { ...limits, objects: Infinity, depth: limits.depth - 1 },
    path,
  );
  if (objects >= limits.objects) refuse(limits.objects, 'objects');
  if (values + 1 >= limits.values) refuse(limits.values, 'values');
  if (Buffer.byteLength(JSON.stringify(value)) > limits.bodyBytes)
    refuse(limits.bodyBytes, 'bytes');
}

function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return !(value instanceof UploadedFile) && !ArrayBuffer.isView(value);
}
