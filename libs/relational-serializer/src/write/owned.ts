import type { Place } from '../input/issues.js';
import { NOT_NULL } from '../input/read-value.js';
import type { Item } from '../input/row-input.js';
import type { Identity } from '../orm/column.js';
import type { Row } from '../orm/row.js';
import { rowActions } from '../plan/actions.js';
import { ownedKey } from '../plan/owned-key.js';
import {
  targetOf,
  type Blueprint,
  type Field,
  type OwnedLink,
  type RelationContent,
} from '../plan/plan.js';
import { Problem } from '../values/problem.js';
import { diff, type Difference } from './diff.js';
import { Draft } from './draft.js';
import { fetchLinked, type Linked } from './linked.js';
import { keyedItems, matchByContent, type OwnedItem } from './owned-items.js';
import { Relinker } from './relink.js';
import { columnsToCompare } from './stored.js';
import type { RelationTask, Write } from './write.js';

/** An owned row, with the object that was sent for it. */
export interface Child {
  readonly place: Place;
  readonly body: OwnedItem['body'];
  readonly stored?: Row;
  /** Whether required fields are excused, as they are for a bare key. */
  readonly partial?: boolean;
  /** Called with its draft, before any rule looks at that. */
  readonly adopt?: (draft: Draft) => void;
}

/** Reads rows of one DTO into drafts, in order. */
export type ReadChildren = (
  blueprint: Blueprint,
  children: readonly Child[],
  taken: readonly object[],
) => Promise<Draft[]>;

/** Matches the items of an owned field with each parent's own rows, and plans the difference. */
export async function writeOwned(
  write: Write,
  field: Field,
  tasks: readonly RelationTask[],
  readChildren: ReadChildren,
): Promise<void> {
  const { reach, many, link: anyLink } = field.content as RelationContent;
  const link = anyLink as OwnedLink;
  if (!link.blueprint) return writeOwnedSlugs(write, field, link, tasks);
  const plan = link.blueprint.plan(rowActions(write.context.action, false));
  const key = ownedKey(field, reach, link, plan);
  const parents = tasks.map(({ draft }) => draft.stored);
  const stored = await fetchLinked(write, reach, parents, {
    columns: columnsToCompare(plan),
    lock: true,
  });
  const sent = await keyedItems(
    write,
    tasks.map(({ entry }) => entry.relation!.items),
    key,
  );
  const removed = await keyedItems(
    write,
    tasks.map(({ entry }) => entry.relation!.removed),
    key,
  );

  const relinker = new Relinker(write, field, link, link.blueprint);
  const keyPlace = ({ place, bare }: OwnedItem): Place =>
    bare || !key ? place : place.at(key.fields[0].name);
  const { label } = targetOf(reach);
  const children: Child[] = [];
  const outcomes = tasks.map((task, index) => {
    const items = sent[index];
    const current = keyedBy(stored[index], key?.columns);
    const visible = current.filter((linked) => linked.visible);
    if (!many && items.length > 0) items[0].key ??= visible[0]?.key;
    else if (!key) matchByContent(plan, [...items, ...removed[index]], visible);
    for (const item of removed[index]) {
      if (key && item.key === undefined)
        write.issues.add(keyPlace(item), 'required', 'is required');
    }
    const difference = compare(task, current, items, removed[index]);
    for (const item of difference.repeated)
      write.issues.add(keyPlace(item), 'duplicate', 'is given twice');
    const others = relinker.release(task, difference);

    const first = children.length;
    const storedOf = new Map(difference.kept.map(([linked, item]) => [item, linked.target]));
    const added = new Set(difference.added);
    const adopt = (draft: Draft): void => {
      draft.owner = task.draft;
      if (!draft.stored) relinker.attach(task.draft, draft, draft.place);
    };
    for (const item of items) {
      const { place, body, bare } = item;
      const row = storedOf.get(item);
      if (row || (added.has(item) && (item.key === undefined || (key?.clientChosen && !bare)))) {
        children.push({ place, body, stored: row, partial: bare, adopt });
      } else if (added.has(item)) {
        write.issues.add(keyPlace(item), 'does_not_exist', `no ${label} here has this key`);
      }
    }
    return { others, first, end: children.length };
  });
  const [hop] = reach.hops;
  const fromParent =
    link.style === 'child' ? [...hop.toColumns, ...(hop.inverse ? [hop.inverse] : [])] : [];
  const drafts = await readChildren(link.blueprint, children, fromParent);
  tasks.forEach(({ draft, entry }, index) => {
    const { others, first, end } = outcomes[index];
    relinker.conclude(draft, entry, drafts.slice(first, end), others);
    entry.changed ||= drafts.slice(first, end).some(({ touched }) => touched);
  });
}

/** Stored links under the key that items use. A row out of sight has none that an item could give. */
function keyedBy(links: readonly Linked[], columns: Row['table']['primary'] | undefined): Linked[] {
  return links.map((linked, index) => {
    const key = linked.visible ? linked.target?.identity(columns) : undefined;
    return { ...linked, key: key ?? `\0${index}` };
  });
}

function compare<Sent extends { key: Identity | undefined }>(
  { entry }: RelationTask,
  current: readonly Linked[],
  items: readonly Sent[],
  removed: readonly Sent[],
): Difference<Linked, Sent> {
  const { replaces } = entry.relation!;
  return diff<Identity, Linked, Sent>(current, {
    replaces,
    items,
    removed: removed.flatMap(({ key }) => key ?? []),
  });
}

/** A list of bare values over a table of its own. They are matched within each parent. */
async function writeOwnedSlugs(
  write: Write,
  field: Field,
  link: OwnedLink,
  tasks: readonly RelationTask[],
): Promise<void> {
  const { reach, many } = field.content as RelationContent;
  const table = targetOf(reach);
  const slug = link.slug!;
  const column = slug.column!;
  const parents = tasks.map(({ draft }) => draft.stored);
  const stored = await fetchLinked(write, reach, parents, { columns: table.selected, lock: true });
  const relinker = new Relinker(write, field, link);
  tasks.forEach((task, index) => {
    const { draft: parent, entry } = task;
    const current = keyedBy(stored[index], [column]);
    const shown = new Set<unknown>(current.map(({ key }) => key));
    const read = (items: readonly Item[]): { key: Identity; value: unknown; place: Place }[] =>
      items.flatMap(({ sent, place }) => {
        const value = sent === null ? NOT_NULL : shown.has(sent) ? sent : slug.parse(sent);
        if (!(value instanceof Problem)) return { key: column.identity(value), value, place };
        write.issues.report(place, value);
        return [];
      });
    const { items, removed } = entry.relation!;
    const difference = compare(task, current, read(items), read(removed));
    const others = relinker.release(task, difference);
    const created = difference.added.map(({ value, place }) => {
      const draft = new Draft(table, place);
      draft.set(column, value);
      draft.owner = parent;
      write.drafts.push(draft);
      relinker.attach(parent, draft, place);
      return draft;
    });
    const kept = difference.kept.map(([{ target }]) => target!);
    const values = relinker
      .conclude(parent, entry, [...kept, ...created], others)
      .map((row) => row.get(column));
    entry.checked = many ? values : values[0];
  });
}
