import { notFound } from '../../errors.js';
import { findRows } from '../../load/find.js';
import { frozenByParent, isFrozenBy, mayFreeze } from '../../load/rules/frozen-parents.js';
import { Row } from '../../orm/entities/row.js';
import { allOf, valueIs } from '../../orm/sql/conditions.js';
import { withContext } from '../../plan/model/call.js';
import type { WriteJob } from '../model/job.js';
import type { WriteContext } from '../model/write-context.js';
import { inTurn } from './lock-target.js';

/**
 * Refuses any write to a nested resource while its parent freezes the relation. The parent stays
 * locked, so no row slips in while another write is freezing it.
 */
export async function assertParentOpen(
  write: WriteContext,
  { routeRules }: WriteJob,
): Promise<void> {
  const parent = routeRules?.parent;
  if (!parent || !mayFreeze(parent)) return;
  const { table } = parent.row;
  const plan = parent.boundDto.plan(['retrieve']);
  const where = allOf(
    table.primary.map((column) => valueIs(table, column, parent.row.get(column))),
  );
  const call = { ...write, context: withContext(write.context, { action: 'retrieve' }) };
  const [row] = Row.all(
    table,
    await inTurn(write, () => findRows(call, plan, { where, lock: true })),
  );
  if (!row) throw notFound(table.label);
  if (await isFrozenBy(write, parent, row)) throw frozenByParent(parent.join);
}
