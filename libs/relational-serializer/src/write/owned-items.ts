import { fromForm } from '../input/form-values.js';
import type { Place } from '../input/issues.js';
import { readReference } from '../input/read-relation.js';
import { isObjectBody, notAnObject } from '../input/read-row.js';
import { asJson } from '../input/read-value.js';
import type { Item } from '../input/row-input.js';
import { identityOf, type Identity } from '../orm/column.js';
import type { Row } from '../orm/row.js';
import type { OwnedKey } from '../plan/owned-key.js';
import type { Plan } from '../plan/plan.js';
import { mayBeWritten } from '../plan/verify.js';
import { isNil, own, sameValue, type Bag } from '../values/objects.js';
import { Problem } from '../values/problem.js';
import { partsOf, resolve, type Lookup } from './resolve.js';
import type { Write } from './write.js';

/** An owned row as sent, with the key that it gives. */
export interface OwnedItem {
  readonly place: Place;
  readonly body: Bag;
  /** Whether it is only a key, which keeps a row as it is. */
  readonly bare: boolean;
  key: Identity | undefined;
}

/** Reads the keys of owned items. It leaves out an item that is at fault. */
export async function keyedItems(
  write: Write,
  lists: readonly (readonly Item[])[],
  key: OwnedKey | undefined,
): Promise<OwnedItem[][]> {
  const waiting: [OwnedItem, unknown[]][] = [];
  const lookups: Lookup[] = [];
  const read = ({ place, sent: given }: Item): OwnedItem | undefined => {
    const sent = fromForm(write, given, 'object', place);
    const bare = key?.fields.length === 1 && !isNil(sent) && typeof sent !== 'object';
    const body = bare ? { [key.fields[0].name]: sent } : sent;
    if (!isObjectBody(body)) return void write.issues.report(place, notAnObject(body));
    const item: OwnedItem = { place, body, bare, key: undefined };
    if (!key) return item;
    const parts: unknown[] = [];
    for (const field of key.fields) {
      const value = own(body, field.name);
      if (isNil(value) || (write.isForm && value === '')) return item;
      const { content } = field;
      const at = bare ? place : place.at(field.name);
      const part =
        content.kind === 'value'
          ? content.parse(value)
          : readReference(write, field, { place: at, sent: value });
      if (part instanceof Problem) return void write.issues.report(at, part);
      if (content.kind === 'value') parts.push(part);
      else parts.push(lookups[lookups.push({ field, reference: part as never, matches: [] }) - 1]);
    }
    if (lookups.length > 0) waiting.push([item, parts]);
    else item.key = identityOf(key.columns, parts);
    return item;
  };
  const items = lists.map((list) => list.map(read).filter((item) => item !== undefined));
  // A key may be a reference, as the far end of a join row is.
  await resolve(write, lookups);
  for (const [item, parts] of waiting) {
    const values = key!.fields.flatMap((field, index) => {
      if (field.content.kind === 'value') return [parts[index]];
      const [match] = (parts[index] as Lookup).matches;
      return match?.row.key(partsOf(field).reach.hops[0].toColumns) ?? [undefined];
    });
    if (!values.includes(undefined)) item.key = identityOf(key!.columns, values);
  }
  return items;
}

/** Where a DTO shows no key, gives each item that equals a stored row that row's key. */
export function matchByContent(
  plan: Plan,
  items: readonly OwnedItem[],
  stored: readonly { key: Identity; target?: Row }[],
): void {
  const values = plan.fields.flatMap((field) => {
    const { name, content, writeOnly } = field;
    return content.kind === 'value' && mayBeWritten(field) && !writeOnly ? { name, content } : [];
  });
  const free = stored.map(({ key, target }) => {
    return {
      key,
      shown: values.map(({ content }) => asJson(content, content.read(target!.entity))),
    };
  });
  for (const item of items) {
    const sent = values.map(({ name }) => own(item.body, name) ?? null);
    const found = free.findIndex(({ shown }) => sameValue(shown, sent));
    if (found >= 0) item.key = free.splice(found, 1)[0].key;
  }
}
