import { HOLDS_PROTECTED } from '../input/cleared-json.js';

import { isKnownToClient, READ_ONLY, refusalOfChange } from '../input/rejected-fields.js';
import type { FieldValue, InputTarget } from '../input/row-input.js';
import { isSetByServer } from '../input/writable-fields.js';
import { isFrozenOn, isReadOnlyOn, refusalOn } from '../../plan/access/field-access.js';
import type { ColumnWriter, SharedColumn } from '../../plan/access/shared-columns.js';
import { rejectedListTwins } from '../../plan/access/writable-on.js';
import type { Field, Plan } from '../../plan/model/plan.js';
import {
  copyValue,
  groupBy,
  isObject,
  pathReader,
  sameValue,
  writePath,
  type AnyObject,
} from '../../values/objects.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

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
    const sent = pathReader(['json', ...inner])({ json: entry.value });
    const { subject } = draft.input!;
    const isRepeated = sameValue(sent, kept ?? null) && isKnownToClient(other.field, subject);
    const refusal =
      sent !== undefined &&
      !isRepeated &&
      ruled.chain
        .map(
          (field) =>
            refusalOfChange(write, field, { ...subject, setByServer: [] }) ??
            (isFrozenOn(field, subject.context, subject.row) ? READ_ONLY : undefined),
        )
        .find(Boolean);
    if (refusal)
      write.issues.report(
        inner.reduce((path, key) => path.at(key), entry.parentPath.at(entry.field.name)),
        refusal,
      );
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

/** The fields that nothing but the watched, or the refusing, rule of another field keeps a request from writing. */
export function frozenTwinsOf(
  plan: Plan,
  rules: readonly SharedColumn[],
  { frozenWatch, parentFields, context, row, setByServer }: InputTarget,
): Pick<InputTarget, 'frozenTwins' | 'rejectedTwins'> {
  const twinsOf = (test: (ruled: ColumnWriter) => boolean): Field[] =>
    [...groupBy(rules, ({ other }) => other.field)].flatMap(([field, binding]) =>
      binding.every(({ overlap, ruled }) => overlap === 'within' && test(ruled)) &&
      !isSetByServer(field, setByServer)
        ? field
        : [],
    );
  return {
    frozenTwins:
      frozenWatch &&
      twinsOf(
        ({ chain, field }) =>
          frozenWatch.covers([...parentFields, ...chain]) && isReadOnlyOn(field, context, row),
      ),
    rejectedTwins: [
      ...twinsOf(({ chain }) =>
        chain.some((field) => refusalOn(field, context, row) ?? isFrozenOn(field, context, row)),
      ),
      ...rejectedListTwins(plan, context, row),
    ],
  };
}
