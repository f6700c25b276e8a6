import { isReadableOn, writeAccess } from '../../plan/access/field-access.js';
import { rowActions } from '../../plan/model/actions.js';
import type { BoundDto, Field } from '../../plan/model/plan.js';
import { type AnyObject, isNil, isPlainObject, listOf, pathReader } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { isPatched } from './read-sent.js';
import type { FieldValue, InputContext, InputTarget, RowInput } from './row-input.js';
import { isWritable } from './writable-fields.js';

/** The problem with clearing a JSON value that holds a key which the client may not write. */
export const HOLDS_PROTECTED = new Problem(
  'protected',
  'holds a value that this request may not change',
);

/** Whether a stored JSON object has a value that this request may not write, and so may not clear. */
export function holdsProtectedKey(
  boundDto: BoundDto,
  stored: unknown,
  subject: InputTarget,
): boolean {
  if (!isPlainObject(stored)) return false;
  const plan = boundDto.plan(rowActions(subject.context.action, false));

  return plan.fields.some((field) => {
    const { content } = field;
    const value = content.kind === 'document' ? content.value : content;
    const held = value.kind === 'value' ? pathReader(value.path)(stored) : undefined;
    if (isNil(held)) return false;
    return (
      !isWritable(field, writeAccess(field, subject.context), { ...subject, row: stored }) ||
      (content.kind === 'document' && holdsProtectedKey(content.boundDto, held, subject))
    );
  });
}

/** The problem with a JSON list that may hold an edit of a stored item, where nothing says of which. */
export const ITEM_NOT_FOUND = new Problem(
  'protected',
  'would replace an item that holds a value which this request may not change; send its read-only values with it',
);

/** Whether a stored JSON object has a value that a client could not copy into a new one. */
export function holdsKeyNotSentBack(
  boundDto: BoundDto,
  stored: AnyObject,
  subject: InputTarget,
): boolean {
  if (holdsProtectedKey(boundDto, stored, subject)) return true;
  const { fields } = boundDto.plan(['retrieve']);
  return Object.entries(stored).some(([key, held]) => {
    const shown = fields.filter((field) => {
      const value = field.content.kind === 'document' ? field.content.value : field.content;
      const isPlain = !field.transformOutput || field.transformInput;
      return (
        value.kind === 'value' &&
        value.path[0] === key &&
        isPlain &&
        isReadableOn(field, subject.context, stored)
      );
    });
    const holdsMore = ({ content }: Field): boolean =>
      content.kind === 'document' &&
      listOf(content.value.read(stored)).some(
        (inner) => isPlainObject(inner) && holdsKeyNotSentBack(content.boundDto, inner, subject),
      );
    return !isNil(held) && shown.every(holdsMore);
  });
}

/** Whether a null removes a field's key, as it does in a merge patch of a JSON value that can do without it. */
export function mayRemoveKey(
  inputContext: InputContext,
  { plan, subject, bodyPath }: RowInput,
  field: Field,
): boolean {
  return (
    isPatched(inputContext, bodyPath) &&
    !plan.table &&
    subject.parentFields.length > 0 &&
    !field.required &&
    !field.nullable
  );
}

/** The entry that removes such a key. */
export function removalOf(field: Field, { bodyPath, subject }: RowInput): FieldValue | Problem {
  const { content } = field;
  const holdsProtected =
    content.kind === 'document' &&
    holdsProtectedKey(content.boundDto, content.value.read(subject.row), subject);
  return holdsProtected
    ? HOLDS_PROTECTED
    : { field, parentPath: bodyPath, value: null, changed: true };
}
