import type { Row } from '../../db/entities/row.js';
import { forbidden } from '../../errors.js';
import type { BoundDto } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { refusedRows } from '../../read/rules/permissions.js';
import type { BodyPath } from '../../values/issues.js';
import { groupBy } from '../../values/objects.js';
import type { Changes } from '../model/changes.js';
import { type Draft, isCreated } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** A row that is written, and where the body has it. */
interface WrittenRow {
  readonly row: Row;
  readonly bodyPath: BodyPath;
}

/** Asks `allow` about the stored rows that a write changes or deletes. */
export async function checkStoredRowPermissions(
  write: WriteContext,
  { drafts, removals }: Pick<Changes, 'drafts' | 'removals'>,
): Promise<void> {
  const changed = drafts.filter((draft) => !isCreated(draft) && draft.isWritten);
  for (const [serializers, group] of groupBy(changed, (draft) => draft.serializers)) {
    const rows = group.map(({ stored, bodyPath }) => ({ row: stored!, bodyPath }));
    const asking = assertAllowed(write, 'update', serializers?.dtos, rows);
    if (asking) await asking;
  }
  // A shared row is asked about once it is known that nothing else refers to it.
  for (const { serializers, rows, shared } of removals) {
    const asking = !shared && assertAllowed(write, 'destroy', serializers?.dtos, rows);
    if (asking) await asking;
  }
}

/** Asks `allow` about the rows that a write creates. */
export async function checkNewRowPermissions(
  write: WriteContext,
  drafts: readonly Draft[],
): Promise<void> {
  for (const [serializers, group] of groupBy(
    drafts.filter(isCreated),
    (draft) => draft.serializers,
  )) {
    const rows = group.map((row) => ({ row, bodyPath: row.bodyPath }));
    const asking = assertAllowed(write, 'create', serializers?.dtos, rows);
    if (asking) await asking;
  }
}

/**
 * Rejects with a 403 unless some DTOs, and the policies of the rows' entities, allow an action on
 * the rows. It gives nothing where there is no `allow` to ask.
 */
export function assertAllowed(
  operation: Operation,
  action: 'create' | 'update' | 'destroy',
  dtos: readonly BoundDto[] = [],
  written: readonly WrittenRow[],
): Promise<void> | undefined {
  const refused = refusedRows(operation, action, dtos, written);
  return refused && refuseFirst(refused, action);
}

async function refuseFirst(refused: AsyncIterable<WrittenRow>, action: string): Promise<void> {
  for await (const { row, bodyPath } of refused) {
    const { label } = row.table;
    throw forbidden(bodyPath.segments, `this user may not ${action} this ${label}`, label);
  }
}
