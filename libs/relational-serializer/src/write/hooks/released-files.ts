import { Row } from '../../orm/entities/row.js';
import { readBack } from '../../orm/statements/read-back.js';
import { writersOf } from '../../plan/access/shared-columns.js';
import { withContext } from '../../plan/model/call.js';
import type { Plan, ValueContent } from '../../plan/model/plan.js';
import { cached, groupBy, isNil, structuralIdentity } from '../../values/objects.js';
import type { Changes } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { plansOfRemoval } from './delete-hooks.js';

/** An `@Upload` field that has `remove`. */
type Removable = Required<ValueContent>;

/** The file that a stored row has in such a field. */
export interface HeldFile {
  readonly row: Row;
  readonly content: Removable;
  readonly value: unknown;
}

const removableByPlan = new WeakMap<Plan, Removable[]>();

function removableOf(plan: Plan): Removable[] {
  return cached(removableByPlan, plan, () =>
    writersOf(plan).flatMap(({ field: { content } }) =>
      content.kind === 'value' && content.upload?.remove ? (content as Removable) : [],
    ),
  );
}

/** The files of the stored rows that a write is about to change, or to delete for good. */
export async function heldFiles(
  { session }: WriteContext,
  { groups, removals }: Pick<Changes, 'groups' | 'removals'>,
): Promise<HeldFile[]> {
  const changed = groups
    .filter(({ plan }) => removableOf(plan).length > 0)
    .map(
      ({ plan, drafts }) =>
        [plan, drafts.filter(({ stored, hasChanges }) => stored && hasChanges)] as const,
    );
  const gone = removals
    .filter(({ table }) => !table.deleteDate)
    .flatMap((removal) => plansOfRemoval(removal))
    .map(([plan, dropped]) => [plan, dropped.map(({ row }) => row)] as const);
  const files: HeldFile[] = [];
  for (const [plan, rows] of [...changed, ...gone]) {
    for (const content of rows.length > 0 ? removableOf(plan) : []) {
      const { column } = content;
      const table = plan.table!;
      const copies = rows.map(({ record }) => new Row(table, {}, record));
      const isRead = rows.every(({ record }) => record?.[column.alias] !== undefined);
      copies.forEach((copy, at) => {
        table.primary.forEach((key) => copy.set(key, rows[at].get(key)));
        copy.set(column, copy.asStored(column));
      });
      // A `select: false` column has not been read with its row.
      if (!isRead) await readBack(session, table, copies, [column]);
      copies.forEach(({ entity }, at) =>
        files.push({ row: rows[at], content, value: content.read(entity) }),
      );
    }
  }
  return files.filter(({ value }) => !isNil(value) && value !== '');
}

/** Has `remove` called after the commit for each of those files that no row of the write has any more. */
export function releaseFiles(
  write: WriteContext,
  held: readonly HeldFile[],
  drafts: readonly Draft[],
): void {
  const { schema, transaction } = write.session;
  for (const [upload, files] of groupBy(held, ({ content }) => content.upload)) {
    const context = withContext(write.context, { manager: schema.dataSource.manager });
    const { read, column } = files[0].content;
    const written = drafts.filter(({ table }) => table.name === column.tableName);
    const settled = new Set(written.map(({ entity }) => structuralIdentity(read(entity) ?? null)));
    for (const { row, value } of files) {
      // A draft without the column has left it as it was.
      const isKept = row instanceof Draft && row.get(column) === undefined;
      if (isKept || settled.has(structuralIdentity(value))) continue;
      settled.add(structuralIdentity(value));
      transaction!.onOutcome({ onCommit: () => upload.remove!(value, context) });
    }
  }
}
