import type { Scope } from '../../decorators/context.js';
import { isImplied, scopesToCondition } from '../../read/scope-to-sql.js';
import type { Table } from '../../db/schema/table.js';
import type { Condition } from '../../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes, selectByKeys } from '../../db/statements/select.js';
import { policyOf } from '../../plan/access/policy.js';
import { byVariant } from '../../plan/access/variants.js';
import { countingAs } from '../../plan/model/context.js';
import { groupBy } from '../../values/objects.js';
import { valuesForbidden } from '../links/policy-values.js';
import type { Changes } from '../model/changes.js';
import { type Draft, isCreated, isDetached } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Refuses a write that has left a row outside the `writeScope` or `scope` of its entity's policies,
 * or of its DTO.
 */
export async function assertInWriteScope(write: WriteContext, { drafts }: Changes): Promise<void> {
  // A detached row belongs to nobody, so no scope is asked about it.
  const written = drafts.filter((draft) => draft.isWritten && !isDetached(draft));
  for (const [table, ofTable] of groupBy(written, (draft) => draft.table)) {
    const ofPolicy = policyOf(table)?.writeScope;
    for (const [serializers, alike] of groupBy(ofTable, (draft) => draft.serializers)) {
      const dtos = serializers && !serializers.isImplied ? serializers.dtos : [];
      const rows = alike.map((row) => ({ row }));
      for (const [boundDto, ofKind] of dtos.flatMap((dto) => [...byVariant(dto, rows)])) {
        const scopes = [ofPolicy, boundDto.plan(['update']).hooks.writeScope];
        await assertInScopes(
          write,
          table,
          scopes,
          ofKind.map(({ row }) => row),
        );
      }
      if (dtos.length === 0) await assertInScopes(write, table, [ofPolicy], alike);
    }
  }
}

async function assertInScopes(
  write: WriteContext,
  table: Table,
  scopes: readonly (Scope | undefined)[],
  drafts: readonly Draft[],
): Promise<void> {
  if (!scopes.some(Boolean)) return;
  // A row's own action is in force as well as the request's.
  const conditions: [Condition, Draft[]][] = [];
  for (const [action, alike] of groupBy(drafts, (draft) =>
    isCreated(draft) ? 'create' : 'update',
  )) {
    const inScope = await scopesToCondition(table, scopes, countingAs(write.context, action));
    const same = conditions.find(
      ([other]) => isImplied(inScope, other) && isImplied(other, inScope),
    );
    if (same) same[1] = same[1].concat(alike);
    else if (inScope(ROOT_ALIAS) !== TRUE) conditions.push([inScope, alike]);
  }
  for (const [inScope, alike] of conditions) {
    const query = { table, keyColumns: ownColumns(table.primary), columns: [], flags: { inScope } };
    const { records, of } = await selectByKeys(
      write.session,
      query,
      alike.map((draft) => draft.key()),
    );
    const outside = alike.find((_, index) =>
      of[index].some((at) => !passes(records[at], 'inScope')),
    );
    if (outside) throw valuesForbidden(outside);
  }
}
