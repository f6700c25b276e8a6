import { identityOf } from '../../db/schema/column.js';
import type { OwnedKey } from '../../plan/model/owned-key.js';
import type { Field } from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import { type AnyObject, flatMap, isNil, own } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import type { Identity } from '../../values/value-type.js';
import { fromForm } from '../input/form-values.js';
import { readReference } from '../input/read-relation.js';
import { isObjectBody, notAnObject } from '../input/read-row.js';
import type { Item } from '../input/row-input.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { type Lookup, lookUpTargets, referenceContentOf } from '../references/look-up.js';

/** An owned row as sent, with the key that it gives. */
export interface OwnedItem extends Item {
  body: AnyObject;
  /** Whether it only names a row, which then stays as it is. */
  bare: boolean;
  key: Identity | undefined;
  /** The values that `key` is the identity of. */
  keyValues?: readonly unknown[];
  /** Its key as typed. A key may be stored in a form that new ones are not. */
  readonly spelling?: unknown;
}

/** Gives stored links the key that items use. A hidden or keyless link gets a key that no item can have. */
export function keyedBy(
  links: readonly StoredLink[],
  keyOf: (linked: StoredLink) => Identity | undefined,
): StoredLink[] {
  return links.map((linked, index) => {
    const key = linked.visible && linked.target ? keyOf(linked) : undefined;
    return key === linked.key ? linked : { ...linked, key: key ?? `\0${index}` };
  });
}

/** Reads the keys of owned items. It leaves out an item that is at fault. */
export async function keyedItems(
  write: WriteContext,
  lists: readonly (readonly Item[])[],
  key: OwnedKey | undefined,
): Promise<OwnedItem[][]> {
  const waiting: [OwnedItem, unknown[]][] = [];
  const lookups: Lookup[] = [];
  const only = key?.fields.length === 1 ? key.fields[0] : undefined;
  const refuse = (bodyPath: BodyPath, problem: Problem): undefined =>
    void write.issues.report(bodyPath, problem);
  const read = ({ bodyPath, sent: given }: Item): OwnedItem | undefined => {
    const sent = fromForm(write, given, 'object', bodyPath);
    const bare = only !== undefined && !isNil(sent) && typeof sent !== 'object';
    const body = bare ? { [only.name]: sent } : sent;
    if (!isObjectBody(body)) return refuse(bodyPath, notAnObject(body));
    const item: OwnedItem = {
      bodyPath,
      sent,
      body,
      bare,
      key: undefined,
      keyValues: undefined,
      spelling: only && own(body, only.name),
    };
    if (!key || (only && item.spelling === undefined)) return item;
    const parts = new Array<unknown>(key.fields.length);
    for (let at = 0; at < parts.length; at++) {
      const field = key.fields[at];
      const value = own(body, field.name);
      if (isNil(value) || (write.form && value === '')) return item;
      const { content } = field;
      const part =
        content.kind === 'value'
          ? content.parse(value)
          : readReference(write, field, { bodyPath: pathOfKey(item, field), sent: value });
      if (part instanceof Problem) return refuse(pathOfKey(item, field), part);
      if (content.kind !== 'value')
        lookups.push({ field, reference: part as Lookup['reference'], matches: [] });
      parts[at] = content.kind === 'value' ? part : lookups[lookups.length - 1];
    }
    if (lookups.length > 0) waiting.push([item, parts]);
    else setKey(item, key, parts);
    return item;
  };
  const items = lists.map((list) => list.map(read).filter((item) => item !== undefined));
  // A key may be a reference, as the far end of a join row is.
  await lookUpTargets(write, lookups);
  for (const [item, parts] of waiting) {
    const values = flatMap(key!.fields, (field, index) => {
      if (field.content.kind === 'value') return [parts[index]];
      const [match] = (parts[index] as Lookup).matches;
      return (
        match?.row.key(referenceContentOf(field).relationQuery.joins[0].toColumns) ?? [undefined]
      );
    });
    if (!values.includes(undefined)) setKey(item, key!, values);
  }
  return items;
}

function pathOfKey({ bare, bodyPath }: OwnedItem, { name }: Field): BodyPath {
  return bare ? bodyPath : bodyPath.at(name);
}

function setKey(item: OwnedItem, { columns }: OwnedKey, values: readonly unknown[]): void {
  item.key = identityOf(columns, values);
  item.keyValues = values;
}
