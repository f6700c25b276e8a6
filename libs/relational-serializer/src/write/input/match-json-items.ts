import { isAlwaysShown, mayBeWritten, type BoundDto, type Field } from '../../plan/model/plan.js';
import {
  addTo,
  canonicalJson,
  groupBy,
  isNil,
  isObject,
  own,
  type AnyObject,
} from '../../values/objects.js';
import { shownValue } from './read-value.js';

/**
 * Pairs the items of a JSON list with stored ones. They have no keys, so a stored item lives on,
 * with whatever it hides, where its visible values come back the same, or read-only ones that no other item has.
 */
export function matchItems(
  boundDto: BoundDto,
  items: readonly unknown[],
  stored: readonly AnyObject[],
): { matches: (AnyObject | undefined)[]; namesItems: boolean } {
  if (stored.length === 0) return { matches: [], namesItems: false };
  const onUpdate = boundDto.plan(['update']);
  const visible = boundDto.plan(['retrieve']).fields.flatMap((field) => {
    const { content } = field;
    return isAlwaysShown(field) && content.kind === 'value' ? { field, content } : [];
  });
  const matches: (AnyObject | undefined)[] = items.map(() => undefined);
  const free = new Set(stored);
  const isWritten = (field: Field): boolean =>
    onUpdate.fields.some((one) => one.name === field.name && mayBeWritten(one));
  // A client may leave out the values that it cannot write.
  for (const compared of [visible, visible.filter(({ field }) => isWritten(field))]) {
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
  const fixed = visible.filter(({ field }) => !isWritten(field));
  const byFixed = groupBy(free, (row) =>
    canonicalJson(fixed.map(({ field, content }) => shownValue(field, content, row))),
  );
  const open = [...items.keys()].filter((index) => !matches[index] && isObject(items[index]));
  const sentAt = (index: number): unknown[] =>
    fixed.map(({ field }) => own(items[index] as AnyObject, field.name));
  const isNamed = (index: number): boolean => isObject(items[index]) && !sentAt(index).every(isNil);
  for (const [values, indexes] of groupBy(open, (index) => canonicalJson(sentAt(index)))) {
    const rows = byFixed.get(values);
    if (indexes.length === 1 && rows?.length === 1 && isNamed(indexes[0]))
      matches[indexes[0]] = rows[0];
  }
  // A client that sends some items with their read-only values means an item without any to be new.
  const namesItems =
    items.some((_, index) => isNamed(index)) &&
    items.every((_, index) => matches[index] || !isNamed(index));
  return { matches, namesItems };
}
