import { isReadableOn } from '../../plan/access/field-access.js';
import { isMergePatch } from '../../plan/model/context.js';
import type { Field, ValueContent } from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import { mergePatch, withUnpatchedKeys } from '../../values/merge-patch.js';
import { type AnyObject, isEchoOf, isPlainObject } from '../../values/objects.js';
import { invalid, Problem } from '../../values/problem.js';
import { assertFitsBody } from './body-limits.js';
import { fromForm } from './form-values.js';
import { asJson, readValue, shownValue } from './read-value.js';
import { type FieldValue, type InputContext, isSecret, type RowInput } from './row-input.js';
import { applySchema } from './schemas/apply-schema.js';

/** The kinds of value that are not text in JSON, or may not be. */
const NOT_TEXT = ['integer', 'float', 'boolean', 'decimal', 'bigint', 'enum', 'list'];

/** Rules would judge stored keys that the client cannot read, and their answer would tell of those. */
const CANNOT_MERGE = invalid(
  'cannot be merged, since this user cannot read it; send the whole value as application/json',
);

/**
 * Reads a value: merged with the stored one in a merge patch, and then through its schema. `stored` is
 * the row that has the present value, which for a flattened field is a related one.
 */
export function readSentValue(
  inputContext: InputContext,
  field: Field,
  content: ValueContent,
  body: AnyObject,
  { bodyPath: parentPath, subject }: Pick<RowInput, 'bodyPath' | 'subject'>,
  stored: AnyObject | undefined,
): FieldValue | Problem | undefined {
  const owner = subject.row;
  // Under a write-only field nothing is compared, as whether a value is accepted must not depend on the stored one.
  const compared = isSecret(field, subject.parentFields) ? undefined : stored;
  let sent = body[field.name];
  const merges = isMerged(inputContext, content, sent, parentPath);
  if (!field.schema && !merges)
    return readValue(inputContext, field, content, body, parentPath, compared, owner);
  const isShown = compared !== undefined && isReadableOn(field, inputContext.context, owner);
  const shown = isShown ? shownValue(field, content, compared, owner) : undefined;
  const isEcho = (): boolean => isShown && isEchoOf(sent, shown);
  const patch = merges && !(field.transformOutput && isEcho()) ? sent : undefined;
  const isMasked = !!field.transformOutput && !field.transformInput;
  if (patch && stored && (!isShown || isMasked) && (field.schema ?? field.validate ?? field.checks))
    return CANNOT_MERGE;
  const target = patch && stored && targetOfPatch(field, content, stored, owner);
  if (patch) {
    sent = mergePatch(target, patch);
    assertFitsBody(sent, inputContext.settings.limits, parentPath.at(field.name).segments);
  }
  // What was shown is the schema's output already, and may not pass as its input.
  if (!isEcho()) {
    const bodyPath = parentPath.at(field.name);
    const holdsUnseen = merges && stored !== undefined && (!isShown || !!field.transformOutput);
    sent = jsonOf(inputContext, content, sent, bodyPath);
    sent = applySchema(
      inputContext.issues,
      field,
      sent,
      bodyPath,
      holdsUnseen || isSecret(field, subject.parentFields),
    );
    if (sent === undefined || sent instanceof Problem) return sent;
    // Stored keys are the schema's output already, and a transform must not be applied to them twice.
    if (patch) sent = withUnpatchedKeys(sent, target, patch);
  }
  const read = readValue(
    { ...inputContext, form: undefined },
    field,
    content,
    { ...body, [field.name]: sent },
    parentPath,
    compared,
    owner,
  );
  return read && !(read instanceof Problem) ? { ...read, hasPassedSchema: true } : read;
}

/** The body that a foreign key is to be read from once its schema has run. */
export function bodyForKey(
  inputContext: InputContext,
  field: Field,
  body: AnyObject,
  { bodyPath: parentPath, subject }: RowInput,
): AnyObject | Problem {
  const { content } = field;
  if (!field.schema || content.kind !== 'relation' || content.item.kind !== 'value') return body;
  const bodyPath = parentPath.at(field.name);
  const json = jsonOf(inputContext, content.item, body[field.name], bodyPath);
  const output = applySchema(
    inputContext.issues,
    field,
    json,
    bodyPath,
    isSecret(field, subject.parentFields),
  );
  return output instanceof Problem ? output : { ...body, [field.name]: output };
}

/** Whether an object of the body is a part of a merge patch. A list is replaced whole, so one inside it is not, but each item of a bulk edit is. */
export function isPatched({ context }: InputContext, bodyPath: BodyPath): boolean {
  return (
    isMergePatch(context) && !bodyPath.segments.some((key, at) => at > 0 && typeof key === 'number')
  );
}

function isMerged(
  inputContext: InputContext,
  { type }: ValueContent,
  sent: unknown,
  parentPath: BodyPath,
): boolean {
  return type.kind === 'json' && isPlainObject(sent) && isPatched(inputContext, parentPath);
}

/** The JSON that a patch applies to. A `@Transform` with no way back is a mask, which must not be stored. */
function targetOfPatch(
  field: Field,
  content: ValueContent,
  stored: AnyObject,
  owner: AnyObject,
): unknown {
  return field.transformInput
    ? shownValue(field, content, stored, owner)
    : asJson(content, content.read(stored));
}

/** What a JSON body would have held, where a form has only text. */
function jsonOf(
  inputContext: InputContext,
  content: ValueContent,
  sent: unknown,
  bodyPath: BodyPath,
): unknown {
  if (!inputContext.form) return sent;
  const value = fromForm(inputContext, sent, content.type.kind, bodyPath);
  if (value === null || !NOT_TEXT.includes(content.type.kind)) return value;
  const parsed = content.parse(value);
  return parsed instanceof Problem ? value : asJson(content, parsed);
}
