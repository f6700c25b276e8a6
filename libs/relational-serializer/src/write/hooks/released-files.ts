import { Row } from '../../db/entities/row.js';
import { readBack } from '../../db/statements/read-back.js';
import { writersOf } from '../../plan/access/shared-columns.js';
import { withContext } from '../../plan/model/context.js';
import type { Plan } from '../../plan/model/plan.js';
import { dtosOf } from '../../plan/model/settings.js';
import { memoField } from '../../values/memo.js';
import { flatMap, isNil, isObject, sameValue, structuralIdentity } from '../../values/objects.js';
import { type Changes, isSoft } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { plansOfRemoval } from './delete-hooks.js';
import type { UploadContent } from './uploads.js';

/** The file that a stored row has in an `@Upload` field with `remove`. */
export interface HeldFile {
  readonly row: Row;
  readonly content: UploadContent;
  readonly value: unknown;
}

const uploadsByPlan = memoField<UploadContent[]>();

function uploadsOf(plan: Plan): UploadContent[] {
  return uploadsByPlan(plan, () =>
    writersOf(plan).flatMap(({ field: { content } }) =>
      content.kind === 'value' && content.upload ? (content as UploadContent) : [],
    ),
  );
}

/** Whether a plan writes an `@Upload` field. */
export function hasUploads(plan: Plan): boolean {
  return uploadsOf(plan).length > 0;
}

function removableOf(plan: Plan): UploadContent[] {
  return uploadsOf(plan).filter(({ upload }) => upload.remove);
}

/** The files of the stored rows that a write is about to change, or to delete for good. */
export async function heldFiles(
  { session, settings }: WriteContext,
  { groups, removals }: Pick<Changes, 'groups' | 'removals'>,
): Promise<HeldFile[]> {
  const changed = groups
    .filter(({ plan }) => removableOf(plan).length > 0)
    .map(
      ({ plan, drafts }) =>
        [plan, drafts.filter(({ stored, hasChanges }) => stored && hasChanges)] as const,
    );
  const gone = flatMap(
    removals.filter((removal) => !isSoft(removal)),
    (removal) => {
      // A file goes with its row, through whichever DTO that is deleted.
      const dtos = [
        ...new Set([...(removal.serializers?.dtos ?? []), ...dtosOf(settings, removal.table)]),
      ];
      return plansOfRemoval({ ...removal, serializers: { dtos, isImplied: true } });
    },
  ).map(([plan, dropped]) => [plan, dropped.map(({ row }) => row)] as const);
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

/** Has `remove` called after the commit for each of those files that no upload of the write has any more. */
export function releaseFiles(
  write: WriteContext,
  held: readonly HeldFile[],
  { groups }: Changes,
): void {
  if (held.length === 0) return;
  const { schema, transaction } = write.session;
  const context = withContext(write.context, { manager: schema.dataSource.manager });
  const kept = new Set(
    flatMap(groups, ({ plan, drafts }) =>
      uploadsOf(plan).flatMap(({ read }) =>
        drafts.map(({ entity }) => structuralIdentity(read(entity) ?? null)),
      ),
    ),
  );
  const released = new Set<string>();
  for (const { row, content, value } of held) {
    const identity = structuralIdentity(value);
    const name = `${content.column.tableName}.${content.path.join('.')} ${identity}`;
    if (
      (row instanceof Draft && keepsFile(row, content)) ||
      kept.has(identity) ||
      released.has(name)
    )
      continue;
    released.add(name);
    transaction!.onOutcome({ onCommit: () => content.upload.remove!(value, context) });
  }
}

/** Whether a row still has its file, although what it stores of that file may have been edited. */
function keepsFile(draft: Draft, content: UploadContent): boolean {
  // A draft without the column has left it as it was.
  if (draft.get(content.column) === undefined) return true;
  const isUploaded = draft.entries.some(
    ({ field: { content: sent }, changed }) =>
      changed && sent.kind === 'value' && sent.upload && sameValue(sent.path, content.path),
  );
  return !isUploaded && isObject(content.read(draft.entity));
}
