import { notFound } from '../../errors.js';
import { findRows } from '../../load/find.js';
import { attachNeeds } from '../../load/needs.js';
import { Row } from '../../orm/entities/row.js';
import { rowActions } from '../../plan/model/actions.js';
import { columnsToCompare } from '../links/stored-rows.js';
import type { WriteJob } from '../model/job.js';
import type { WriteContext } from '../model/write-context.js';

/** Reads the target afresh under a lock, so that concurrent writes end as if run in turn. */
export async function lockTarget(
  write: WriteContext,
  { boundDto, target }: WriteJob,
): Promise<Row[] | undefined> {
  if (!target) return undefined;
  const { where, mustExist, guard } = target;
  const plan = boundDto.plan(rowActions(write.context.action, false));
  const found = await findRows(write, plan, { where, lock: true, columns: columnsToCompare(plan) });
  if (mustExist && found.length === 0) throw notFound();
  if (guard) {
    await attachNeeds(write, plan.table!, found, plan.hookNeeds);
    for (const row of found.entities!) await guard(row, write.context);
  }
  return Row.all(plan.table!, found);
}
