import type { SerializerContext } from '../decorators/context.js';
import { applies, decide, type RuleResult } from '../plan/model/access-rule.js';
import type { Field, Plan } from '../plan/model/plan.js';
import { cached } from '../values/objects.js';
import type { InputTarget } from './row-input.js';

const verdicts = new WeakMap<SerializerContext, Map<Plan, readonly RuleResult[]>>();

/** For each field of a plan, whether this request may not write it. */
export function unwritableFields(plan: Plan, context: SerializerContext): readonly RuleResult[] {
  const known = verdicts.get(context)?.get(plan);
  return known ?? decideFields(plan, context);
}

function decideFields(plan: Plan, context: SerializerContext): readonly RuleResult[] {
  const ofContext = cached(verdicts, context, () => new Map<Plan, readonly RuleResult[]>());
  return cached(ofContext, plan, () => plan.fields.map((field) => verdictOn(field, context)));
}

function verdictOn(field: Field, context: SerializerContext): RuleResult {
  if (field.neverWritable) return true;
  const hidden = decide(field.hidden, context);
  const readOnly = hidden === true || decide(field.readOnly, context);
  return readOnly === true || hidden || readOnly;
}

/** Whether a field may not be written on one row, given its result for the whole request. */
export function isUnwritable(
  field: Field,
  verdict: RuleResult,
  { context, row }: InputTarget,
): boolean {
  if (verdict !== 'per-row') return verdict;
  return applies(field.hidden, context, row) || applies(field.readOnly, context, row);
}

/** Whether the server, or a rule on another field, has fixed what this field writes. */
export function isSetByServer(field: Field, setByServer: readonly object[]): boolean {
  if (setByServer.length === 0) return false;
  for (const target of field.writes) if (setByServer.includes(target)) return true;
  return setByServer.includes(field);
}
