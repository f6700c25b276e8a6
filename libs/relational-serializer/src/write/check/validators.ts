import { completeNeeds } from '../../read/needs.js';
import { checkInput, runValidateHooks, type Pending } from '../input/run-validators.js';
import type { DraftGroup } from '../model/changes.js';
import { changeOf, entitiesOf } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';

/** Runs every validator: class-validator's, each field's, and then each row's. */
export async function runValidators(
  write: WriteContext,
  groups: readonly DraftGroup[],
): Promise<void> {
  const { issues } = write;
  const pending: Pending = [];
  for (const { drafts } of groups)
    drafts.forEach(({ input }) => checkInput(issues, input!, pending));
  if (pending.length > 0) await Promise.all(pending);
  for (const { plan, drafts } of groups.toReversed()) {
    const judged = drafts.filter(
      ({ hasChanges, input }) => hasChanges && (plan.hooks.validate || input!.parts),
    );
    if (plan.hookNeeds.length > 0)
      await completeNeeds(write, plan.table!, entitiesOf(drafts), plan.hookNeeds);
    for (const draft of judged) {
      await runValidateHooks(issues, draft.input!, draft.entity, write.contextFor(plan), () =>
        changeOf(draft),
      );
    }
  }
}
