import { asJson } from '../input/read-value.js';
import type { Row } from '../orm/row.js';
import type { Field, Plan } from '../plan/plan.js';
import { isPlain, own, sameValue } from '../values/objects.js';
import { partsOf } from './resolve.js';

const isAlwaysShown = ({ writeOnly, hidden }: Field): boolean =>
  !writeOnly && !hidden.always && hidden.predicates.length === 0;

/**
 * The plan of a nested DTO that does not show the key which references use. What it shows still
 * has to be accepted back, as no change.
 */
export function keylessPlan(field: Field): Plan | undefined {
  const { item, link } = partsOf(field);
  if (item.kind !== 'group' || link.resolve) return undefined;
  const plan = item.blueprint.plan(['retrieve']);
  const shown = plan.fields.filter(isAlwaysShown).map(({ name }) => name);
  return link.lookup.every(({ names }) => shown.includes(names[0])) ? undefined : plan;
}

/** Whether an object is how a plan shows a row, as far as the row's own columns can tell. */
export function isEchoOf(plan: Plan, sent: unknown, { entity }: Row): boolean {
  return (
    isPlain(sent) &&
    plan.fields.filter(isAlwaysShown).every(({ name, content, transformOutput }) => {
      if (content.kind !== 'value' || content.storage === 'property' || transformOutput)
        return true;
      return sameValue(own(sent, name), asJson(content, content.read(entity)));
    })
  );
}
