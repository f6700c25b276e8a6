import { HOLDS_PROTECTED } from '../../input/read-row.js';
import type { FieldValue, InputTarget } from '../../input/row-input.js';
import { isLockedOn } from '../../plan/access/field-access.js';
import type { SharedColumn } from '../../plan/access/shared-columns.js';
import {
  copyValue,
  isObject,
  pathReader,
  sameValue,
  writePath,
  type AnyObject,
} from '../../values/objects.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** The shared columns whose rule is in force for one row. */
export function rulesInForce(
  shared: readonly SharedColumn[],
  { context, row }: InputTarget,
): SharedColumn[] {
  return shared.filter(({ ruled }) => ruled.chain.some((field) => isLockedOn(field, context, row)));
}

/** Carries the JSON keys that the client may not write over into the value that it sent around them. */
export function keepProtectedKeys(
  write: WriteContext,
  draft: Draft,
  entries: readonly FieldValue[],
  rules: readonly SharedColumn[],
): void {
  for (const { ruled, other, overlap } of rules) {
    const entry = entries.find(({ field }) => field === other.field);
    if (overlap !== 'around' || !entry?.changed) continue;
    const current = draft.get(ruled.columns[0]);
    const read = (path: readonly string[]): unknown =>
      pathReader(['json', ...path])({ json: current });
    const kept = read(ruled.jsonPath);
    const inner = ruled.jsonPath.slice(other.jsonPath.length);
    if (isObject(entry.value)) {
      const value = copyValue(entry.value) as AnyObject;
      const holder = pathReader(['json', ...inner.slice(0, -1)])({ json: value });
      if (kept !== undefined) writePath(value, inner, kept);
      else if (isObject(holder)) delete holder[inner[inner.length - 1]];
      entry.value = value;
      entry.changed = !sameValue(value, read(other.jsonPath));
    } else if (kept !== undefined) {
      write.issues.report(entry.parentPath.at(entry.field.name), HOLDS_PROTECTED);
    }
  }
}
