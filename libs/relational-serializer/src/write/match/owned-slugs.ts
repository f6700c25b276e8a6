import type { Place } from '../../input/issues.js';
import { NOT_NULL } from '../../input/read-value.js';
import type { Item } from '../../input/row-input.js';
import type { Identity } from '../../orm/schema/column.js';
import {
  targetOf,
  type Field,
  type OwnedLink,
  type RelationContent,
} from '../../plan/model/plan.js';
import { Problem } from '../../values/problem.js';
import { diff } from '../links/diff.js';
import { Relinker } from '../links/link-editor.js';
import { fetchLinked } from '../links/stored-links.js';
import { Draft } from '../model/draft.js';
import type { FieldTask, Write } from '../model/write-context.js';
import { keyedBy } from './owned-keys.js';

/** Writes a list of bare values over a table of its own. They are matched within each parent. */
export async function writeOwnedSlugs(
  write: Write,
  field: Field,
  link: OwnedLink,
  tasks: readonly FieldTask[],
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
    const current = keyedBy(stored[index], ({ target }) => column.identity(target!.get(column)));
    const shown = new Set(
      current.flatMap(({ target, visible }) => (visible ? [target!.get(column)] : [])),
    );
    const read = (list: readonly Item[]): { key: Identity; value: unknown; place: Place }[] =>
      list.flatMap(({ sent, place }) => {
        const value = shown.has(sent) ? sent : sent === null ? NOT_NULL : slug.parse(sent);
        if (!(value instanceof Problem)) return { key: column.identity(value), value, place };
        write.issues.report(place, value);
        return [];
      });
    const { items, removed, replaces } = entry.relation!;
    const difference = diff(current, {
      replaces,
      items: read(items),
      removed: read(removed).map(({ key }) => key),
    });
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
    const rows = relinker.conclude(parent, entry, [...kept, ...created], others);
    const values = rows.map((row) => row.get(column));
    entry.checked = many ? values : values[0];
  });
}
