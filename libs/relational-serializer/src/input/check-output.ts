import { nestedBlueprint, type Blueprint } from '../plan/model/plan.js';
import { isBag, type Bag } from '../values/objects.js';
import { Issues, type Place } from './issues.js';
import { NOT_NULL } from './read-value.js';
import { checkField, type Pending } from './run-validators.js';
import { itemsOf } from './validate-plain.js';

/** Holds rendered JSON to its DTO's rules. */
export async function checkOutput(
  blueprint: Blueprint,
  action: string,
  output: unknown,
): Promise<void> {
  const issues = new Issues();
  const pending: Pending = [];
  const visit = (current: Blueprint, json: unknown, place: Place): void => {
    if (Array.isArray(json)) json.forEach((item, index) => visit(current, item, place.at(index)));
    if (!isBag(json)) return;
    const plan = current.plan([action]);
    const shown = plan.fields.filter(({ name }) => Object.hasOwn(json, name));
    const object: Bag = Object.fromEntries(
      shown.map(({ property, name }) => [property, json[name]]),
    );
    for (const field of shown) {
      const value = json[field.name];
      if (value === null && !field.nullable) issues.report(place.at(field.name), NOT_NULL);
      else if (field.checks) checkField(issues, { plan, place, object }, field, value, pending);
      const nested = nestedBlueprint(field.content);
      if (nested) visit(nested, value, place.at(field.name));
    }
  };
  for (const { sent, place } of itemsOf(output)) visit(blueprint, sent, place);
  await Promise.all(pending);
  issues.throwIfAny();
}
