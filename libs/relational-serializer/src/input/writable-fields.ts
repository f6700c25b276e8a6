import type { SerializerContext } from '../decorators/context.js';
import { applies, decide, type Verdict } from '../plan/model/access-rule.js';
import type { Field, Plan } from '../plan/model/plan.js';
import { cached } from '../values/objects.js';
import type { Subject } from './row-input.js';

const verdicts = new WeakMap<SerializerContext, Map<Plan, readonly Verdict[]>>();

/** For each field of a plan, whether this request is barred from writing it. */
export function barredFields(plan: Plan, context: SerializerContext): readonly Verdict[] {
  const known = verdicts.get(context)?.get(plan);
  return known ?? decideFields(plan, context);
}

function decideFields(plan: Plan, context: SerializerContext): readonly Verdict[] {
  const ofContext = cached(verdicts, context, () => new Map<Plan, readonly Verdict[]>());
  return cached(ofContext, plan, () => plan.fields.map((field) => verdictOn(field, context)));
}

function verdictOn(field: Field, context: SerializerContext): Verdict {
  if (field.locked) return true;
  const hidden = decide(field.hidden, context);
  const readOnly = hidden === true || decide(field.readOnly, context);
  return readOnly === true || hidden || readOnly;
}

/** Settles a field's verdict for one row. */
export function isBarred(field: Field, verdict: Verdict, { context, row }: Subject): boolean {
  if (verdict !== 'per-row') return verdict;
  return applies(field.hidden, context, row) || applies(field.readOnly, context, row);
}

/** Whether the server has set what this field writes. */
export function isTaken(field: Field, taken: readonly object[]): boolean {
  if (taken.length === 0) return false;
  for (const target of field.writes) if (taken.includes(target)) return true;
  return taken.includes(field);
}
