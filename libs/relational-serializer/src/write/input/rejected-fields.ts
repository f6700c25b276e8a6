import { isReadableOn, isReadOnlyOn, refusalOn } from '../../plan/access/field-access.js';
import { type Field, isAlwaysShown, type ValueContent } from '../../plan/model/plan.js';
import { type AnyObject, isEchoOf, isNil, sameValue, writePath } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { fromForm } from './form-values.js';
import { readValue, shownValue } from './read-value.js';
import { type InputContext, type InputTarget, isSecret, type RowInput } from './row-input.js';
import { isSetByServer } from './writable-fields.js';

/** The refusal of a key that nothing declares. A hidden field gets the same, so that the two look alike. */
export const UNKNOWN_FIELD = new Problem('unknown_field', 'is not a known field');

/** The refusal of a change to a field that may not be written. */
export const READ_ONLY = new Problem('read_only', 'is read-only, and may not be changed');

/** The refusal that a change to a field of a row gets, by its own rule or by that of a field over the same column. */
export function refusalOfChange(
  { settings }: InputContext,
  field: Field,
  { context, row, rejectedTwins, setByServer }: InputTarget,
): Problem | undefined {
  if (rejectedTwins?.includes(field)) return READ_ONLY;
  const reason = refusalOn(field, context, row);
  if (reason === 'hidden') return settings.unknownFields === 'reject' ? UNKNOWN_FIELD : undefined;
  // The key that a parent or the URL gives is the server's, although no update could write it.
  const isServers = field.isFixed && isSetByServer(field, setByServer);
  return reason && !isServers ? READ_ONLY : undefined;
}

/** Whether a client may know a field's value on a row, so that it may send that back. */
export function isKnownToClient(
  field: Field,
  { context, row, parentFields }: InputTarget,
): boolean {
  return !isSecret(field, parentFields) && isReadableOn(field, context, row);
}

/** Notes a version in the body that is not the stored row's. */
export function readVersion(
  inputContext: InputContext,
  field: Field,
  body: AnyObject,
  input: RowInput,
): void {
  const { subject } = input;
  const content = field.content as ValueContent;
  const bodyPath = input.bodyPath.at(field.name);
  const sent = fromForm(inputContext, body[field.name], content.type.kind, bodyPath);
  if (isNil(sent) || subject.isNew || !isKnownToClient(field, subject)) return;
  if (sameValue(sent, shownValue(field, content, subject.row))) return;
  const version = content.parse(sent);
  if (version instanceof Problem) inputContext.issues.report(bodyPath, version);
  else if (!content.column!.same(version, content.read(subject.row))) input.staleVersion = bodyPath;
}

/** Whether the client has sent something else than it is shown, where that is not the stored value. */
export function isGuess(field: Field, body: AnyObject, subject: InputTarget): boolean {
  if (!isKnownToClient(field, subject)) return true;
  if (!field.transformOutput) return false;
  const { content } = field;
  if (content.kind !== 'value') return true;
  const [sent, shown] = [body[field.name], shownValue(field, content, subject.row)];
  // A form has only text.
  return !isEchoOf(sent, shown) && !(typeof shown !== 'object' && sent === String(shown));
}

/** Whether a client may be unable to read a field, by its own rules or by those of a field above it. */
export function mayBeGuessed(field: Field, { parentFields }: InputTarget): boolean {
  const isMasked = !!field.transformOutput && field.content.kind === 'value';
  return !isAlwaysShown(field) || isMasked || isSecret(field, parentFields);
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
  const initial = content.read(row) ?? field.default?.(context);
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
    isReadOnlyOn(field, context, row) &&
    !isSetByServer(field, subject.setByServer)
  );
}
