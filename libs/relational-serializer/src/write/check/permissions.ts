import { forbidden } from '../../errors.js';
import type { BodyPath } from '../../input/issues.js';
import { attachNeeds, completeNeeds } from '../../load/needs.js';
import { Row } from '../../orm/entities/row.js';
import type { RowSerializers } from '../../plan/model/plan.js';
import { groupBy } from '../../values/objects.js';
import type { Changes } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import { byVariant } from '../model/variants.js';
import type { WriteContext } from '../model/write-context.js';

/** Asks `allow` about the stored rows that a write changes or deletes. */
export async function checkStoredRowPermissions(
  write: WriteContext,
  { drafts, removals }: Pick<Changes, 'drafts' | 'removals'>,
): Promise<void> {
  const changed = drafts.filter((draft) => draft.stored && draft.isWritten);
  for (const [serializers, group] of groupBy(changed, (draft) => draft.serializers)) {
    const rows = group.map(({ stored, bodyPath }) => ({ row: stored!, bodyPath }));
    await assertAllowed(write, 'update', serializers, rows);
  }
  // A shared row is asked about once it is known that nothing else refers to it.
  for (const { serializers, rows, shared } of removals) {
    if (!shared) await assertAllowed(write, 'destroy', serializers, rows);
  }
}

/** Asks `allow` about the rows that a write creates. Their values have to be valid by now. */
export async function checkNewRowPermissions(
  write: WriteContext,
  drafts: readonly Draft[],
): Promise<void> {
  const created = drafts.filter(({ stored, serializers }) => !stored && serializers);
  for (const [serializers, group] of groupBy(created, (draft) => draft.serializers)) {
    await assertAllowed(
      write,
      'create',
      serializers,
      group.map((row) => ({ row, bodyPath: row.bodyPath })),
    );
  }
}

async function assertAllowed(
  write: WriteContext,
  action: 'create' | 'update' | 'destroy',
  serializers: RowSerializers | undefined,
  written: readonly { row: Row; bodyPath: BodyPath }[],
): Promise<void> {
  for (const [boundDto, rows] of serializers?.dtos.flatMap((dto) => [...byVariant(dto, written)]) ??
    []) {
    const plan = boundDto.plan([action]);
    const { allow } = plan.hooks;
    if (!allow) continue;
    const { table } = rows[0].row;
    const needs = plan.hookNeeds;
    const all = rows.map(({ row }) => row);
    if (action === 'create')
      await completeNeeds(
        write,
        table,
        all.map(({ entity }) => entity),
        needs,
      );
    else if (needs.length > 0) await attachNeeds(write, table, Row.setOf(table, all), needs);
    for (const { row, bodyPath } of rows) {
      if (await allow(write.contextFor(plan), row.entity)) continue;
      throw forbidden(
        bodyPath.segments,
        `this user may not ${action} this ${table.label}`,
        table.label,
      );
    }
  }
}
