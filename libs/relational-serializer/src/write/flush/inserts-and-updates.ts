import { SerializerConfigError } from '../../errors.js';
import type { Table } from '../../orm/schema/table.js';
import { insertRows } from '../../orm/statements/insert.js';
import { updateRows } from '../../orm/statements/update.js';
import { groupBy, partition } from '../../values/objects.js';
import { withSaveErrors } from '../database-error-to-issue.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { withInsertEvents, withUpdateEvents } from './change-events.js';

/** Saves rows in waves: each wave is the rows whose foreign keys are known by then. */
export async function saveDrafts(write: WriteContext, drafts: readonly Draft[]): Promise<void> {
  for (let waiting = drafts; waiting.length > 0;) {
    const [ready, later] = partition(waiting, (draft) => draft.resolveForeignKeys());
    if (ready.length === 0) {
      const cause = 'new rows point at each other, so neither can be inserted first';
      throw new SerializerConfigError(later[0].table.label, cause, 'Link them in `afterSave`');
    }
    const [changed, created] = partition(ready, ({ stored }) => stored);
    for (const [table, group] of groupBy(changed, (draft) => draft.table))
      await updateDrafts(write, table, group);
    for (const [table, group] of groupBy(created, (draft) => draft.table))
      await insertDrafts(write, table, group);
    waiting = later;
  }
}

function insertDrafts(write: WriteContext, table: Table, drafts: readonly Draft[]): Promise<void> {
  return withInsertEvents(write, table, drafts, async () => {
    await withSaveErrors(write, drafts, () => insertRows(write.session, table, drafts));
    for (const draft of drafts) draft.exists = true;
  });
}

function updateDrafts(write: WriteContext, table: Table, drafts: readonly Draft[]): Promise<void> {
  return withUpdateEvents(write, table, drafts, (updates) =>
    withSaveErrors(
      write,
      updates.map(({ row }) => row),
      () => updateRows(write.session, table, updates),
    ),
  );
}
