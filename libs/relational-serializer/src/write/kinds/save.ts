import type { Row } from '../../db/entities/row.js';
import { allOfFlight } from '../../db/session.js';
import { inPhase } from '../../telemetry/spans.js';
import { askUniqueAhead } from '../check/unique.js';
import { assertAnswered } from '../input/schemas/async-schemas.js';
import type { Child } from '../match/child.js';
import { matchRows, rootsOfBody } from '../match/match-body.js';
import { noRowChanges, type PlannedWrite, type RowChanges } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import type { ServerValues } from '../model/write-request.js';
import { resolveReferences } from '../references/resolve-references.js';
import { planOmittedRows, reportDroppedRoots } from '../removals/omitted-rows.js';

/** Plans what a body changes: new rows, or with a target the stored ones. */
export function planSave(
  write: WriteContext,
  stored: readonly Row[] | undefined,
): Promise<PlannedWrite> {
  return planRows(write, rootsOfBody(write, stored), write.request.set);
}

/** The phases that work out what some rows' values change, once the stored rows are locked. */
export async function planRows(
  write: WriteContext,
  rows: readonly Child[],
  set: ServerValues,
): Promise<PlannedWrite> {
  const matched = await inPhase('match', () => matchRows(write, rows, set));
  assertAnswered(write.issues);
  const asksAhead = write.session.transaction?.hasFlights && !write.issues.any;
  let links = noRowChanges();
  if (matched.references.length > 0)
    [links] = (await allOfFlight<unknown>([
      inPhase('references', () => resolveReferences(write, matched.references)),
      ...(asksAhead ? askUniqueAhead(write, matched.drafts) : []),
    ])) as [RowChanges];
  const changes = await inPhase('removals', () => planOmittedRows(write, matched, links));
  if (rows.length > 1 && rows[0].stored) reportDroppedRoots(write, matched.roots, changes);
  return { roots: matched.roots, changes };
}
