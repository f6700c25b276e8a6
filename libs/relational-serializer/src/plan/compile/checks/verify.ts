import type { Type } from '@nestjs/common';
import { SerializerConfigError } from '../../../errors.js';
import type { ConfigErrors } from '../../../values/config-errors.js';
import { hasPredicates } from '../../access/field-access.js';
import type { Actions } from '../../model/actions.js';
import { ownedKey } from '../../model/owned-key.js';
import {
  kindFieldOf,
  mayBeWritten,
  nestedDtoOf,
  variantDtosOf,
  type BoundDto,
  type Field,
  type Plan,
} from '../../model/plan.js';
import { assertItemsSurviveEdits } from './keyless-items.js';
import { assertOwnedRowsAllowed, assertRelatedRulesStated } from './row-rules.js';

/** Builds every plan that a DTO can lead to, and reports what only shows across fields or DTOs. */
export function verify(
  root: BoundDto,
  actions: Actions,
  errors: ConfigErrors,
  controllersWithAllow: ReadonlyMap<Type, string>,
): void {
  const reached = new Set([root]);
  const plans: Plan[] = [];
  for (const boundDto of reached) {
    const plan = errors.attempt(() => boundDto.plan(actions));
    if (!plan) continue;
    plans.push(plan);
    reportSecondWriters(plan, errors);
    for (const variant of variantDtosOf(plan)) reached.add(variant);
    for (const { nested } of plan.broken ?? []) if (nested) reached.add(nested);
    for (const field of plan.fields) {
      errors.attempt(() => assertOwnedRowsAllowed(plan, field, controllersWithAllow));
      errors.attempt(() => assertRelatedRulesStated(plan, field));
      const { content } = field;
      const nested = nestedDtoOf(content);
      if (!nested) continue;
      reached.add(nested);
      if (content.kind !== 'relation' || content.link?.kind !== 'owned') continue;
      const { relationQuery, link } = content;
      errors.attempt(() => {
        const key = ownedKey(field, relationQuery, link, nested.plan(actions));
        if (actions.includes('update')) assertItemsSurviveEdits(field, key);
      });
    }
  }
  // A cycle is met from each of its DTOs, and is one mistake.
  const cleared = new Set<Plan>();
  errors.attempt(() => plans.forEach((plan) => assertFinite(plan, [], cleared)));
}

/** Reports the fields that the module's `naming` gives the key of another. */
export function reportNameClashes(plan: Plan, errors: ConfigErrors): void {
  const owners = new Map<string, string>();
  if (plan.variants && !kindFieldOf(plan))
    owners.set(plan.variants.key, plan.table!.discriminator!.property);
  for (const { name, property, culprit } of plan.fields) {
    const other = owners.get(name);
    owners.set(name, property);
    if (other === undefined) continue;
    const cause = `clients would know both it and "${other}" as "${name}"`;
    errors.add(
      new SerializerConfigError(culprit, cause, 'Give one another name with @Expose({ name })'),
    );
  }
}

function reportSecondWriters({ fields }: Plan, errors: ConfigErrors): void {
  const writers = new Map<object, Field>();
  for (const field of fields) {
    // Two fields may take turns by user or by row.
    if (!mayBeWritten(field) || hasPredicates(field)) continue;
    for (const target of field.writes) {
      const other = writers.get(target);
      if (other) {
        const cause = `it writes the same thing as "${other.property}"`;
        errors.add(new SerializerConfigError(field.culprit, cause, 'Mark one of them @ReadOnly()'));
      }
      writers.set(target, other ?? field);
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
