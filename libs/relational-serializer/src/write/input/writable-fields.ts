import type { SerializerContext } from '../../decorators/context.js';
import { isLockedOn, writeAccess } from '../../plan/access/field-access.js';
import type { RuleResult } from '../../plan/model/access-rule.js';
import type { Field, Plan } from '../../plan/model/plan.js';
import { memoField } from '../../values/memo.js';
import { cached } from '../../values/objects.js';
import type { InputContext, InputTarget } from './row-input.js';

const verdicts = memoField<Map<SerializerContext, Map<Plan, readonly RuleResult[]>>>();

/** For each field of a plan, whether this request may write it. */
export function writableFields(
  { issues }: InputContext,
  plan: Plan,
  context: SerializerContext,
): readonly RuleResult[] {
  const ofContext = cached(
    verdicts(issues, () => new Map()),
    context,
    () => new Map<Plan, readonly RuleResult[]>(),
  );
  return cached(ofContext, plan, () => plan.fields.map((field) => writeAccess(field, context)));
}

/** Whether a field may be written on one row, given its result for the whole request. */
export function isWritable(
  field: Field,
  verdict: RuleResult,
  { context, row }: InputTarget,
): boolean {
  return verdict === 'per-row' ? !isLockedOn(field, context, row) : verdict;
}

/** Whether the server, or a rule on another field, has fixed what this field writes. */
export function isSetByServer(field: Field, setByServer: readonly object[]): boolean {
  if (setByServer.length === 0) return false;
  for (const target of field.writes) if (setByServer.includes(target)) return true;
  return setByServer.includes(field);
}
