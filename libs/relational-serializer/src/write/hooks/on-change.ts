import { WhileRunning } from '../../db/transactions/ambient.js';
import { withContext } from '../../plan/model/context.js';
import { inPhase } from '../../telemetry/spans.js';
import { ChangeLog } from '../model/change-log.js';
import type { WriteContext } from '../model/write-context.js';
import { addOwners } from './change-owners.js';

const reporting = new WhileRunning<true>();

/** The log of what a write changes, if `onChange` is to hear of it. A write inside `onChange` is not reported. */
export function changeLogFor({
  settings,
  context,
  planner,
  boundDto,
  request,
}: WriteContext): ChangeLog | undefined {
  if (!settings.onChange || context.dryRun || reporting.values.length > 0) return undefined;
  return new ChangeLog(planner.shownColumns(boundDto), request.body !== undefined);
}

/** Tells `onChange` what a write has changed. */
export async function reportChanges(write: WriteContext): Promise<void> {
  const {
    changeLog,
    context,
    request: { kind },
    settings,
  } = write;
  if (!changeLog?.changes.length) return;
  await addOwners(write, changeLog);
  // These run under the rules of a destroy.
  const told =
    kind === 'restore' || kind === 'purge' ? withContext(context, { action: kind }) : context;
  await inPhase('onChange', () =>
    reporting.run(true, () => settings.onChange!(changeLog.changes, told)),
  );
}
