import { SerializerConfigError } from '../../errors.js';
import { hasPredicates } from '../access/field-access.js';
import type { Actions } from '../model/actions.js';
import { ownedKey } from '../model/owned-key.js';
import {
  mayBeWritten,
  nestedDtoOf,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../model/plan.js';

/** Builds every plan that a DTO can lead to, and refuses what only shows across fields or DTOs. */
export function verify(
  root: BoundDto,
  actions: Actions,
  checkField: (plan: Plan, field: Field) => void,
): void {
  const plans = new Map([[root, root.plan(actions)]]);
  for (const plan of plans.values()) {
    assertOneWriterEach(plan);
    for (const variant of variantDtosOf(plan)) plans.set(variant, variant.plan(actions));
    for (const field of plan.fields) {
      checkField(plan, field);
      const nested = nestedDtoOf(field.content);
      if (!nested) continue;
      if (!plans.has(nested)) plans.set(nested, nested.plan(actions));
      const { content } = field;
      if (content.kind === 'relation' && content.link?.kind === 'owned') {
        ownedKey(field, content.relationQuery, content.link, nested.plan(actions));
      }
    }
  }
  const cleared = new Set<Plan>();
  for (const plan of plans.values()) assertFinite(plan, [], cleared);
}

function assertOneWriterEach({ fields }: Plan): void {
  const writers = new Map<object, Field>();
  for (const field of fields) {
    // Two fields may take turns by user or by row.
    if (!mayBeWritten(field) || hasPredicates(field)) continue;
    for (const target of field.writes) {
      const other = writers.get(target);
      if (other) {
        const cause = `it writes the same thing as "${other.property}"`;
        throw new SerializerConfigError(field.culprit, cause, 'Mark one of them @ReadOnly()');
      }
      writers.set(target, field);
    }
  }
}

function assertFinite(plan: Plan, parentFields: readonly Field[], cleared: Set<Plan>): void {
  if (cleared.has(plan)) return;
  for (const field of plan.fields) {
    const { content } = field;
    const nested = nestedDtoOf(content);
    // A key that is expanded only on request is never expanded within itself.
    const onRequest = content.kind === 'relation' && content.expanded;
    if (!nested || onRequest || field.depth !== undefined || field.access.hidden.always) continue;
    if (parentFields.includes(field)) {
      const cycle = parentFields.slice(parentFields.indexOf(field)).map(({ culprit }) => culprit);
      throw new SerializerConfigError(
        field.culprit,
        `it nests itself without end (${cycle.join(', then ')})`,
        'Give one of these fields a `depth`, or `omit` the way back',
      );
    }
    assertFinite(nested.plan(plan.actions), [...parentFields, field], cleared);
  }
  for (const variant of variantDtosOf(plan))
    assertFinite(variant.plan(plan.actions), parentFields, cleared);
  cleared.add(plan);
}
