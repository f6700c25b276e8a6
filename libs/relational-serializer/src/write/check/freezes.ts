import { type Row, RowRegistry } from '../../db/entities/row.js';
import { followsSameKey, reverseJoin, type Table } from '../../db/schema/table.js';
import { requestRefused } from '../../errors.js';
import { type Freeze, freezesOn } from '../../plan/access/freezes.js';
import { frozenChanges, type PlannedChange, type WayIn } from '../../read/rules/freezes.js';
import type { BodyPath } from '../../values/issues.js';
import { listOf } from '../../values/objects.js';
import { READ_ONLY } from '../input/rejected-fields.js';
import type { Changes } from '../model/changes.js';
import { Draft, isCreated } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** A planned change, and where the body has it. */
interface WrittenChange extends PlannedChange {
  readonly bodyPath: BodyPath;
}

/** Whether any freeze is about a table that a write changes. */
export function mayBeFrozen(
  { settings }: WriteContext,
  { drafts, removals }: Pick<Changes, 'drafts' | 'removals'>,
): boolean {
  let last: Table | undefined;
  const hasFreezes = ({ table }: { table: Table }): boolean =>
    table !== last && freezesOn(settings, (last = table)).length > 0;
  return drafts.some(hasFreezes) || removals.some(hasFreezes);
}

/** Refuses a write that would change a column, a link or an owned row that is frozen. */
export async function checkFreezes(
  write: WriteContext,
  { drafts, removals, toggle }: Pick<Changes, 'drafts' | 'removals' | 'toggle'>,
): Promise<void> {
  const deleted = new RowRegistry(write.ownersAbove);
  const changes: WrittenChange[] = drafts.flatMap((draft) => {
    const { stored, bodyPath, serializers } = draft;
    const columns = isCreated(draft) ? undefined : draft.columnsToWrite();
    if (columns?.length === 0) return [];
    return { row: draft, stored, columns, serializers, bodyPath, hasBody: !!draft.input };
  });
  for (const { rows, serializers, shared } of removals) {
    // A shared row goes only if nothing refers to it, so its link has the last word.
    for (const { row, bodyPath } of shared ? [] : rows) {
      deleted.set(row, true);
      changes.push({ row, bodyPath, serializers });
    }
  }
  const ways = [...drafts.flatMap(waysOf), ...listOf(toggle)];
  const check = { ways, parents: write.parents, isDeleted: (row: Row) => !!deleted.get(row) };
  for await (const { change, freeze } of frozenChanges(write, changes, check)) {
    const path = fieldPathOf(change, freeze);
    if (!path) throw frozenRows(freeze);
    write.issues.report(path, READ_ONLY);
  }
}

function waysOf(draft: Draft): WayIn[] {
  const { input } = draft;
  return draft.entries.flatMap(({ field, changed, fromServer }) =>
    input && field.content.kind === 'relation'
      ? {
          plan: input.plan,
          field,
          row: draft,
          context: input.subject.context,
          changesLinks: changed,
          fromServer,
        }
      : [],
  );
}

/** The field of the body that makes a change: the row's own link, or else the field that the row is in. */
function fieldPathOf(
  { row, bodyPath }: WrittenChange,
  { steps, field }: Freeze,
): BodyPath | undefined {
  const last = steps.at(-1)?.join;
  const link = last
    ? reverseJoin(last)
    : field.content.kind === 'relation' && field.content.relationQuery.joins[0];
  const entry = (row instanceof Draft ? row.entries : []).find(
    ({ field: { content }, changed, fromServer }) =>
      link &&
      changed &&
      !fromServer &&
      content.kind === 'relation' &&
      followsSameKey(content.relationQuery.joins[0], link),
  );
  if (entry) return entry.parentPath.at(entry.field.name);
  const keyOf = ({ segments }: BodyPath): unknown => segments.at(-1);
  let path = bodyPath;
  if (typeof keyOf(path) === 'number') {
    path = path.parent!;
    if (keyOf(path) === 'add' || keyOf(path) === 'remove') path = path.parent!;
  }
  return path.parent && path;
}

/** The refusal of a change that no field of a body stands for. */
function frozenRows({ plan, table, steps }: Freeze): Error {
  const owner = plan.table!.label;
  const what = table.metadata.isJunction || steps.length === 0 ? 'links' : `${table.label} rows`;
  return requestRefused(409, 'read_only', `the ${what} of this ${owner} are read-only`);
}
