import { isReadableOn, isVersion, mayRefuse } from '../../plan/access/field-access.js';
import { rowActions } from '../../plan/model/actions.js';
import { EMPTY_IS_NULL } from '../../plan/model/context.js';
import {
  type BoundDto,
  type DocumentContent,
  type Field,
  type Plan,
  writtenValue,
} from '../../plan/model/plan.js';
import { isTooDeep } from '../../plan/view/view.js';
import type { BodyPath } from '../../values/issues.js';
import {
  type AnyObject,
  copyValue,
  isNil,
  isObject,
  isPlainObject,
  listOf,
  own,
  sameValue,
  writePath,
} from '../../values/objects.js';
import { invalid, Problem } from '../../values/problem.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import {
  HOLDS_PROTECTED,
  holdsKeyNotSentBack,
  holdsProtectedKey,
  ITEM_NOT_FOUND,
  mayRemoveKey,
  removalOf,
} from './cleared-json.js';
import { fromForm } from './form-values.js';
import { matchItems } from './match-json-items.js';
import { isEmptyReference, readRelation } from './read-relation.js';
import { bodyForKey, isPatched, readSentValue } from './read-sent.js';
import { NOT_NULL, transformed } from './read-value.js';
import {
  changesNewRow,
  isGuess,
  isKnownToClient,
  isWatched,
  mayBeGuessed,
  READ_ONLY,
  readVersion,
  refusalOfChange,
  UNKNOWN_FIELD,
} from './rejected-fields.js';
import {
  entriesOf,
  type FieldValue,
  type InputContext,
  type InputTarget,
  type RowInput,
} from './row-input.js';
import { reportAbsence } from './run-validators.js';
import { hasServerValues, readServerValues, serverEntry } from './server-values.js';
import { isSetByServer, isWritable, writableFields } from './writable-fields.js';

const NONE: readonly object[] = [];

/** The refusal of something that should have been an object. */
export function notAnObject(sent: unknown): Problem {
  return sent === null ? NOT_NULL : invalid('expected an object');
}

/** Whether a value can be read as an object of fields. */
export function isObjectBody(sent: unknown): sent is AnyObject {
  return isObject(sent) && !(sent instanceof UploadedFile) && !(sent instanceof Date);
}

/** Reads one object of a body into entries, and reports what is wrong with it. It changes no row. */
export function readRow(
  inputContext: InputContext,
  plan: Plan,
  body: AnyObject,
  bodyPath: BodyPath,
  subject: InputTarget,
): RowInput {
  const { issues } = inputContext;
  const { fields } = plan;
  const input: RowInput = { plan, bodyPath, subject, entries: [] };
  const isUnderRejection = subject.parentFields.some(mayRefuse);
  const writable = writableFields(inputContext, plan, subject.context);
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index];
    const given = own(body, field.name) !== undefined;
    if (subject.frozenWatch !== undefined && isWatched(field, subject)) {
      if (given) readFrozen(inputContext, field, body, input, READ_ONLY, true);
      continue;
    }
    if (given && isVersion(field)) readVersion(inputContext, field, body, input);
    const mayBeRefused = given && (mayRefuse(field) || subject.rejectedTwins !== undefined);
    const refusal = mayBeRefused && refusalOfChange(inputContext, field, subject);
    if (refusal) readRefused(inputContext, field, body, input, refusal);
    if (!writable[index] || isSetByServer(field, subject.setByServer)) continue;
    if (!isWritable(field, writable[index], subject)) {
      const defaults = given && subject.isNew && field.default;
      const entry =
        defaults && serverEntry(inputContext, field, defaults(subject.context), bodyPath);
      if (entry) input.entries.push(entry);
      continue;
    }
    if (
      given &&
      (isUnderRejection || (!subject.isNew && mayBeGuessed(field, subject))) &&
      isGuess(field, body, subject)
    )
      (input.guesses ??= []).push(bodyPath.at(field.name));
    let read: FieldValue | Problem | undefined;
    if (body[field.name] === null && mayRemoveKey(inputContext, input, field))
      read = removalOf(field, input);
    else if (given) read = readField(inputContext, field, body, input);
    if (read === NOT_NULL) reportAbsence(issues, input, field, null);
    else if (read instanceof Problem) issues.report(bodyPath.at(field.name), read);
    else if (read) input.entries.push(read);
    else if (subject.complete) noteAbsence(inputContext, field, input, given);
  }
  if (inputContext.settings.unknownFields === 'reject') {
    for (const key in body) {
      if (!plan.known.has(key) && body[key] !== undefined)
        issues.report(bodyPath.at(key), UNKNOWN_FIELD);
    }
  }
  return input;
}

/** Reads a field that may be repeated but not changed. */
function readRefused(
  inputContext: InputContext,
  field: Field,
  body: AnyObject,
  input: RowInput,
  refusal: Problem,
): void {
  const { subject } = input;
  const { content } = field;
  const bodyPath = input.bodyPath.at(field.name);
  if (refusal === UNKNOWN_FIELD && !isKnownToClient(field, subject)) {
    inputContext.issues.report(bodyPath, refusal);
  } else if (content.kind === 'relation' && field.isFixed && content.link?.kind !== 'reference') {
    (input.echoes ??= []).push({ field, sent: body[field.name], bodyPath, refusal });
  } else if (!subject.isNew) {
    // A row's own key is shown even where the row that it points at is not.
    const key = content.kind === 'relation' && isKnownToClient(field, subject) && content.ownKey;
    if (key && key.column!.same(key.parse(body[field.name]), key.read(subject.row))) return;
    readFrozen(inputContext, field, body, input, refusal, false);
  } else if (changesNewRow(inputContext, field, body, input)) {
    inputContext.issues.report(bodyPath, refusal);
  }
}

function readFrozen(
  inputContext: InputContext,
  field: Field,
  body: AnyObject,
  input: RowInput,
  refusal: Problem,
  isWatched: boolean,
): void {
  const bodyPath = input.bodyPath.at(field.name);
  if (!isWatched && isGuess(field, body, input.subject)) (input.guesses ??= []).push(bodyPath);
  const parts = input.parts?.length ?? 0;
  const read = readField(inputContext, field, body, input);
  if (read instanceof Problem) inputContext.issues.report(bodyPath, read);
  else if (read) input.entries.push(read);
  const entries =
    read && !(read instanceof Problem)
      ? [read]
      : (input.parts?.slice(parts).flatMap(entriesOf) ?? []);
  (input.frozen ??= []).push({ bodyPath, entries, refusal, isWatched });
}

function noteAbsence(
  inputContext: InputContext,
  field: Field,
  input: RowInput,
  given: boolean,
): void {
  if (isTooDeep(field, input.subject.parentFields)) return;
  if (field.content.kind === 'group') {
    // A client cannot send back what it is never shown.
    if (!given && (input.subject.isNew || !field.writeOnly))
      readField(inputContext, field, { [field.name]: {} }, input);
  } else if (field.required) {
    reportAbsence(inputContext.issues, input, field, undefined);
  } else if (field.checksAbsence) {
    (input.absent ??= []).push(field);
  }
}

function readField(
  inputContext: InputContext,
  field: Field,
  given: AnyObject,
  input: RowInput,
): FieldValue | Problem | undefined {
  const { bodyPath: parentPath, subject, plan } = input;
  const { content } = field.reference ?? field;
  if (content.kind === 'value')
    return readSentValue(
      inputContext,
      field,
      content,
      given,
      input,
      subject.isNew ? undefined : subject.row,
    );
  if (writtenValue(field.reference ?? field))
    return { field, parentPath, value: undefined, changed: false, body: given };
  const body = bodyForKey(inputContext, field, given, input);
  if (body instanceof Problem) return body;

  const bodyPath = parentPath.at(field.name);
  const sent = transformed(field, body[field.name], body);
  if (sent === undefined || sent instanceof Problem) return sent;
  if (isTooDeep(field, subject.parentFields)) {
    if (sent === null || sameValue(sent, [])) return undefined;
    return new Problem('limit_exceeded', `expected at most ${field.depth} levels`);
  }
  if (content.kind === 'document') return readDocument(inputContext, field, content, sent, input);
  if (content.kind === 'relation') {
    const clears = EMPTY_IS_NULL in inputContext.context && isEmptyReference(content, sent);
    const relation = readRelation(inputContext, content, clears ? null : sent, bodyPath);
    if (relation instanceof Problem) return relation;
    if (field.reference && !relation.replaces) return invalid('expected a list');
    if (field.reference && !content.many && relation.items.length === 0)
      return field.nullable ? { field, parentPath, value: null, changed: true } : NOT_NULL;
    return { field, parentPath, value: undefined, changed: false, relation };
  }
  if (content.kind !== 'group') return undefined;
  const object = fromForm(inputContext, sent, 'object', bodyPath);
  if (!isObjectBody(object)) return notAnObject(object);
  const inner = { ...subject, parentFields: [...subject.parentFields, field] };
  (input.parts ??= []).push(
    readRow(inputContext, content.boundDto.plan(plan.actions), object, bodyPath, inner),
  );
  return undefined;
}

function readDocument(
  inputContext: InputContext,
  field: Field,
  { boundDto, value: content, many }: DocumentContent,
  value: unknown,
  input: RowInput,
): FieldValue | Problem {
  const { bodyPath: parentPath, subject } = input;
  const bodyPath = parentPath.at(field.name);
  const sent = fromForm(inputContext, value, many ? 'list' : 'object', bodyPath);
  const current = subject.isNew ? undefined : content.read(subject.row);
  const entry = (result: unknown): FieldValue => {
    return { field, parentPath, value: result, changed: !sameValue(result, current) };
  };
  // An object that the row lacks is shown as null, which may be sent back.
  const isEcho =
    !subject.isNew && isNil(current) && isReadableOn(field, subject.context, subject.row);
  if (sent === null && !field.nullable) return isEcho ? entry(current) : NOT_NULL;
  if (sent === null) {
    return !many && holdsProtectedKey(boundDto, current, subject) ? HOLDS_PROTECTED : entry(null);
  }
  if (many && !Array.isArray(sent)) return invalid('expected a list');

  const items = many ? (sent as unknown[]) : [sent];
  const existing = listOf(current).filter(isPlainObject);
  const { matches, namesItems } = many
    ? matchItems(boundDto, items, existing)
    : { matches: existing, namesItems: false };
  const matched = new Set(matches);
  const dropped = existing.filter((item) => !matched.has(item));
  const mayBeEdit =
    !namesItems && items.some((_, index) => !matches[index]) && isKnownToClient(field, subject);
  if (mayBeEdit && dropped.some((item) => holdsKeyNotSentBack(boundDto, item, subject)))
    return ITEM_NOT_FOUND;
  const read = plainReader(inputContext, boundDto, {
    ...subject,
    parentFields: [...subject.parentFields, field],
  });
  const objects = items.map((item, index) => {
    const part = read(item, many ? bodyPath.at(index) : bodyPath, matches[index]);
    if (part) (input.parts ??= []).push(part);
    return part?.subject.row;
  });
  return entry(many ? objects : objects[0]);
}

/** Builds the function that reads objects with no entity. Their values end up in `subject.row`. */
export function plainReader(
  inputContext: InputContext,
  boundDto: BoundDto,
  { complete, context, parentFields }: Pick<InputTarget, 'complete' | 'context' | 'parentFields'>,
): (sent: unknown, bodyPath: BodyPath, stored?: AnyObject) => RowInput | undefined {
  const { action } = inputContext.context;
  const [toUpdate, toCreate] = [false, true].map((isNew) =>
    boundDto.plan(rowActions(action, isNew)),
  );
  const hasPresets = hasServerValues(toCreate) || hasServerValues(toUpdate);
  const isTop = parentFields.length === 0;
  return (sent, bodyPath, stored) => {
    if (!isObjectBody(sent)) return void inputContext.issues.report(bodyPath, notAnObject(sent));
    const row = stored ? (copyValue(stored) as AnyObject) : {};
    const plan = stored || (isTop && action === 'update') ? toUpdate : toCreate;
    // A new object inside the body needs its required fields even in a partial write.
    let subject: InputTarget = {
      row,
      isNew: !stored,
      complete: complete || !(stored || isTop),
      context,
      setByServer: NONE,
      parentFields,
    };
    if (hasPresets) {
      const preset = readServerValues(inputContext, plan, sent, bodyPath, {
        ...subject,
        isNew: plan === toCreate,
      });
      applyValues(preset, row);
      subject = { ...subject, setByServer: preset.map(({ field }) => field) };
    }
    const input = readRow(inputContext, plan, sent, bodyPath, subject);
    applyValues(entriesOf(input), row, !isTop && isPatched(inputContext, bodyPath));
    return input;
  };
}

/** Puts changed values on a row. Relations and files are the writer's to put there. In a merge patch, null removes a key of a JSON value. */
export function applyValues(
  entries: readonly FieldValue[],
  row: AnyObject,
  nullRemoves = false,
): void {
  for (const { field, value, changed } of entries) {
    const { content } = field;
    const target = content.kind === 'document' ? content.value : content;
    if (!changed || target.kind !== 'value' || value instanceof UploadedFile) continue;
    if (value === null && nullRemoves && target.path.length === 1) delete row[target.path[0]];
    else if (target.path.length === 1) row[target.path[0]] = value;
    else writePath(row, target.path, value);
  }
}
