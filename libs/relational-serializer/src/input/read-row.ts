import { rowActions } from '../plan/model/actions.js';
import {
  writtenValue,
  type Blueprint,
  type DocumentContent,
  type Field,
  type Plan,
} from '../plan/model/plan.js';
import { isTooDeep } from '../plan/view/view.js';
import {
  copyValue,
  isBag,
  isPlain,
  listOf,
  own,
  sameValue,
  writePath,
  type Bag,
} from '../values/objects.js';
import { invalid, Problem } from '../values/problem.js';
import { UploadedFile } from '../values/uploaded-file.js';
import { fromForm } from './form-values.js';
import type { Place } from './issues.js';
import { matchItems } from './match-json-items.js';
import { readRelation } from './read-relation.js';
import { NOT_NULL, readValue, transformed } from './read-value.js';
import { entriesOf, type Entry, type Intake, type RowInput, type Subject } from './row-input.js';
import { hasServerValues, readServerValues, serverEntry } from './server-values.js';
import { barredFields, isBarred, isTaken } from './writable-fields.js';

const NONE: readonly object[] = [];

/** The refusal of something that should have been an object. */
export function notAnObject(sent: unknown): Problem {
  return sent === null ? NOT_NULL : invalid('expected an object');
}

/** Whether a value can be read as an object of fields. */
export function isObjectBody(sent: unknown): sent is Bag {
  return isBag(sent) && !(sent instanceof UploadedFile) && !(sent instanceof Date);
}

/** Reads one object of a body into entries, and reports what is wrong with it. It changes no row. */
export function readRow(
  intake: Intake,
  plan: Plan,
  body: Bag,
  place: Place,
  subject: Subject,
): RowInput {
  const { issues } = intake;
  const { fields } = plan;
  const input: RowInput = { plan, place, subject, entries: [] };
  const barred = barredFields(plan, subject.context);
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index];
    if (barred[index] === true || isTaken(field, subject.taken)) continue;
    const given = own(body, field.name) !== undefined;
    if (isBarred(field, barred[index], subject)) {
      const defaults = given && subject.isNew && field.default;
      const entry = defaults && serverEntry(intake, field, defaults(subject.context), place);
      if (entry) input.entries.push(entry);
      continue;
    }
    const read = given ? readField(intake, field, body, input) : undefined;
    if (read instanceof Problem) issues.report(place.at(field.name), read);
    else if (read) input.entries.push(read);
    else if (subject.complete) noteAbsence(intake, field, input, given);
  }
  if (intake.settings.unknownFields === 'reject') {
    for (const key in body) {
      if (plan.declared.has(key) || body[key] === undefined) continue;
      issues.add(place.at(key), 'unknown_field', 'is not a known field');
    }
  }
  return input;
}

function noteAbsence(intake: Intake, field: Field, input: RowInput, given: boolean): void {
  if (isTooDeep(field, input.subject.trail)) return;
  if (field.content.kind === 'group') {
    if (!given) readField(intake, field, { [field.name]: {} }, input);
  } else if (field.required) {
    intake.issues.add(input.place.at(field.name), 'required', 'is required');
  } else if (field.checksAbsence) {
    (input.absent ??= []).push(field);
  }
}

function readField(
  intake: Intake,
  field: Field,
  body: Bag,
  input: RowInput,
): Entry | Problem | undefined {
  const { place: holder, subject, plan } = input;
  const { content } = field;
  if (content.kind === 'value') {
    return readValue(intake, field, content, body, holder, subject.isNew ? undefined : subject.row);
  }
  if (writtenValue(field)) return { field, holder, value: undefined, changed: false, body };

  const place = holder.at(field.name);
  const sent = transformed(field, body[field.name], body);
  if (sent === undefined || sent instanceof Problem) return sent;
  if (isTooDeep(field, subject.trail)) {
    if (sent === null || sameValue(sent, [])) return undefined;
    return new Problem('limit_exceeded', `expected at most ${field.depth} levels`);
  }
  if (content.kind === 'document') return readDocument(intake, field, content, sent, input);
  if (content.kind === 'relation') {
    const relation = readRelation(intake, content, sent, place);
    if (relation instanceof Problem) return relation;
    return { field, holder, value: undefined, changed: false, relation };
  }
  if (content.kind !== 'group') return undefined;
  const object = fromForm(intake, sent, 'object', place);
  if (!isObjectBody(object)) return notAnObject(object);
  const inner = { ...subject, trail: [...subject.trail, field] };
  (input.parts ??= []).push(
    readRow(intake, content.blueprint.plan(plan.actions), object, place, inner),
  );
  return undefined;
}

function readDocument(
  intake: Intake,
  field: Field,
  { blueprint, value: content, many }: DocumentContent,
  value: unknown,
  input: RowInput,
): Entry | Problem {
  const { place: holder, subject } = input;
  const place = holder.at(field.name);
  const sent = fromForm(intake, value, many ? 'list' : 'object', place);
  const current = subject.isNew ? undefined : content.read(subject.row);
  const entry = (result: unknown): Entry => {
    return { field, holder, value: result, changed: !sameValue(result, current) };
  };
  if (sent === null) return field.nullable ? entry(null) : NOT_NULL;
  if (many && !Array.isArray(sent)) return invalid('expected a list');

  const items = many ? (sent as unknown[]) : [sent];
  const existing = listOf(current).filter(isPlain);
  const matches = many ? matchItems(blueprint.plan(['retrieve']), items, existing) : existing;
  const read = plainReader(intake, blueprint, { ...subject, trail: [...subject.trail, field] });
  const objects = items.map((item, index) => {
    const part = read(item, many ? place.at(index) : place, matches[index]);
    if (part) (input.parts ??= []).push(part);
    return part?.subject.row;
  });
  return entry(many ? objects : objects[0]);
}

/** Builds the function that reads objects with no entity. Their values end up in `subject.row`. */
export function plainReader(
  intake: Intake,
  blueprint: Blueprint,
  { complete, context, trail }: Pick<Subject, 'complete' | 'context' | 'trail'>,
): (sent: unknown, place: Place, stored?: Bag) => RowInput | undefined {
  const { action } = intake.context;
  const [toUpdate, toCreate] = [false, true].map((isNew) =>
    blueprint.plan(rowActions(action, isNew)),
  );
  const hasPresets = hasServerValues(toCreate) || hasServerValues(toUpdate);
  const isTop = trail.length === 0;
  return (sent, place, stored) => {
    if (!isObjectBody(sent)) return void intake.issues.report(place, notAnObject(sent));
    const row = stored ? (copyValue(stored) as Bag) : {};
    const plan = stored || (isTop && action === 'update') ? toUpdate : toCreate;
    // A new object inside the body needs its required fields even in a partial write.
    let subject: Subject = {
      row,
      isNew: !stored,
      complete: complete || !(stored || isTop),
      context,
      taken: NONE,
      trail,
    };
    if (hasPresets) {
      const preset = readServerValues(intake, plan, sent, place, {
        ...subject,
        isNew: plan === toCreate,
      });
      applyValues(preset, row);
      subject = { ...subject, taken: preset.map(({ field }) => field) };
    }
    const input = readRow(intake, plan, sent, place, subject);
    applyValues(entriesOf(input), row);
    return input;
  };
}

/** Puts changed values on a row. Relations and files are the writer's to put there. */
export function applyValues(entries: readonly Entry[], row: Bag): void {
  for (const { field, value, changed } of entries) {
    const { content } = field;
    const target = content.kind === 'document' ? content.value : content;
    if (!changed || target.kind !== 'value' || value instanceof UploadedFile) continue;
    if (target.path.length === 1) row[target.path[0]] = value;
    else writePath(row, target.path, value);
  }
}
