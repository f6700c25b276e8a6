import type { BodyPath } from '../../values/issues.js';
import { NOT_NULL } from '../input/read-value.js';
import type { Item } from '../input/row-input.js';
import type { Row } from '../../db/entities/row.js';
import {
  targetTableOf,
  type Field,
  type OwnedLink,
  type RelationContent,
} from '../../plan/model/plan.js';
import { Problem } from '../../values/problem.js';
import { unicodeKeys } from '../../values/types/text.js';
import type { Identity } from '../../values/value-type.js';
import { diff } from '../links/diff.js';
import { LinkEditor } from '../links/link-editor.js';
import { fetchStoredLinks } from '../links/stored-links.js';
import { readsNamedRowsOnly } from '../links/whole-list.js';
import type { FieldTask, RowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { keyedBy } from './owned-keys.js';
import { matchRespeltKeys, unpairedOf } from './respelt-keys.js';

/** One value of the list. */
interface SlugItem {
  key: Identity;
  readonly keyValues: readonly [unknown];
  readonly bodyPath: BodyPath;
}

/** Writes a list of bare values over a table of its own. They are matched within each parent. */
export async function matchOwnedSlugs(
  write: WriteContext,
  changes: RowChanges,
  field: Field,
  link: OwnedLink,
  tasks: readonly FieldTask[],
): Promise<void> {
  const { relationQuery, many } = field.content as RelationContent;
  const table = targetTableOf(relationQuery);
  const slug = link.slug!;
  const column = slug.column!;
  const parents = tasks.map(({ draft }) => draft.stored);
  const named = tasks.map(({ entry: { relation } }) =>
    [...relation!.items, ...relation!.removed].map(({ sent }) => sent),
  );
  // A stored value may be one that a new value could not be, so only the whole list can tell.
  const isPlain = (sent: unknown): boolean =>
    sent !== null && slug.parse(sent) === sent && unicodeKeys([sent]).length === 1;
  const among =
    many &&
    (column.exact || column.type.kind === 'text') &&
    readsNamedRowsOnly(write, tasks) &&
    named.flat().every(isPlain)
      ? { columns: [column], keys: named.map((values) => values.map((value) => [value])) }
      : undefined;
  const stored = await fetchStoredLinks(write, relationQuery, parents, {
    columns: table.selected,
    lock: true,
    among,
    link,
  });
  const sides = tasks.map(({ entry }, index) => {
    const current = keyedBy(stored[index], ({ target }) => column.identity(target!.get(column)));
    const shown = new Set(
      current.flatMap(({ target, visible }) => (visible ? [target!.get(column)] : [])),
    );
    const read = (list: readonly Item[]): SlugItem[] =>
      list.flatMap(({ sent, bodyPath }) => {
        const value = shown.has(sent)
          ? sent
          : sent === null
            ? NOT_NULL
            : slug.parse(typeof sent === 'string' ? sent.normalize('NFC') : sent);
        if (!(value instanceof Problem))
          return { key: column.identity(value), keyValues: [value], bodyPath };
        write.issues.report(bodyPath, value);
        return [];
      });
    return {
      links: current,
      items: read(entry.relation!.items),
      removed: read(entry.relation!.removed),
    };
  });
  const unpaired = sides.map((one, index) => ({ ...unpairedOf(one), parent: parents[index] }));
  const respelt = await matchRespeltKeys(write, relationQuery, [column], unpaired);
  for (const [item, { key }] of respelt) item.key = key;

  const linkEditor = new LinkEditor(write, changes, field, link);
  tasks.forEach((task, index) => {
    const { draft: parent, entry } = task;
    const { links, items, removed } = sides[index];
    const { replaces } = entry.relation!;
    const difference = diff(links, { replaces, items, removed: removed.map(({ key }) => key) });
    const others = linkEditor.unlinkDropped(task, difference);
    const draftOf = ({ keyValues: [value], bodyPath }: SlugItem, row?: Row): Draft => {
      const draft = new Draft(table, bodyPath, row);
      draft.set(column, value);
      draft.owner = parent;
      draft.serializers = relationQuery.serializers?.at(-1);
      draft.markChanged();
      changes.drafts.push(draft);
      return draft;
    };
    const created = difference.added.map((item) => {
      const draft = draftOf(item);
      linkEditor.attach(parent, draft, item.bodyPath);
      return draft;
    });
    const kept = difference.kept.map(([{ target }, item]) => {
      if (!respelt.has(item) || column.metadata.isPrimary) return target!;
      entry.changed = true;
      return draftOf(item, target);
    });
    if (among && parent.stored) {
      entry.value = [...kept, ...created].map(({ entity }) => entity);
      return;
    }
    const rows = linkEditor.recordResult(parent, entry, [...kept, ...created], others);
    const values = rows.map((row) => row.get(column));
    entry.checked = many ? values : values[0];
  });
}
