import type { SerializerContext } from '../../decorators/context.js';
import type { Rule } from '../model/access-rule.js';
import { isSystem } from '../model/context.js';
import type { BoundDto, Field, Plan } from '../model/plan.js';
import { isVersion } from './field-access.js';
import { columnsSetByPolicy } from './policy.js';
import { decide } from './rule.js';
import { serverTwinOf, sharedColumnsOf } from './shared-columns.js';

function ruling(rule: Rule, name: string, context: SerializerContext): string | undefined {
  const verdict = decide(rule, context);
  if (verdict === 'per-row') return `row by row: ${name} has a predicate on the row`;
  if (!verdict) return undefined;
  return rule.always
    ? `no: ${name} covers this action`
    : `no: a ${name} predicate is true for this user`;
}

/** Whether a request is shown a field, and why not, in words. */
export function whyNotRead(field: Field, context: SerializerContext): string {
  if (field.writeOnly) return 'no: it is write-only';
  return ruling(field.access.hiddenInResponse, '@HiddenFor', context) ?? 'yes';
}

/** Whether a request may write a field, and why not, in words. */
export function whyNotWritten(
  boundDto: BoundDto,
  plan: Plan,
  field: Field,
  context: SerializerContext,
): string {
  if (isVersion(field)) return 'no: it is the version, and a stale one is a 409';
  if (field.neverWritable) return `no: ${field.neverWritable}`;
  const byPolicy = plan.table && !isSystem(context) ? columnsSetByPolicy(plan.table, context) : [];
  if (byPolicy.some((column) => field.writes.includes(column))) return 'no: a @Policy sets it';
  const twin = serverTwinOf(boundDto, plan, field);
  if (twin) return `no: the server sets ${twin.name}, which is the same column`;
  const binding = sharedColumnsOf(boundDto, plan).flatMap(({ ruled, other, overlap }) =>
    other.field === field && overlap === 'within' ? ruled.chain : [],
  );
  const rulings = [field, ...binding].flatMap((one) => {
    const of = one === field ? '' : ` on ${one.name}`;
    return [
      ruling(one.access.hidden, `@HiddenFor${of}`, context),
      ruling(
        one.access.readOnly,
        `@ReadOnly${one.access.ignores?.predicates.length ? ' with `reject: false`' : ''}${of}`,
        context,
      ),
    ];
  });
  const unwritable = rulings.find((text) => text?.startsWith('no')) ?? rulings.find(Boolean);
  return unwritable ?? (field.required && !context.partial ? 'yes, required' : 'yes');
}
