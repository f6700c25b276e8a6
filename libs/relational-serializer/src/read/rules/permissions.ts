import { metadataOf } from '../../db/entities/hydration.js';
import { Row } from '../../db/entities/row.js';
import type { SerializerOptions } from '../../decorators/serializer-options.js';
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
  readonly allow: NonNullable<SerializerOptions['allow']>;
  readonly needs: Needs;
  readonly items: readonly Item[];
}

/**
 * The rows on which some DTOs, or the policies of the rows' entities, do not allow an action. A write
 * stops at the first, and `@Can` takes them all. It gives nothing where there is no `allow` to ask.
 */
export function refusedRows<Item extends { readonly row: Row }>(
  operation: Operation,
  action: 'create' | 'update' | 'destroy',
  dtos: readonly BoundDto[],
  all: readonly Item[],
  ask: Asking = (answer) => answer(),
): AsyncGenerator<Item> | undefined {
  const permissions = isSystem(operation.context) ? [] : permissionsOn(all, dtos, action);
  return permissions.length > 0 ? refusedBy(permissions, operation, action, ask) : undefined;
}

async function* refusedBy<Item extends { readonly row: Row }>(
  permissions: readonly Permission<Item>[],
  operation: Operation,
  action: string,
  ask: Asking,
): AsyncGenerator<Item> {
  for (const { allow, needs, items } of permissions) {
    if (items.length === 0) continue;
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
  const permissions: Permission<Item>[] = [];
  // A policy is found by the row's table, so that no way of reaching the row can miss it.
  for (const [table, ofTable] of groupBy(all, ({ row }) => row.table)) {
    for (const rule of policyOf(table)?.rules ?? []) {
      const { allow } = rule.options;
      if (!allow) continue;
      const items = ofTable.filter(({ row }) => covers(rule, metadataOf(table, row.entity)));
      permissions.push({ allow, needs: needsOfPolicy(table, rule), items });
    }
  }
  for (const dto of dtos) {
    for (const [boundDto, items] of byVariant(dto, all)) {
      const { hooks, hookNeeds } = boundDto.plan([action]);
      if (hooks.allow) permissions.push({ allow: hooks.allow, needs: hookNeeds, items });
    }
  }
  return permissions;
}
