import { readValue } from '../../input/read-value.js';
import type { Entry } from '../../input/row-input.js';
import { reverse, type Hop } from '../../orm/schema/table.js';
import type { InlineLink, RelationContent } from '../../plan/model/plan.js';
import { cached, groupBy, writePath } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { fetchLinked, type Linked } from '../links/stored-links.js';
import { Draft } from '../model/draft.js';
import type { FieldTask, Write } from '../model/write-context.js';

/** A flat field, with the stored link at each step of its path for as far as there is one. */
interface Flat extends FieldTask {
  readonly chain: Linked[];
}

const contentOf = ({ field }: Entry): RelationContent => field.content as RelationContent;
const valueOf = (entry: Entry): InlineLink['value'] => (contentOf(entry).link as InlineLink).value;

/** Writes flat fields such as `profile.phone` to their one-to-one rows, making those if need be. */
export async function writeInline(write: Write, tasks: readonly FieldTask[]): Promise<void> {
  const flats = tasks.map((task): Flat => ({ ...task, chain: [] }));
  await follow(write, flats, 0);
  const made = new Map<Draft, Map<Hop, Draft>>();
  for (const flat of flats) {
    const { draft, entry, chain } = flat;
    const place = entry.holder.at(entry.field.name);
    const read = readFlat(write, flat);
    if (read instanceof Problem) write.issues.report(place, read);
    else if (read) Object.assign(entry, { value: read.value, changed: read.changed });
    if (!entry.changed) continue;
    if (chain.some(({ visible }) => !visible)) {
      write.issues.add(place, 'protected', 'belongs to a row that this request may not change');
      continue;
    }
    const row = contentOf(entry).reach.hops.reduce((parent, hop, step) => {
      const siblings = cached(made, parent, () => new Map<Hop, Draft>());
      return cached(siblings, hop, () => {
        const child = new Draft(hop.to, place, chain[step]?.target);
        child.owner = parent;
        if (!child.stored && hop.owning) parent.point(hop, child);
        else if (!child.stored) child.point(reverse(hop), parent);
        return write.drafts[write.drafts.push(child) - 1];
      });
    }, draft);
    writePath(row.entity, valueOf(entry).path, entry.value);
    row.touch();
    write.afterClaims.push(() => refuseIfRelinked(write, flat));
  }
}

/** Reads the stored rows along the paths, with one statement for each relation. */
async function follow(write: Write, flats: readonly Flat[], step: number): Promise<void> {
  for (const [hop, alike] of groupBy(flats, ({ entry }) => contentOf(entry).reach.hops[step])) {
    const isLast = ({ entry }: Flat): boolean => contentOf(entry).reach.hops.length === step + 1;
    // Fields that share a row are held to all of their scopes.
    const scopes = alike.flatMap((flat) => {
      const { scopes: along, filter } = contentOf(flat.entry).reach;
      return filter && isLast(flat) ? [...along[step], filter] : along[step];
    });
    const reach = { hops: [hop], scopes: [[...new Set(scopes)]], order: [] };
    const written = alike.filter(isLast).map(({ entry }) => valueOf(entry).column!);
    const columns = [...new Set([...hop.to.selected, ...written])];
    const parents = alike.map(({ draft, chain }) =>
      step === 0 ? draft.stored : chain[step - 1].target,
    );
    const found = await fetchLinked(write, reach, parents, { columns, lock: true });
    alike.forEach(({ chain }, index) =>
      chain.push(...found[index].filter(({ deleted }) => !deleted).slice(0, 1)),
    );
    await follow(
      write,
      alike.filter((flat) => !isLast(flat) && flat.chain[step]?.visible),
      step + 1,
    );
  }
}

/** The value is read only now, as what was shown for it is in the related row. */
function readFlat(write: Write, { draft, entry, chain }: Flat): Entry | Problem | undefined {
  const { field, holder, body } = entry;
  const last = chain[contentOf(entry).reach.hops.length - 1];
  const row = last?.visible ? last.target!.entity : undefined;
  // With no row the field shows null, whether or not its column could be.
  if (!row && (body ? body[field.name] : entry.value) === null)
    return { ...entry, value: undefined, changed: false };
  if (!body) return entry;
  const read = readValue(write, field, valueOf(entry), body, holder, row, draft.input!.subject.row);
  return !row && !(read instanceof Problem) && read?.value === null ? undefined : read;
}

/** It would be a guess whether the old row or the new one was meant. */
function refuseIfRelinked(write: Write, { draft, entry }: Flat): void {
  const [relation] = contentOf(entry).relations;
  const rival = draft.entries.find(
    (other) => other.relation && other.changed && contentOf(other).relations[0] === relation,
  );
  const place = entry.holder.at(entry.field.name);
  if (rival) write.issues.add(place, 'invalid', `cannot change together with ${rival.field.name}`);
}
