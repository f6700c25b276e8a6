import type { SerializerOptions } from '../../decorators/serializer-options.js';
import { forbidden } from '../../errors.js';
import type { BodyPath } from '../../input/issues.js';
import { attachNeeds, completeNeeds } from '../../load/needs.js';
import { metadataOf } from '../../orm/entities/hydration.js';
import { Row } from '../../orm/entities/row.js';
import { covers, needsOfPolicy, policyOf } from '../../plan/access/policy.js';
import { isSystem, withContext, type Call } from '../../plan/model/call.js';
import type { BoundDto, Needs } from '../../plan/model/plan.js';
import { groupBy } from '../../values/objects.js';
import type { Changes } from '../model/changes.js';
import { isCreated } from '../model/draft-kinds.js';
import type { Draft } from '../model/draft.js';
import { byVariant } from '../model/variants.js';
import type { WriteContext } from '../model/write-context.js';

/** A row that is written, and where the body has it. */
interface WrittenRow {
  readonly row: Row;
  readonly bodyPath: BodyPath;
}

/** One `allow`, of a DTO or a policy, with the rows that it is about. */
interface Permission {
  readonly allow?: SerializerOptions['allow'];
  readonly needs: Needs;
  readonly rows: readonly WrittenRow[];
}

/** Asks `allow` about the stored rows that a write changes or deletes. */
export async function checkStoredRowPermissions(
  write: WriteContext,
  { drafts, removals }: Pick<Changes, 'drafts' | 'removals'>,
): Promise<void> {
  const changed = drafts.filter((draft) => !isCreated(draft) && draft.isWritten);
  for (const [serializers, group] of groupBy(changed, (draft) => draft.serializers)) {
    const rows = group.map(({ stored, bodyPath }) => ({ row: stored!, bodyPath }));
    await assertAllowed(write, 'update', serializers?.dtos, rows);
  }
  // A shared row is asked about once it is known that nothing else refers to it.
  for (const { serializers, rows, shared } of removals) {
    if (!shared) await assertAllowed(write, 'destroy', serializers?.dtos, rows);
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
    await assertAllowed(write, 'create', serializers?.dtos, rows);
  }
}

/** Throws a 403 unless some DTOs, and the policies of the rows' entities, allow an action on the rows. */
export async function assertAllowed(
  call: Call,
  action: 'create' | 'update' | 'destroy',
  dtos: readonly BoundDto[] = [],
  written: readonly WrittenRow[],
): Promise<void> {
  if (isSystem(call.context)) return;
  for (const { allow, needs, rows } of permissionsOn(written, dtos, action)) {
    if (!allow || rows.length === 0) continue;
    const context = withContext(call.context, { action });
    const { table } = rows[0].row;
    const all = rows.map(({ row }) => row);
    if (action === 'create')
      await completeNeeds(
        call,
        table,
        all.map(({ entity }) => entity),
        needs,
      );
    else if (needs.length > 0) await attachNeeds(call, table, Row.setOf(table, all), needs);
    for (const { row, bodyPath } of rows) {
      if (await allow(context, row.entity)) continue;
      throw forbidden(
        bodyPath.segments,
        `this user may not ${action} this ${table.label}`,
        table.label,
      );
    }
  }
}

function permissionsOn(
  written: readonly WrittenRow[],
  dtos: readonly BoundDto[],
  action: string,
): Permission[] {
  // A policy is found by the row's table, so that no way of reaching the row can miss it.
  const ofPolicies = [...groupBy(written, ({ row }) => row.table)].flatMap(([table, all]) =>
    (policyOf(table)?.rules ?? []).map((rule) => ({
      allow: rule.options.allow,
      needs: needsOfPolicy(table, rule),
      rows: all.filter(({ row }) => covers(rule, metadataOf(table, row.entity))),
    })),
  );
  const ofDtos = dtos
    .flatMap((dto) => [...byVariant(dto, written)])
    .map(([boundDto, rows]) => {
      const { hooks, hookNeeds } = boundDto.plan([action]);
      return { allow: hooks.allow, needs: hookNeeds, rows };
    });
  return [...ofPolicies, ...ofDtos];
}
