import { asJson } from '../input/read-value.js';
import type { Entry } from '../input/row-input.js';
import { reverse } from '../orm/table.js';
import type { InlineLink, RelationContent } from '../plan/plan.js';
import { groupBy, sameValue, writePath } from '../values/objects.js';
import { Draft } from './draft.js';
import { fetchLinked } from './linked.js';
import type { RelationTask, Write } from './write.js';

const contentOf = ({ field }: Entry): RelationContent => field.content as RelationContent;
const valueOf = (entry: Entry): InlineLink['value'] => (contentOf(entry).link as InlineLink).value;

/** Writes flat fields such as `profile.phone` to their one-to-one rows, making those if need be. */
export async function writeInline(
  write: Write,
  tasks: readonly RelationTask[],
  step = 0,
): Promise<void> {
  for (const [hop, alike] of groupBy(tasks, ({ entry }) => contentOf(entry).reach.hops[step])) {
    const reaches = alike.map(({ entry }) => contentOf(entry).reach);
    // Fields that share a row are held to all of their scopes.
    const scopes = new Set(
      reaches.flatMap(({ scopes: all, hops, filter }) => [
        ...all[step],
        ...(filter && step === hops.length - 1 ? [filter] : []),
      ]),
    );
    const reach = { hops: [hop], scopes: [[...scopes]], order: [] };
    const isLast = ({ entry }: RelationTask): boolean =>
      contentOf(entry).reach.hops.length === step + 1;
    const written = alike.filter(isLast).map(({ entry }) => valueOf(entry).column!);
    const columns = [...new Set([...hop.to.selected, ...written])];
    const parents = [...groupBy(alike, ({ draft }) => draft)];
    const stored = await fetchLinked(
      write,
      reach,
      parents.map(([draft]) => draft.stored),
      { columns, lock: true },
    );

    const further: RelationTask[] = [];
    parents.forEach(([parent, own], index) => {
      const [current] = stored[index].filter(({ deleted }) => !deleted);
      const wanted = current?.visible ? own : own.filter(({ entry }) => entry.value !== null);
      for (const task of own) task.entry.changed = wanted.includes(task);
      if (wanted.length === 0) return;
      const place = wanted[0].entry.holder.at(wanted[0].entry.field.name);
      if (current && !current.visible) {
        return write.issues.add(
          place,
          'protected',
          'belongs to a row that this request may not change',
        );
      }
      const draft = new Draft(hop.to, place, current?.target);
      draft.owner = parent;
      write.drafts.push(draft);
      if (!current) {
        if (hop.owning) parent.point(hop, draft);
        else draft.point(reverse(hop), parent);
        draft.touch();
      }
      for (const task of wanted) {
        if (isLast(task)) put(draft, task.entry);
        else further.push({ draft, entry: task.entry });
      }
    });
    await writeInline(write, further, step + 1);
  }
}

function put(draft: Draft, entry: Entry): void {
  const content = valueOf(entry);
  entry.changed = !sameValue(
    asJson(content, content.read(draft.entity)),
    asJson(content, entry.value),
  );
  if (!entry.changed) return;
  writePath(draft.entity, content.path, entry.value);
  draft.touch();
}
