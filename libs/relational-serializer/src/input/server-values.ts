import { SerializerConfigError } from '../errors.js';
import { applies } from '../plan/model/access-rule.js';
import { writtenValue, type Field, type Plan } from '../plan/model/plan.js';
import { isBag, isNil, isThenable, own } from '../values/objects.js';
import { Problem } from '../values/problem.js';
import type { Place } from './issues.js';
import { readRelation } from './read-relation.js';
import type { Entry, Intake, Subject } from './row-input.js';
import { barredFields, isTaken } from './writable-fields.js';

/** Whether a plan has values that the server sets, so that rows without any can skip the look. */
export function hasServerValues(plan: Plan): boolean {
  return plan.fields.some(
    ({ fromContext, default: fallback, content }) =>
      fromContext ||
      fallback ||
      (content.kind === 'group' && hasServerValues(content.blueprint.plan(plan.actions))),
  );
}

/**
 * The values that the server sets before any rule looks at the row: `@FromContext`, and the
 * defaults of fields that the client left out or may not write.
 */
export function readServerValues(
  intake: Intake,
  plan: Plan,
  body: unknown,
  holder: Place,
  subject: Subject,
): Entry[] {
  const { context, row, isNew, taken } = subject;
  const barred = barredFields(plan, context);
  return plan.fields.flatMap((field, index) => {
    const { content, fromContext } = field;
    if (isTaken(field, taken)) return [];
    const sent = barred[index] !== true && isBag(body) ? own(body, field.name) : undefined;
    if (content.kind === 'group') {
      const inner = content.blueprint.plan(plan.actions);
      return readServerValues(intake, inner, sent, holder.at(field.name), subject);
    }
    if (fromContext && applies(fromContext.when, context, row)) {
      return serverEntry(intake, field, fromContext.value(context), holder) ?? [];
    }
    const defaults = isNew && field.default && sent === undefined;
    return (defaults && serverEntry(intake, field, field.default(context), holder)) || [];
  });
}

/** Reads one value of the server's. Text is parsed, as it may come from the URL. */
export function serverEntry(
  intake: Intake,
  field: Field,
  value: unknown,
  holder: Place,
): Entry | undefined {
  if (isThenable(value)) {
    const remedy = 'Return the value itself, or set it in `beforeSave`';
    throw new SerializerConfigError(field.culprit, 'its value is a promise', remedy);
  }
  const { content } = field;
  const place = holder.at(field.name);
  const entry = { field, holder, value, changed: true, fromServer: true };
  const single = writtenValue(field);
  const many = content.kind === 'relation' && content.many;
  if (value === undefined && (field.nullable || many)) return undefined;
  let read: unknown = value;
  if (isNil(value) && !field.nullable) {
    read = new Problem('required', 'is set by the server, which has no value for this request');
  } else if (single) {
    if (typeof value === 'string' && single.type.kind !== 'binary') read = single.parse(value);
  } else if (content.kind === 'relation' && content.link) {
    const relation = readRelation({ ...intake, isForm: false }, content, value, place);
    if (!(relation instanceof Problem)) return { ...entry, relation };
    read = relation;
  }
  if (!(read instanceof Problem)) return { ...entry, value: read };
  intake.issues.report(place, read);
  return undefined;
}
