import type { Table } from '../../db/schema/table.js';
import { raw } from '../../db/sql/fragment.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { passes, selectByKeys } from '../../db/statements/select.js';
import { SerializerConfigError } from '../../errors.js';
import type { Awaitable } from '../../values/awaitable.js';
import { groupBy, partition } from '../../values/objects.js';
import type { Draft, PendingForeignKey } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { apply, isKnownBeforeInsert, settle } from './apply.js';
import { type DraftUpdate, withInsertEvents, withUpdateEvents } from './change-events.js';

/** Saves rows in waves: each wave is the rows whose foreign keys are known by then. */
export async function saveDrafts(write: WriteContext, drafts: readonly Draft[]): Promise<void> {
  for (let waiting = drafts; waiting.length > 0;) {
    const needsResults = ({ join, target }: PendingForeignKey): boolean =>
      target.exists && !isKnownBeforeInsert(target, join.toColumns);
    if (
      write.unsettled?.length &&
      waiting.some((draft) => draft.pendingForeignKeys.some(needsResults))
    )
      await settle(write);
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
  for (const draft of drafts) draft.clearDefaults();
  return withInsertEvents(write, table, drafts, async () => {
    await apply(write, [{ kind: 'create', table, rows: drafts }]);
    drafts.forEach((draft) => (draft.exists = true));
  });
}

function updateDrafts(
  write: WriteContext,
  table: Table,
  drafts: readonly Draft[],
): Awaitable<void> {
  const update = (batches: readonly (readonly DraftUpdate[])[]): Promise<void> =>
    apply(
      write,
      batches.map((rows) => ({ kind: 'update', table, rows })),
    );
  return withUpdateEvents(write, table, drafts, (updates) =>
    table.partialUniqueKeys.length > 0 && updates.length > 1
      ? partialIndexOrder(write, table, updates).then(update)
      : update([updates]),
  );
}

/**
 * Puts the rows that a partial unique index covers now in a statement before the others. A row
 * that leaves the index then makes room for one that enters it, as when a `main` flag moves.
 */
async function partialIndexOrder(
  { session }: WriteContext,
  table: Table,
  updates: readonly DraftUpdate[],
): Promise<(readonly DraftUpdate[])[]> {
  const flags = Object.fromEntries(
    table.partialUniqueKeys.map(({ where }, index) => [`covered${index}`, () => raw(`(${where})`)]),
  );
  const query = { table, keyColumns: ownColumns(table.primary), columns: [], flags };
  const { records, of } = await selectByKeys(
    session,
    query,
    updates.map(({ row }) => row.key()),
  );
  const coverage = new Map(
    updates.map((update, index) => [
      update,
      Object.keys(flags).filter((flag) => passes(records[of[index][0]] ?? {}, flag)).length,
    ]),
  );
  const groups = groupBy(updates, (update) => coverage.get(update)!);
  return [...groups].sort(([a], [b]) => b - a).map(([, group]) => group);
}
