import type { Blueprint } from '../plan/model/plan.js';
import type { Bag } from '../values/objects.js';
import { Place } from './issues.js';
import { plainReader } from './read-row.js';
import type { Intake, Item } from './row-input.js';
import { checkInput, runValidateHooks, type Pending } from './run-validators.js';

/** A body's objects: itself, or the items of a list. */
export function itemsOf(body: unknown): Item[] {
  const root = new Place();
  if (!Array.isArray(body)) return [{ place: root, sent: body }];
  return Array.from(body, (sent: unknown, index) => ({ place: root.at(index), sent }));
}

/** Validates objects against a DTO that has no entity, and gives their values. */
export async function validatePlain(
  intake: Intake,
  blueprint: Blueprint,
  items: readonly Item[],
): Promise<Bag[]> {
  const { issues, context } = intake;
  const read = plainReader(intake, blueprint, { complete: !context.partial, context, trail: [] });
  const inputs = items.flatMap(({ sent, place }) => read(sent, place) ?? []);
  const pending: Pending = [];
  for (const input of inputs) checkInput(issues, input, pending);
  await Promise.all(pending);
  for (const input of inputs) {
    const values = input.subject.row;
    await runValidateHooks(issues, input, values, context, () => ({ values, previous: undefined }));
  }
  issues.throwIfAny();
  return inputs.map(({ subject }) => subject.row);
}
