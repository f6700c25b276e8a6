import type { SerializerOptions } from '../../decorators/serializer-options.js';
import { metadataOf } from '../../db/entities/hydration.js';
import { Row } from '../../db/entities/row.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { covers, needsOfPolicy, policyOf } from '../../plan/access/policy.js';
import { byVariant } from '../../plan/access/variants.js';
import { isSystem, withContext } from '../../plan/model/context.js';
import type { BoundDto, Needs } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { groupBy } from '../../values/objects.js';
import { attachNeeds, completeNeeds } from '../needs.js';

/** One `allow`, of a DTO or a policy, with the rows that it is about. */
interface Permission<Item> {
  readonly allow?: SerializerOptions['allow'];
  readonly needs: Needs;
  readonly items: readonly Item[];
}

/**
 * The rows on which some DTOs, or the policies of the rows' entities, do not allow an action. A write
 * stops at the first, and `@Can` takes them all.
 */
export async function* refusedRows<Item extends { readonly row: Row }>(
  operation: Operation,
  action: 'create' | 'update' | 'destroy',
  dtos: readonly BoundDto[],
  all: readonly Item[],
  ask: Asking = (answer) => answer(),
): AsyncGenerator<Item> {
  if (isSystem(operation.context)) return;
  for (const { allow, needs, items } of permissionsOn(all, dtos, action)) {
    if (!allow || items.length === 0) continue;
    const context = withContext(operation.context, { action });
    const rows = items.map(({ row }) => row);
    const [{ table }] = rows;
    if (action === 'create')
      await completeNeeds(
        operation,
        table,
        rows.map(({ entity }) => entity),
        needs,
      );
    else if (needs.length > 0) await attachNeeds(operation, table, Row.setOf(table, rows), needs);
    for (const item of items)
      if (!(await ask(() => allow(context, rowForRules(table, item.row.entity))))) yield item;
  }
}

/** Gets a rule's answer. */
export type Asking = (answer: () => unknown) => unknown;

function permissionsOn<Item extends { readonly row: Row }>(
  all: readonly Item[],
  dtos: readonly BoundDto[],
  action: string,
): Permission<Item>[] {
  // A policy is found by the row's table, so that no way of reaching the row can miss it.
  const ofPolicies = [...groupBy(all, ({ row }) => row.table)].flatMap(([table, items]) =>
    (policyOf(table)?.rules ?? []).map((rule) => ({
      allow: rule.options.allow,
      needs: needsOfPolicy(table, rule),
      items: items.filter(({ row }) => covers(rule, metadataOf(table, row.entity))),
    })),
  );
  const ofDtos = dtos
    .flatMap((dto) => [...byVariant(dto, all)])
    .map(([boundDto, items]) => {
      const { hooks, hookNeeds } = boundDto.plan([action]);
      return { allow: hooks.allow, needs: hookNeeds, items };
    });
  return [...ofPolicies, ...ofDtos];
}
