import { isAlwaysShown, mayBeWritten, type Plan } from '../plan/model/plan.js';
import { addTo, canonicalJson, isObject, own, type AnyObject } from '../values/objects.js';
import { shownValue } from './read-value.js';

/**
 * Pairs the items of a JSON list with stored ones. They have no keys, so a stored item lives on,
 * with whatever it hides, where its visible values come back the same.
 */
export function matchItems(
  plan: Plan,
  items: readonly unknown[],
  stored: readonly AnyObject[],
): (AnyObject | undefined)[] {
  if (stored.length === 0) return [];
  const visible = plan.fields.flatMap((field) => {
    const { content } = field;
    return isAlwaysShown(field) && content.kind === 'value' ? { field, content } : [];
  });
  const matches: (AnyObject | undefined)[] = items.map(() => undefined);
  const free = new Set(stored);
  // A client may leave out the values that it cannot write.
  for (const compared of [visible, visible.filter(({ field }) => mayBeWritten(field))]) {
    const byValues = new Map<string, AnyObject[]>();
    for (const row of free) {
      addTo(
        byValues,
        canonicalJson(compared.map(({ field, content }) => shownValue(field, content, row))),
        row,
      );
    }
    items.forEach((item, index) => {
      if (matches[index] || !isObject(item)) return;
      matches[index] = byValues
        .get(canonicalJson(compared.map(({ field }) => own(item, field.name))))
        ?.shift();
      free.delete(matches[index]!);
    });
  }
  return matches;
}
