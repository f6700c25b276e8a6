import type { SerializerContext } from '../../decorators/context.js';
import type { AnyObject } from '../../values/objects.js';
import type { RuleResult } from '../model/access-rule.js';
import {
  mayBeWritten,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../model/plan.js';
import { applies, decide } from './rule.js';

// What a user may do with a field. Every feature asks here, and none reads the rules itself.

/** Whether a request is shown a field: on every row, on none, or row by row. */
export function readAccess(field: Field, context: SerializerContext): RuleResult {
  return !field.writeOnly && negated(decide(field.access.hiddenInResponse, context));
}

/** Whether a request is shown a field of one row. */
export function isShownOn(field: Field, context: SerializerContext, row: AnyObject): boolean {
  return !field.writeOnly && !applies(field.access.hiddenInResponse, context, row);
}

/** Whether a request may write a field: on every row, on none, or row by row. */
export function writeAccess(field: Field, context: SerializerContext): RuleResult {
  if (field.neverWritable) return false;
  const hidden = decide(field.access.hidden, context);
  const readOnly = hidden === true || decide(field.access.readOnly, context);
  return negated(readOnly === true || hidden || readOnly);
}

/** Whether a rule keeps a request from writing a field of one row. The schema may do so too. */
export function isLockedOn(field: Field, context: SerializerContext, row: AnyObject): boolean {
  return (
    field.fromContext !== undefined ||
    isHiddenOn(field, context, row) ||
    applies(field.access.readOnly, context, row)
  );
}

/** Whether a field of one row does not exist for a request, which can neither read nor write it. */
export function isHiddenOn(field: Field, context: SerializerContext, row: AnyObject): boolean {
  return applies(field.access.hidden, context, row);
}

/** Whether a `@ReadOnly` predicate, and nothing else, keeps a request from writing a field of one row. */
export function isReadOnlyOn(field: Field, context: SerializerContext, row: AnyObject): boolean {
  return (
    mayBeWritten(field) &&
    applies(field.access.readOnly, context, row) &&
    !isHiddenOn(field, context, row)
  );
}

/** Whether a user may learn a field's value on one row: from this request's response, or from a `retrieve`. */
export function isReadableOn(field: Field, context: SerializerContext, row: AnyObject): boolean {
  const { hiddenInResponse, hiddenOnRetrieve } = field.access;
  return (
    !field.writeOnly &&
    (!applies(hiddenInResponse, context, row) || !applies(hiddenOnRetrieve, context, row))
  );
}

/** Whether a field has a `@ReadOnly` that rejects changes. */
export function mayReject({ access }: Field): boolean {
  return access.rejects !== undefined;
}

/** Whether a value for a field is ever refused for the field's own sake. */
export function mayRefuse({ isFixed, access: { rejects, hidden } }: Field): boolean {
  return isFixed || rejects !== undefined || hidden.always || hidden.predicates.length > 0;
}

/** Whether a `@ReadOnly` that rejects changes holds for one row, whoever can see the field. */
export function rejectsChanges(field: Field, context: SerializerContext, row: AnyObject): boolean {
  const { rejects } = field.access;
  return rejects !== undefined && applies(rejects, context, row);
}

/** Whether a field has a `@ReadOnly` predicate that may read its row. */
export function mayFreeze({ access }: Field): boolean {
  return access.freezes !== undefined;
}

/** Whether a field's freeze holds for one row. A predicate that answers without the row is none. */
export function isFrozenOn(
  { access: { freezes } }: Field,
  context: SerializerContext,
  row: AnyObject,
): boolean {
  return !!freezes?.predicates.some((predicate) => {
    const one = { ...freezes, predicates: [predicate] };
    return decide(one, context) === 'per-row' && applies(one, context, row);
  });
}

/**
 * Why a body that would change a field of one row is refused. There is no reason if the field can
 * be written, or if its value is ignored because the server owns it.
 */
export function refusalOn(
  field: Field,
  context: SerializerContext,
  row: AnyObject,
): 'hidden' | 'read-only' | undefined {
  if (!mayRefuse(field) || field.fromContext) return undefined;
  const { content, neverWritable, isFixed, access } = field;
  const isDerived = neverWritable && !isFixed;
  if (isDerived && !(access.rejects && content.kind === 'value' && content.storage === 'column'))
    return undefined;
  const isHidden = isHiddenOn(field, context, row);
  if (rejectsChanges(field, context, row)) return isHidden ? 'hidden' : 'read-only';
  if (isDerived || (access.ignores && applies(access.ignores, context, row))) return undefined;
  return isHidden ? 'hidden' : isFixed ? 'read-only' : undefined;
}

/** Whether a field shows a row's `@VersionColumn`, which a body may send to say what it has read. */
export function isVersion({ content }: Field): boolean {
  return content.kind === 'value' && content.column?.metadata.isVersion === true;
}

/** Whether the server sets a field of one row in a request. */
export function isSetFromContext(
  field: Field,
  context: SerializerContext,
  row: AnyObject,
): boolean {
  return field.fromContext !== undefined && applies(field.fromContext.when, context, row);
}

/** Whether some request is shown a field under its plan's actions. */
export function mayBeShown({ writeOnly, access }: Field): boolean {
  return !writeOnly && !access.hiddenInResponse.always;
}

/** Whether the user or the row has a say in what may be done with a field. */
export function hasPredicates({ access }: Field): boolean {
  return access.hidden.predicates.length + access.readOnly.predicates.length > 0;
}

/** Whether a field has a rule about writing that can apply under its plan's actions. */
export function hasWriteRule(field: Field): boolean {
  const { fromContext, access } = field;
  return !!fromContext || access.hidden.always || access.readOnly.always || hasPredicates(field);
}

/** Whether a field shows what is stored, rather than nothing, a mask or an encoding of it. */
export function showsStoredValue({ writeOnly, transformOutput, content }: Field): boolean {
  const value = content.kind === 'relation' ? content.item : content;
  return !writeOnly && !transformOutput && !(value.kind === 'value' && value.type.isCustom);
}

/** A plan, and the plan of each of its variants. What holds for every row has to hold in them all. */
export function plansOfEveryKind(boundDto: BoundDto, action: string): Plan[] {
  const plan = boundDto.plan([action]);
  return [plan, ...variantDtosOf(plan).map((variant) => variant.plan([action]))];
}

function negated(result: RuleResult): RuleResult {
  return result === 'per-row' ? result : !result;
}
