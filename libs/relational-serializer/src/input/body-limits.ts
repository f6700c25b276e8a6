import { validationError } from '../errors.js';
import type { SerializerLimits } from '../plan/model/limits.js';
import type { AnyObject } from '../values/objects.js';
import { UploadedFile } from '../values/uploaded-file.js';

/** Refuses a body that is too deep or too big, without walking further than the limits. */
export function assertWithinLimits(
  body: unknown,
  limits: SerializerLimits,
  start: readonly (string | number)[] = [],
): void {
  const path = [...start];
  let objects = 0;
  const refuse = (at: typeof path, message: string): never => {
    throw validationError(at, 'limit_exceeded', message);
  };
  const visit = (value: object, depth: number, inList: boolean): void => {
    const isList = Array.isArray(value);
    // A list under a key is part of its object's level.
    if (!isList || inList) {
      if (++depth > limits.depth)
        refuse(path, `expected at most ${limits.depth} levels of nesting`);
      if (++objects > limits.objects) refuse([], `expected at most ${limits.objects} objects`);
    }
    if (isList) {
      if (value.length > limits.listItems)
        refuse(path, `expected at most ${limits.listItems} items`);
      for (let index = 0; index < value.length; index++) enter(value[index], index, depth, true);
    } else {
      for (const key in value) enter((value as AnyObject)[key], key, depth, false);
    }
  };
  const enter = (value: unknown, key: string | number, depth: number, inList: boolean): void => {
    if (!isContainer(value)) return;
    path.push(key);
    visit(value, depth, inList);
    path.pop();
  };
  if (isContainer(body)) visit(body, 0, false);
}

function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return !(value instanceof UploadedFile) && !ArrayBuffer.isView(value);
}
