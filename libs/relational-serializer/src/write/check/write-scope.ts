import { selectTogether } from '../../db/combined/keyed-selects.js';
import { stampOf } from '../../db/entities/row.js';
import type { Table } from '../../db/schema/table.js';
import type { Condition } from '../../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../../db/sql/fragment.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes, selectByKeys } from '../../db/statements/select.js';
import type { Scope } from '../../decorators/context.js';
import { policyOf } from '../../plan/access/policy.js';
import { byVariant } from '../../plan/access/variants.js';
import { countingAs } from '../../plan/model/context.js';
import { canJoinOthers } from '../../read/fetch/split.js';
import { MAX_ROWS } from '../../read/fetch/together.js';
import { isImplied, scopesToCondition } from '../../read/scope-to-sql.js';
import { flatMap, groupBy, isThenable, partition } from '../../values/objects.js';
import { valuesForbidden } from '../links/policy-values.js';
import type { Changes } from '../model/changes.js';
import { type Draft, isCreated, isDetached } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** Rows of one table, and the condition that their scopes put on them. */
export interface ScopedRows {
  readonly table: Table;
  readonly condition: Condition;
  rows: readonly Draft[];
}

/** Asks the `writeScope` or `scope` of the written rows' policies, and of their DTOs. */
export async function writeScopesOf(
  write: WriteContext,
  { drafts }: Changes,
): Promise<ScopedRows[]> {
  const all: ScopedRows[] = [];
  // A detached row belongs to nobody, so no scope is asked about it. It still needs a parent that `through` names.
  const [detached, written] = partition(
    drafts.filter(({ isWritten }) => isWritten),
    isDetached,
  );
  for (const [table, alike] of groupBy(detached, (draft) => draft.table)) {
    const live = alike.filter((draft) => stampOf(draft) === undefined);
    all.push(...(await conditionsOn(write, table, [policyOf(table)?.through], live)));
  }
  for (const [table, ofTable] of groupBy(written, (draft) => draft.table)) {
    const ofPolicy = policyOf(table)?.writeScope;
    for (const [serializers, alike] of groupBy(ofTable, (draft) => draft.serializers)) {
      const dtos = serializers && !serializers.isImplied ? serializers.dtos : [];
      const rows = alike.map((row) => ({ row }));
      for (const [boundDto, ofKind] of flatMap(dtos, (dto) => [...byVariant(dto, rows)])) {
        const scopes = [ofPolicy, boundDto.plan(['update']).hooks.writeScope];
        const own = ofKind.map(({ row }) => row);
        all.push(...(await conditionsOn(write, table, scopes, own)));
      }
      if (dtos.length === 0 && ofPolicy)
        all.push(...(await conditionsOn(write, table, [ofPolicy], alike)));
    }
  }
  return all;
}

/** Refuses a write that has left a row outside its scopes. */
export async function assertInScopes(
  { session }: WriteContext,
  scopes: readonly ScopedRows[],
): Promise<void> {
  const selects = scopes.map(({ table, condition, rows }) => ({
    query: {
      table,
      keyColumns: ownColumns(table.primary),
      columns: [],
      flags: { inScope: condition },
    },
    keys: rows.map((draft) => draft.key()),
  }));
  const together = await selectTogether(session, selects.filter(canJoinOthers), MAX_ROWS);
  await session.each(selects, async (select, at) => {
    const { rows } = scopes[at];
    const { records, of } =
      together.get(select) ?? (await selectByKeys(session, select.query, select.keys));
    const outside = rows.find((_, index) =>
      of[index].some((found) => !passes(records[found], 'inScope')),
    );
    if (outside) throw valuesForbidden(outside);
  });
}

async function conditionsOn(
  write: WriteContext,
  table: Table,
  scopes: readonly (Scope | undefined)[],
  drafts: readonly Draft[],
): Promise<ScopedRows[]> {
  if (!scopes.some(Boolean)) return [];
  // A row's own action is in force as well as the request's.
  const conditions: ScopedRows[] = [];
  for (const [action, alike] of groupBy(drafts, (draft) =>
    isCreated(draft) ? 'create' : 'update',
  )) {
    const answer = scopesToCondition(table, scopes, countingAs(write.context, action));
    const inScope = isThenable(answer) ? await answer : answer;
    const same = conditions.find(
      ({ condition: other }) => isImplied(inScope, other) && isImplied(other, inScope),
    );
    if (same) same.rows = same.rows.concat(alike);
    else if (inScope(ROOT_ALIAS) !== TRUE)
      conditions.push({ table, condition: inScope, rows: alike });
  }
  return conditions;
}
