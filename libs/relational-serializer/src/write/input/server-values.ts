import { SerializerConfigError } from '../../errors.js';
import { isSetFromContext } from '../../plan/access/field-access.js';
import { type Field, type Plan, writtenValue } from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import { memoField } from '../../values/memo.js';
import { flatMap, isNil, isObject, isThenable, own } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { readRelation } from './read-relation.js';
import { REQUIRED } from './read-value.js';
import type { FieldValue, InputContext, InputTarget } from './row-input.js';
import { isSetByServer, writableFields } from './writable-fields.js';

const withServerValues = memoField<boolean>();

/** Whether a plan has values that the server sets, so that rows without any can skip the look. */
export function hasServerValues(plan: Plan): boolean {
  return withServerValues(plan, () =>
    plan.fields.some(
      ({ fromContext, default: fallback, content }) =>
        fromContext ||
        fallback ||
        (content.kind === 'group' && hasServerValues(content.boundDto.plan(plan.actions))),
    ),
  );
}

/**
 * The values that the server sets before any rule looks at the row: `@FromContext`, and the
 * defaults of fields that the client left out or may not write.
 */
export function readServerValues(
  inputContext: InputContext,
  plan: Plan,
  body: unknown,
  parentPath: BodyPath,
  subject: InputTarget,
  /** `@FromContext` fields that the DTO leaves out, and that are set all the same. */
  omitted: readonly Field[] = [],
): FieldValue[] {
  const { context, row, isNew, setByServer } = subject;
  const writable = writableFields(inputContext, plan, context);
  const fields = omitted.length > 0 ? [...plan.fields, ...omitted] : plan.fields;
  return flatMap(fields, (field, index) => {
    const { content, fromContext } = field;
    if (isSetByServer(field, setByServer)) return [];
    const sent = writable[index] && isObject(body) ? own(body, field.name) : undefined;
    if (content.kind === 'group') {
      const inner = content.boundDto.plan(plan.actions);
      return readServerValues(inputContext, inner, sent, parentPath.at(field.name), subject);
    }
    if (fromContext && isSetFromContext(field, context, row)) {
      return serverEntry(inputContext, field, fromContext.value(context), parentPath) ?? [];
    }
    if (!isNew || !field.default || sent !== undefined) return [];
    const whenMissing = writable[index] ? REQUIRED : undefined;
    return serverEntry(inputContext, field, field.default(context), parentPath, whenMissing) ?? [];
  });
}

/** Reads one value of the server's. Text is parsed, as it may come from the URL. */
export function serverEntry(
  inputContext: InputContext,
  field: Field,
  value: unknown,
  parentPath: BodyPath,
  whenMissing = new Problem(
    'required',
    'is set by the server, which has no value for this request',
  ),
): FieldValue | undefined {
  if (isThenable(value)) {
    const remedy = 'Return the value itself, or set it in `beforeSave`';
    throw new SerializerConfigError(field.culprit, 'its value is a promise', remedy);
  }
  const { content } = field;
  const bodyPath = parentPath.at(field.name);
  const entry = { field, parentPath, value, changed: true, fromServer: true };
  const single = writtenValue(field);
  const many = content.kind === 'relation' && content.many;
  if (value === undefined && (field.nullable || many)) return undefined;
  let read: unknown = value;
  if (isNil(value) && !field.nullable) {
    read = whenMissing;
  } else if (single) {
    if (typeof value === 'string' && single.type.kind !== 'binary') read = single.parse(value);
  } else if (content.kind === 'relation' && content.link) {
    const relation = readRelation({ ...inputContext, form: undefined }, content, value, bodyPath);
    if (!(relation instanceof Problem)) return { ...entry, relation };
    read = relation;
  }
  if (!(read instanceof Problem)) return { ...entry, value: read };
  inputContext.issues.report(bodyPath, read);
  return undefined;
}
