import type { SerializerContext } from '../../decorators/context.js';
import type { AnyObject } from '../../values/objects.js';
import type { BoundDto, Field, Needs, Plan } from '../model/plan.js';
import { isLockedOn, mayReject } from './field-access.js';
import { sharedColumnsOf, type SharedColumn } from './shared-columns.js';

/** The relations that a plan's write rules and hooks read. */
export function writeNeedsOf(plan: Plan): Needs {
  const ofFields = [...plan.fields, ...plan.omitted].flatMap((field) => {
    const { content, neverWritable, fromContext } = field;
    const inner =
      content.kind === 'group' && !plan.omitted.includes(field)
        ? writeNeedsOf(content.boundDto.plan(plan.actions))
        : [];
    return [...(neverWritable && !fromContext && !mayReject(field) ? [] : field.needs), ...inner];
  });
  return [...plan.hookNeeds, ...ofFields];
}

/** The shared columns whose rule is in force for one row. */
export function rulesInForce(
  shared: readonly SharedColumn[],
  { context, row }: { readonly context: SerializerContext; readonly row: AnyObject },
): SharedColumn[] {
  return shared.filter(({ ruled }) => ruled.chain.some((field) => isLockedOn(field, context, row)));
}

/** The fields that an update may write on one row. A group counts if any of its own fields does. */
export function fieldsWritableOn(
  boundDto: BoundDto,
  context: SerializerContext,
  row: AnyObject,
  setByServer: readonly object[],
): Field[] {
  const plan = boundDto.plan(['update']);
  const bound = rulesInForce(sharedColumnsOf(boundDto, plan), { context, row }).flatMap(
    ({ other, overlap }) => (overlap === 'within' ? other.field : []),
  );
  const isWritable = (field: Field): boolean => {
    const { content, neverWritable, writes } = field;
    if (neverWritable || bound.includes(field) || isLockedOn(field, context, row)) return false;
    if (content.kind === 'group') return content.boundDto.plan(['update']).fields.some(isWritable);
    return !writes.some((target) => setByServer.includes(target));
  };
  return plan.fields.filter(isWritable);
}
