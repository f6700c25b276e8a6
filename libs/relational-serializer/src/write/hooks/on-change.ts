import { withContext } from '../../plan/model/call.js';
import { inPhase } from '../../telemetry/spans.js';
import { ChangeLog } from '../model/change-log.js';
import type { WriteJob } from '../model/job.js';
import { WhileRunning } from '../model/while-running.js';
import type { WriteContext } from '../model/write-context.js';

const reporting = new WhileRunning<true>();

/** Runs a write, and then tells `onChange` what it changed. A write inside `onChange` is not reported. */
export async function reportingChanges<T>(
  write: WriteContext,
  { shownColumns, body }: WriteJob,
  work: () => Promise<T>,
  action = write.context.action,
): Promise<T> {
  if (!shownColumns || write.context.dryRun || reporting.values.length > 0) return work();
  const { changes } = (write.changeLog = new ChangeLog(shownColumns, body !== undefined));
  const result = await work();
  if (changes.length > 0) {
    const context = withContext(write.context, { action });
    await inPhase('onChange', () =>
      reporting.run(true, () => write.settings.onChange!(changes, context)),
    );
  }
  return result;
}
