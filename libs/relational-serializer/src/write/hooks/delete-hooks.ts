import { Row, RowRegistry } from '../../db/entities/row.js';
import type { Table } from '../../db/schema/table.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { refusesDelete } from '../../decorators/serializer-options.js';
import { SerializerValidationException } from '../../errors.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import { byVariant } from '../../plan/access/variants.js';
import type { Plan } from '../../plan/model/plan.js';
import { attachNeeds } from '../../read/needs.js';
import { type AnyObject, cached, flatMap, listOf } from '../../values/objects.js';
import type { DroppedRow, Removal } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/** `beforeDelete` has refused a row, in words that the client is to get. */
export class DeleteRefused extends SerializerValidationException {}

/** The rows of a removal under the plan of each DTO that has a say in them. */
export function plansOfRemoval(
  { serializers, boundDto, rows }: Removal,
  action = 'destroy',
): [Plan, DroppedRow[]][] {
  const dtos = serializers?.dtos ?? listOf(boundDto);
  return flatMap(dtos, (dto) => [...byVariant(dto, rows)]).map(([dto, ofKind]) => [
    dto.plan([action]),
    ofKind,
  ]);
}

/** Runs `beforeDelete` on owners first, or `afterDelete` on owned rows first. */
export async function runDeleteHooks(
  write: WriteContext,
  removals: readonly Removal[],
  name: 'beforeDelete' | 'afterDelete',
): Promise<void> {
  // Two DTOs may share a hook, and two fields may drop one row.
  const called = new Map<unknown, RowRegistry>();
  const direction = name === 'beforeDelete' ? 1 : -1;
  for (const removal of removals.toSorted(
    (a, b) => direction * ((a.depth ?? 0) - (b.depth ?? 0)),
  )) {
    const { table } = removal;
    for (const [plan, dropped] of plansOfRemoval(removal)) {
      const hook = plan.hooks[name];
      if (!hook) continue;
      const seen = cached(called, hook, () => new RowRegistry());
      const due = dropped.filter(({ row }) => !seen.get(row));
      for (const { row, bodyPath } of due) {
        seen.set(row, true);
        // For TypeORM's listeners, a removed entity has lost its key.
        const entity =
          name === 'afterDelete' ? withStoredKey(table, row) : rowForRules(table, row.entity);
        const answer = await hook(
          entity,
          write.contextFor(removal.forGood ? { actions: ['purge'] } : plan),
        );
        if (name === 'afterDelete' || !refusesDelete(answer)) continue;
        const message =
          answer === false ? `this ${table.label} may not be deleted` : String(answer);
        throw new DeleteRefused([{ path: bodyPath.segments, code: 'protected', message }]);
      }
    }
  }
}

/** Loads what the delete hooks read, while it is still there, and runs `beforeDelete`. */
export async function prepareDeletes(
  write: WriteContext,
  removals: readonly Removal[],
): Promise<void> {
  let hasHook = false;
  for (const removal of removals) {
    for (const [{ hooks, hookNeeds }, dropped] of plansOfRemoval(removal)) {
      if (!hooks.beforeDelete && !hooks.afterDelete) continue;
      hasHook = true;
      const rows = dropped.map(({ row }) => row);
      await attachNeeds(write, removal.table, Row.setOf(removal.table, rows), hookNeeds);
    }
  }
  if (hasHook) await runDeleteHooks(write, removals, 'beforeDelete');
}

function withStoredKey(table: Table, row: Row): AnyObject {
  if (row.record) assignRecord(row, table.primary, row.record);
  return row.entity;
}
