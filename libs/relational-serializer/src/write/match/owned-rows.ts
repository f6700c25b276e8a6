import { rowActions } from '../../plan/model/actions.js';
import { filledByParent, ownedKey, type OwnedKey } from '../../plan/model/owned-key.js';
import {
  type BoundDto,
  type Field,
  isAlwaysShown,
  mayBeWritten,
  type OwnedLink,
  type RelationContent,
  type RelationQuery,
  targetTableOf,
} from '../../plan/model/plan.js';
import { flatMap } from '../../values/objects.js';
import { unicodeKeys } from '../../values/types/text.js';
import type { Identity } from '../../values/value-type.js';
import { diff } from '../links/diff.js';
import { LinkEditor } from '../links/link-editor.js';
import { matchUnchangedItems } from '../links/match-unchanged-items.js';
import { ownedRowsQuery, takeOwnedAhead } from '../links/owned-ahead.js';
import { type Among, fetchStoredLinks } from '../links/stored-links.js';
import { readsNamedRowsOnly } from '../links/whole-list.js';
import type { FieldTask, RowChanges } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import type { Child } from './child.js';
import { keyedBy, keyedItems, type OwnedItem } from './owned-keys.js';
import { matchOwnedSlugs } from './owned-slugs.js';
import { matchRespeltKeys, unpairedOf } from './respelt-keys.js';

/** Reads rows of one DTO into drafts, in order. */
export type ReadChildren = (
  boundDto: BoundDto,
  children: readonly Child[],
  setByServer: readonly object[],
) => Promise<Draft[]>;

/** One parent's stored rows and sent items, under the same keys. */
interface Sides {
  readonly task: FieldTask;
  readonly links: readonly StoredLink[];
  readonly items: readonly OwnedItem[];
  readonly removed: readonly OwnedItem[];
}

/** Matches the items of an owned field with each parent's own rows. It gives the function that plans the difference. */
export async function findOwnedRows(
  write: WriteContext,
  field: Field,
  tasks: readonly FieldTask[],
): Promise<(changes: RowChanges, readChildren: ReadChildren) => Promise<void>> {
  const { relationQuery, many } = field.content as RelationContent;
  const link = (field.content as RelationContent).link as OwnedLink;
  const { boundDto } = link;
  if (!boundDto) return (changes) => matchOwnedSlugs(write, changes, field, link, tasks);
  const plan = boundDto.plan(rowActions(write.context.action, false));
  const key = ownedKey(field, relationQuery, link, plan);
  const parents = tasks.map(({ draft }) => draft.stored);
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
  const among =
    many && key && readsNamedRowsOnly(write, tasks)
      ? rowsNamedBy(
          key,
          sent.map((items, index) => [...items, ...removed[index]]),
        )
      : undefined;
  const stored =
    (!among && write.ownedAhead && (await takeOwnedAhead(write, field, tasks))) ||
    (await fetchStoredLinks(write, relationQuery, parents, {
      ...ownedRowsQuery(write, link),
      among,
    }));
  const all = tasks.map((task, index): Sides => {
    const links = keyedBy(stored[index], ({ target }) => target!.identity(key?.columns));
    if (!many && sent[index].length > 0)
      sent[index][0].key ??= links.find(({ visible }) => visible)?.key;
    return { task, links, items: sent[index], removed: removed[index] };
  });
  if (many && !key?.certain) await matchItemsWithoutKey(write, all);
  if (key && !key.certain) await matchKeysAsDatabaseDoes(write, relationQuery, key, all);

  return async (changes, readChildren) => {
    const linkEditor = new LinkEditor(write, changes, field, link, boundDto);
    const children: Child[] = [];
    const outcomes = all.map((sides) => {
      const first = children.length;
      const others = compare(write, linkEditor, key, sides, children);
      return { others, first, end: children.length };
    });
    const drafts = await readChildren(boundDto, children, filledByParent(relationQuery, link));
    tasks.forEach(({ draft, entry }, index) => {
      const { others, first, end } = outcomes[index];
      const own = drafts.slice(first, end);
      if (among && draft.stored) entry.value = own.map(({ entity }) => entity);
      else linkEditor.recordResult(draft, entry, own, others);
      entry.changed ||= own.some(({ hasChanges }) => hasChanges);
    });
  };
}

/** The keys of the only stored rows that items can stand for, unless an item may stand for any row. */
function rowsNamedBy(key: OwnedKey, lists: readonly (readonly OwnedItem[])[]): Among | undefined {
  const { columns, fields, certain } = key;
  const isShownAsStored = (field: Field, index: number): boolean =>
    field.content.kind === 'value' &&
    isAlwaysShown(field) &&
    !field.transformOutput &&
    (columns[index].exact ||
      (columns[index].type.kind === 'text' && !columns[index].hasTransformer));
  // `matchItemsWithoutKey` would pair an item with a row whose key is null, or is spelled otherwise.
  const isKeyedAsTyped = ({ keyValues, body }: OwnedItem): boolean =>
    keyValues
      ? fields.every(
          ({ name }, index) => columns[index].exact || body[name] === keyValues[index],
        ) && unicodeKeys(keyValues).length === 1
      : columns.every(({ metadata }) => !metadata.isNullable);
  if (!certain && !(fields.every(isShownAsStored) && lists.flat().every(isKeyedAsTyped)))
    return undefined;
  return { columns, keys: lists.map((items) => items.map(({ keyValues }) => keyValues)) };
}

/** Gives an item with no usable key the key of the stored row that renders exactly like it. */
async function matchItemsWithoutKey(write: WriteContext, all: readonly Sides[]): Promise<void> {
  for (const { links, items, removed } of all) {
    const known = new Set<unknown>(links.map(({ key }) => key));
    for (const item of [...items, ...removed])
      if (known.has(item.spelling)) item.key = item.spelling as Identity;
  }
  const unpaired = all.map((sides) => ({ ...unpairedOf(sides), task: sides.task }));
  for (const [item, { key }] of await matchUnchangedItems(write, unpaired))
    Object.assign(item, { key, body: {}, bare: true });
}

/** Gives an item the key of the stored row that the database takes it for. */
async function matchKeysAsDatabaseDoes(
  write: WriteContext,
  relationQuery: RelationQuery,
  { columns, fields }: OwnedKey,
  all: readonly Sides[],
): Promise<void> {
  const unpaired = all.map((sides) => ({ ...unpairedOf(sides), parent: sides.task.draft.stored }));
  for (const [item, { key }] of await matchRespeltKeys(write, relationQuery, columns, unpaired)) {
    // A key that cannot be written keeps its stored spelling.
    const body = { ...item.body };
    for (const field of fields) if (item.bare || !mayBeWritten(field)) delete body[field.name];
    Object.assign(item, { key, body });
  }
}

/** Adds a parent's items to `children` and unlinks the rows it drops. It gives the unnamed links that stay. */
function compare(
  write: WriteContext,
  linkEditor: LinkEditor,
  key: OwnedKey | undefined,
  sides: Sides,
  children: Child[],
): StoredLink[] {
  const { task, links, items, removed } = sides;
  const { field, relation } = task.entry;
  const refuse = ({ bodyPath, bare }: OwnedItem, code: string, message: string): void =>
    write.issues.add(bare || !key ? bodyPath : bodyPath.at(key.fields[0].name), code, message);
  for (const item of removed)
    if (key && item.key === undefined) refuse(item, 'required', 'is required');
  const removedKeys = flatMap(removed, (item) => item.key ?? []);
  const difference = diff<Identity, StoredLink, OwnedItem>(links, {
    replaces: relation!.replaces,
    items,
    removed: removedKeys,
  });
  for (const item of difference.repeated) refuse(item, 'duplicate', 'is given twice');
  const others = linkEditor.unlinkDropped(task, difference);

  const attachToOwner = (draft: Draft): void => {
    draft.owner = task.draft;
    draft.serializers = (field.content as RelationContent).relationQuery.serializers?.at(-1);
    if (!draft.stored) linkEditor.attach(task.draft, draft, draft.bodyPath);
  };
  // Both lists are in the order of the items, which is the order that the rows are to have.
  let [kept, added] = [0, 0];
  for (const item of items) {
    const { bodyPath, body, bare } = item;
    if (difference.kept[kept]?.[1] === item) {
      children.push({
        bodyPath,
        body,
        stored: difference.kept[kept++][0].target,
        partial: bare,
        attachToOwner,
      });
    } else if (difference.added[added] === item) {
      added++;
      if (item.key === undefined || (key?.clientChosen && !bare))
        children.push({ bodyPath, body, stored: undefined, partial: false, attachToOwner });
      else
        refuse(
          item,
          'does_not_exist',
          `no ${targetTableOf((field.content as RelationContent).relationQuery).label} here has this key`,
        );
    }
  }
  return others;
}
