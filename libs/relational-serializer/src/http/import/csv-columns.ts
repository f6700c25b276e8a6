import type { SerializerContext } from '../../decorators/context.js';
import { plansOfEveryKind, readAccess, writeAccess } from '../../plan/access/field-access.js';
import { type BoundDto, type Field, nestedDtoOf } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import type { ValueType } from '../../values/value-type.js';
import { withoutEscapes } from '../export/csv.js';
import type { NamedKey } from '../routes/named-keys.js';

/** One column of a CSV, as the fields that its name leads through. */
export interface ImportColumn {
  /** The keys of its value in a body. */
  readonly path: readonly string[];
  /** The field of each key. A row's kind and a key that no field has are without one. */
  readonly fields: readonly (Field | undefined)[];
  /** The type of its value, unless that is a list or an object of related rows. */
  readonly type?: ValueType;
}

/** A name as people may spell it: in any case, and with spaces, dashes or underscores between its words. */
const loosely = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_\-\u200B-\u200D\uFEFF]/g, '');

/** The column that a name in a header stands for, in the first of some DTOs that has it for this user. */
export function columnNamed(
  name: string,
  operations: readonly Operation[],
  keys: readonly NamedKey[],
): ImportColumn | undefined {
  const parts = withoutEscapes(name.trim()).split('.');
  for (const { boundDto, context } of operations) {
    const column = columnIn(boundDto, context, parts);
    if (column) return column;
  }
  const key = keys.find((one) => loosely(one.name) === loosely(name));
  return key && { path: [key.name], fields: [undefined], type: key.column.type };
}

function columnIn(
  boundDto: BoundDto,
  context: SerializerContext,
  parts: readonly string[],
): ImportColumn | undefined {
  const plans = plansOfEveryKind(boundDto, context.action);
  const fields = plans
    .flatMap((plan) => plan.fields)
    .filter(
      (field) => readAccess(field, context) !== false || writeAccess(field, context) !== false,
    );
  // A field's own name may have dots.
  for (let length = parts.length; length > 0; length--) {
    const name = parts.slice(0, length).join('.');
    const field =
      fields.find((one) => one.name === name) ??
      fields.find((one) => loosely(one.name) === loosely(name));
    if (!field) continue;
    const { content } = field;
    const isList = 'many' in content && content.many;
    if (length === parts.length) {
      const value = content.kind === 'relation' ? content.item : content;
      return {
        path: [field.name],
        fields: [field],
        type: !isList && 'type' in value ? value.type : undefined,
      };
    }
    const nested = !isList && nestedDtoOf(content);
    const inner = nested && columnIn(nested, context, parts.slice(length));
    if (inner)
      return { ...inner, path: [field.name, ...inner.path], fields: [field, ...inner.fields] };
  }
  const kind = plans[0].variants?.key;
  return kind !== undefined && loosely(kind) === loosely(parts.join('.'))
    ? { path: [kind], fields: [undefined] }
    : undefined;
}
