import { withContext } from '../../plan/model/context.js';
import { type RelationContent, targetTableOf } from '../../plan/model/plan.js';
import { itemViewOf } from '../../plan/view/view.js';
import { load } from '../../read/load.js';
import { render } from '../../read/render.js';
import { addTo, canonicalJson, flatMap } from '../../values/objects.js';
import { isSecret, type Item } from '../input/row-input.js';
import type { FieldTask } from '../model/changes.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';

/** One parent's items that name no row by key, and its links that no item names. */
export interface UnmatchedItems {
  readonly task: FieldTask;
  readonly items: readonly Item[];
  readonly links: readonly StoredLink[];
}

/**
 * Pairs items with the stored rows that are shown as exactly that. A response has to be accepted
 * back as no change even where it shows no key, so the rows are rendered to see what it was.
 */
export async function matchUnchangedItems(
  write: WriteContext,
  all: readonly UnmatchedItems[],
): Promise<Map<Item, StoredLink>> {
  const matches = new Map<Item, StoredLink>();
  const unmatched = all
    .map((candidate) => ({
      ...candidate,
      links: candidate.links.filter(({ visible, target }) => visible && target),
    }))
    .filter(({ items, links }) => items.length > 0 && links.length > 0);
  if (unmatched.length === 0) return matches;
  const [{ task }] = unmatched;
  const { field } = task.entry;
  const parentFields = task.draft.input?.subject.parentFields ?? [];
  // What was never shown cannot come back, and a match would confirm a guess.
  if (isSecret(field, parentFields)) return matches;

  const content = field.content as RelationContent;
  const operation = { ...write, context: withContext(write.context, { action: 'retrieve' }) };
  const view = itemViewOf(content.item, targetTableOf(content.relationQuery), operation.context, [
    ...parentFields,
    field,
  ]);
  const entities = flatMap(unmatched, ({ links }) => links.map(({ target }) => target!.entity));
  const { loaded } = await load(operation, view, entities);
  const shown = render(operation, loaded, entities.length);
  let next = 0;
  for (const { items, links } of unmatched) {
    const byJson = new Map<string, StoredLink[]>();
    for (const link of links) addTo(byJson, canonicalJson(shown[next++]), link);
    for (const item of items) {
      const link = byJson.get(canonicalJson(item.sent))?.shift();
      if (link) matches.set(item, link);
    }
  }
  return matches;
}
