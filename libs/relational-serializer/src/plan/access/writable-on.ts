import type { SerializerContext } from '../../decorators/context.js';
import { sameJoin } from '../../db/schema/table.js';
import { memoField } from '../../values/memo.js';
import type { AnyObject } from '../../values/objects.js';
import type { BoundDto, Field, Needs, Plan } from '../model/plan.js';
import { hasWriteRule, isFrozenOn, isLockedOn, mayReject, rejectsChanges } from './field-access.js';
import { freezesOf } from './freezes.js';
import { type SharedColumn, sharedColumnsOf } from './shared-columns.js';

const writeNeeds = memoField<Needs>();

/** The relations that a plan's write rules and hooks read. */
export function writeNeedsOf(plan: Plan): Needs {
  return writeNeeds(plan, () => findWriteNeeds(plan));
}

function findWriteNeeds(plan: Plan): Needs {
  const ofFields = [...plan.fields, ...plan.omitted].flatMap((field) => {
    const { content, neverWritable, isFixed, fromContext } = field;
    const inner =
      content.kind === 'group' && !plan.omitted.includes(field)
        ? writeNeedsOf(content.boundDto.plan(plan.actions))
        : [];
    const isStored = content.kind === 'value' && content.column !== undefined;
    const isAsked = !neverWritable || isFixed || fromContext || isStored;
    return [...(isAsked ? field.needs : []), ...inner];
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
  bound.push(...rejectedListTwins(plan, context, row), ...twinsOfFrozen(plan, context, row));
  const isWritable = (field: Field): boolean => {
    const { content, neverWritable, writes } = field;
    if (neverWritable || bound.includes(field) || isLockedOn(field, context, row)) return false;
    if (content.kind === 'group') return content.boundDto.plan(['update']).fields.some(isWritable);
    return !writes.some((target) => setByServer.includes(target));
  };
  return plan.fields.filter(isWritable);
}

/** The relation fields that would write the links or the owned rows of a field which is frozen on a row. */
function twinsOfFrozen(plan: Plan, context: SerializerContext, row: AnyObject): Field[] {
  const freezes = freezesOf(plan).filter(
    ({ steps, ruled }) =>
      steps.length > 0 && ruled.some((field) => isFrozenOn(field, context, row)),
  );
  return plan.fields.filter((other) =>
    freezes.some(({ field, steps, columns }) => {
      const { content } = other;
      if (content.kind !== 'relation' || content.link?.kind !== 'inline')
        return writeOneList(field, other);
      const { joins } = content.relationQuery;
      const isSameRow =
        joins.length === steps.length && joins.every((join, at) => sameJoin(join, steps[at].join));
      return isSameRow && (!columns || columns.includes(content.link.value.column!));
    }),
  );
}

const listTwins = memoField<(readonly [ruled: Field, other: Field])[]>();

/** The fields with no rule that write the same list as one which refuses changes on a row. */
export function rejectedListTwins(plan: Plan, context: SerializerContext, row: AnyObject): Field[] {
  const pairs = listTwins(plan, () =>
    [...plan.fields, ...plan.omitted]
      .filter(mayReject)
      .flatMap((ruled) =>
        plan.fields
          .filter((other) => !hasWriteRule(other) && writeOneList(ruled, other))
          .map((other) => [ruled, other] as const),
      ),
  );
  return pairs.flatMap(([ruled, other]) => (rejectsChanges(ruled, context, row) ? other : []));
}

/** Two fields that each have a `filter` are taken to write different rows. */
function writeOneList({ content: a }: Field, { content: b, neverWritable }: Field): boolean {
  if (a.kind !== 'relation' || b.kind !== 'relation' || neverWritable) return false;
  const [one, other] = [a.relationQuery, b.relationQuery];
  return (
    !one.joins[0].owning && sameJoin(one.joins[0], other.joins[0]) && !(one.filter && other.filter)
  );
}
