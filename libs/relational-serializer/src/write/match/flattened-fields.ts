import { type Join, reverseJoin } from '../../db/schema/table.js';
import { intersectScopes } from '../../plan/access/scopes.js';
import type { InlineLink, RelationContent, RelationQuery } from '../../plan/model/plan.js';
import { cached, groupBy, writePath } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
import { readSentValue } from '../input/read-sent.js';
import { isKnownToClient } from '../input/rejected-fields.js';
import type { FieldValue } from '../input/row-input.js';
import { fetchStoredLinks } from '../links/stored-links.js';
import type { FieldTask, RowChanges } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';

/** A flat field, with the stored link at each step of its path for as far as there is one. */
interface FlattenedField extends FieldTask {
  readonly chain: StoredLink[];
}

const contentOf = ({ field }: FieldValue): RelationContent => field.content as RelationContent;
const valueOf = (entry: FieldValue): InlineLink['value'] =>
  (contentOf(entry).link as InlineLink).value;

/** Writes flat fields such as `profile.phone` to their one-to-one rows, making those if need be. */
export async function matchFlattenedFields(
  write: WriteContext,
  changes: RowChanges,
  tasks: readonly FieldTask[],
): Promise<void> {
  const flattenedFields = tasks.map((task): FlattenedField => ({ ...task, chain: [] }));
  await fetchFlattenedRows(write, flattenedFields, 0);
  const made = new Map<Draft, Map<Join, Draft>>();
  for (const flattened of flattenedFields) {
    const { draft, entry, chain } = flattened;
    const bodyPath = entry.parentPath.at(entry.field.name);
    const read = readFlat(write, flattened);
    if (read instanceof Problem) write.issues.report(bodyPath, read);
    else if (read) Object.assign(entry, { value: read.value, changed: read.changed });
    const isSent = !!entry.body && !!read && !(read instanceof Problem);
    const isGuessed =
      isSent &&
      (!isKnownToClient(entry.field, draft.input!.subject) ||
        (entry.changed && !!entry.field.transformOutput));
    if (!entry.changed && !isGuessed) continue;
    if (chain.some(({ visible }) => !visible)) {
      write.issues.add(bodyPath, 'protected', 'belongs to a row that this request may not change');
      continue;
    }
    const row = contentOf(entry).relationQuery.joins.reduce((parent, join, step) => {
      const siblings = cached(made, parent, () => new Map<Join, Draft>());
      return cached(siblings, join, () => {
        if (!chain[step]?.target) write.countNewRows(join.to, 1);
        const child = new Draft(join.to, bodyPath, chain[step]?.target);
        child.owner = parent;
        child.serializers = contentOf(entry).relationQuery.serializers?.[step];
        if (!child.stored && join.owning) parent.setForeignKey(join, child);
        else if (!child.stored) child.setForeignKey(reverseJoin(join), parent);
        changes.drafts.push(child);
        return child;
      });
    }, draft);
    writePath(row.entity, valueOf(entry).path, entry.value);
    row.markChanged();
    if (isGuessed) row.overwritten = [...row.overwritten, valueOf(entry).column!];
  }
}

/** Reads the stored rows along the paths, with one statement for each relation. */
async function fetchFlattenedRows(
  write: WriteContext,
  flattenedFields: readonly FlattenedField[],
  step: number,
): Promise<void> {
  for (const [join, alike] of groupBy(
    flattenedFields,
    ({ entry }) => contentOf(entry).relationQuery.joins[step],
  )) {
    const isLast = ({ entry }: FlattenedField): boolean =>
      contentOf(entry).relationQuery.joins.length === step + 1;
    // Fields that share a row are held to all of their scopes.
    const queryOf = ({ entry }: FlattenedField): RelationQuery => contentOf(entry).relationQuery;
    const scopes = new Set(alike.flatMap((flattened) => queryOf(flattened).scopes[step]));
    const filter = intersectScopes(
      join.to,
      alike.filter(isLast).map((flattened) => queryOf(flattened).filter),
    );
    const relationQuery = { joins: [join], scopes: [[...scopes]], filter, order: [] };
    const written = alike.filter(isLast).map(({ entry }) => valueOf(entry).column!);
    const columns = [...new Set([...join.to.selected, ...written])];
    const parents = alike.map(({ draft, chain }) =>
      step === 0 ? draft.stored : chain[step - 1].target,
    );
    const found = await fetchStoredLinks(write, relationQuery, parents, { columns, lock: true });
    alike.forEach(({ chain }, index) =>
      chain.push(...found[index].filter(({ deleted }) => !deleted).slice(0, 1)),
    );
    await fetchFlattenedRows(
      write,
      alike.filter((flattened) => !isLast(flattened) && flattened.chain[step]?.visible),
      step + 1,
    );
  }
}

/** Reads a flattened field's value. That needs the related row, to compare with what was shown. */
function readFlat(
  write: WriteContext,
  { draft, entry, chain }: FlattenedField,
): FieldValue | Problem | undefined {
  const { field, parentPath, body } = entry;
  const last = chain[contentOf(entry).relationQuery.joins.length - 1];
  const row = last?.visible ? last.target!.entity : undefined;
  // With no row the field shows null, whether or not its column could be.
  if (!row && (body ? body[field.name] : entry.value) === null)
    return { ...entry, value: undefined, changed: false };
  if (!body) return entry;
  const read = readSentValue(
    write,
    field,
    valueOf(entry),
    body,
    { bodyPath: parentPath, subject: draft.input!.subject },
    row,
  );
  return !row && !(read instanceof Problem) && read?.value === null ? undefined : read;
}
