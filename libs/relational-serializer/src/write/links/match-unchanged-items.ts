import { isSecret, type Item } from '../../input/row-input.js';
import { load } from '../../load/load.js';
import { prepareRoots } from '../../load/root-rows.js';
import { amend } from '../../plan/model/call.js';
import { targetOf, type RelationContent } from '../../plan/model/plan.js';
import { itemViewOf } from '../../plan/view/view.js';
import { render } from '../../render/render.js';
import { addTo, fingerprint } from '../../values/objects.js';
import type { FieldTask, Write } from '../model/write-context.js';
import type { Linked } from './stored-links.js';

/** One parent's items that name no row by key, and its links that no item names. */
export interface Strays {
  readonly task: FieldTask;
  readonly items: readonly Item[];
  readonly links: readonly Linked[];
}

/**
 * Pairs items with the stored rows that are shown as exactly that. A response has to be accepted
 * back as no change even where it shows no key, so the rows are rendered to see what it was.
 */
export async function matchEchoes(
  write: Write,
  all: readonly Strays[],
): Promise<Map<Item, Linked>> {
  const matches = new Map<Item, Linked>();
  const strays = all
    .map((stray) => ({
      ...stray,
      links: stray.links.filter(({ visible, target }) => visible && target),
    }))
    .filter(({ items, links }) => items.length > 0 && links.length > 0);
  if (strays.length === 0) return matches;
  const [{ task }] = strays;
  const { field } = task.entry;
  const trail = task.draft.input?.subject.trail ?? [];
  // What was never shown cannot come back, and a match would confirm a guess.
  if (isSecret(field, trail)) return matches;

  const content = field.content as RelationContent;
  const call = { ...write, context: amend(write.context, { action: 'retrieve' }) };
  const { view, demand } = itemViewOf(content.item, targetOf(content.reach), call.context, [
    ...trail,
    field,
  ]);
  const entities = strays.flatMap(({ links }) => links.map(({ target }) => target!.entity));
  const { rows } = await prepareRoots(call, entities, demand, undefined);
  const shown = render(call, await load(call, view, rows, demand, field.culprit), rows.length);
  let next = 0;
  for (const { items, links } of strays) {
    const byJson = new Map<string, Linked[]>();
    for (const link of links) addTo(byJson, fingerprint(shown[next++]), link);
    for (const item of items) {
      const link = byJson.get(fingerprint(item.sent))?.shift();
      if (link) matches.set(item, link);
    }
  }
  return matches;
}
