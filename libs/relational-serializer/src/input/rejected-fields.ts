import { isFrozenOn, isRejectedOn, isShownOn } from '../plan/access/field-access.js';
import type { Field } from '../plan/model/plan.js';
import { sameValue, writePath, type AnyObject } from '../values/objects.js';
import { Problem } from '../values/problem.js';
import { readValue, shownValue } from './read-value.js';
import { isSecret, type InputContext, type InputTarget, type RowInput } from './row-input.js';
import { isSetByServer } from './writable-fields.js';

/** The refusal of a change to a field whose `@ReadOnly` has `reject`. */
export const READ_ONLY = new Problem('read_only', 'is read-only, and may not be changed');

/** Whether a change to a field of a row is refused, by its own rule or by that of a field over the same column. */
export function isRejected(field: Field, { context, row, rejectedTwins }: InputTarget): boolean {
  return isRejectedOn(field, context, row) || (rejectedTwins?.includes(field) ?? false);
}

/** Whether the client has sent something else than it is shown, where that is not the stored value. */
export function isGuess(
  field: Field,
  body: AnyObject,
  { context, row, parentFields }: InputTarget,
): boolean {
  if (isSecret(field, parentFields) || !isShownOn(field, context, row)) return true;
  if (!field.transformOutput) return false;
  const { content } = field;
  if (content.kind !== 'value') return true;
  const [sent, shown] = [body[field.name], shownValue(field, content, row)];
  // A form has only text.
  return !sameValue(sent, shown) && !(typeof shown !== 'object' && sent === String(shown));
}

/** Whether a body gives a new row another value than the row would get without it. */
export function changesNewRow(
  inputContext: InputContext,
  field: Field,
  body: AnyObject,
  { subject, bodyPath }: RowInput,
): boolean {
  const { content } = field;
  const sent = body[field.name];
  const { row, context } = subject;
  if (content.kind !== 'value') {
    const isEmpty = sent === null || sent === '' || sameValue(sent, []) || sameValue(sent, {});
    return (
      !isEmpty &&
      !(
        content.kind === 'document' &&
        sameValue(sent, content.value.read(row) ?? field.default?.(context))
      )
    );
  }
  const ofColumn: unknown =
    content.storage === 'column' ? content.column!.metadata.default : undefined;
  const initial =
    content.read(row) ??
    field.default?.(context) ??
    (typeof ofColumn === 'function' ? null : ofColumn);
  const asCreated: AnyObject = {};
  writePath(asCreated, content.path, initial ?? null);
  const read = readValue(inputContext, field, content, body, bodyPath, asCreated, row);
  return (
    read instanceof Problem ||
    (read !== undefined && (read.changed || isGuess(field, body, subject)))
  );
}

/** Whether a field is read-only on a row, and the request watches for changes to it. */
export function isWatched(field: Field, subject: InputTarget): boolean {
  const { frozenWatch, frozenTwins, parentFields, context, row, isNew } = subject;
  if (isNew) return false;
  if (frozenTwins?.includes(field)) return true;
  return (
    frozenWatch!.covers([...parentFields, field]) &&
    isFrozenOn(field, context, row) &&
    !isSetByServer(field, subject.setByServer)
  );
}
