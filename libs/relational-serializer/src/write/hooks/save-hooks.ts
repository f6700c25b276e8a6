import { collectIssuesFrom } from '../input/callback-issues.js';
import { attachNeeds } from '../../read/needs.js';
import { RowSet } from '../../db/entities/row-set.js';
import { rowForRules } from '../../plan/access/callback-rows.js';
import type { Changes } from '../model/changes.js';
import { changeOf, entitiesOf } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';

/** Runs `beforeSave` on owners first, or `afterSave` on owned rows first. */
export async function runSaveHooks(
  write: WriteContext,
  { groups }: Pick<Changes, 'groups'>,
  name: 'beforeSave' | 'afterSave',
): Promise<void> {
  for (const group of name === 'afterSave' ? groups.toReversed() : groups) {
    const { plan } = group;
    const hook = plan.hooks[name];
    if (!hook) continue;
    const drafts = group.drafts.filter(({ hasChanges }) => hasChanges);
    if (name === 'afterSave') {
      await attachNeeds(
        write,
        plan.table!,
        RowSet.of(plan.table, entitiesOf(drafts)),
        plan.hookNeeds,
      );
    }
    for (const draft of drafts) {
      // `afterSave` decides nothing about the row, and may hand it to TypeORM, which reads every relation.
      const row = name === 'beforeSave' ? rowForRules(draft.table, draft.entity) : draft.entity;
      const call = async (): Promise<void> =>
        void (await hook(row, write.contextFor(plan), changeOf(draft)));
      await draft.runUserCode(() => collectIssuesFrom(write.issues, draft.bodyPath, call, plan));
      write.issues.throwIfAny();
    }
  }
}
