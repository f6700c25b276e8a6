import { SerializerConfigError } from '../../errors.js';
import { broadcastChange, hasListeners } from '../../orm/entities/subscribers.js';
import type { Table } from '../../orm/schema/table.js';
import type { Session } from '../../orm/session.js';
import { deleteRows } from '../../orm/statements/delete.js';
import { insertRows } from '../../orm/statements/insert.js';
import { softDeleteRows, updateRows } from '../../orm/statements/update.js';
import { groupBy, partition } from '../../values/objects.js';
import { withDeleteErrors, withSaveErrors } from '../database-error-to-issue.js';
import type { Draft } from '../model/draft.js';
import type { Removal, WriteContext } from '../model/write-context.js';
import { planRemoval, unreferenced } from '../removals/cascade.js';
import { mergeDrafts } from './merge-drafts.js';
import { keysToClear, writeTemporaryValues, type TemporaryValue } from './temporary-values.js';

/** Runs a planned write as bulk statements, in an order that foreign and unique keys allow. */
export async function flush(
  write: WriteContext,
  temporaryValues: readonly TemporaryValue[] = [],
): Promise<void> {
  const drafts = mergeDrafts(write);
  const [last, first] = partition(write.removals, ({ late }) => late);
  const [detached, others] = partition(drafts, isOnlyDetached);
  await writeTemporaryValues(write, [...temporaryValues, ...keysToClear(others, first)]);
  await save(write, detached);
  await remove(write, first);
  await save(write, others);
  await remove(write, last);
}

/** Whether a row does nothing but give up a link, which may be about to be taken by another. */
function isOnlyDetached(draft: Draft): boolean {
  if (!draft.stored || draft.input || draft.owner || draft.pendingForeignKeys.length > 0)
    return false;
  return draft.changedColumns().every((column) => draft.get(column) === null);
}

/** Saves rows in waves: each wave is the rows whose foreign keys are known by then. */
async function save(write: WriteContext, drafts: readonly Draft[]): Promise<void> {
  const { session } = write;
  for (let waiting = drafts; waiting.length > 0;) {
    const [ready, later] = partition(waiting, (draft) => draft.resolveForeignKeys());
    if (ready.length === 0) {
      const cause = 'new rows point at each other, so neither can be inserted first';
      throw new SerializerConfigError(later[0].table.label, cause, 'Link them in `afterSave`');
    }
    const [changed, created] = partition(ready, ({ stored }) => stored);
    for (const [table, group] of groupBy(changed, (draft) => draft.table))
      await updateDrafts(write, table, group);
    for (const [table, group] of groupBy(created, (draft) => draft.table)) {
      await withSaveErrors(write, group, () => insertDrafts(session, table, group));
    }
    waiting = later;
  }
}

/** Inserts rows of one table, telling listeners and subscribers of each. */
export async function insertDrafts(
  session: Session,
  table: Table,
  drafts: readonly Draft[],
): Promise<void> {
  const observed = hasListeners(table) ? drafts : [];
  for (const draft of observed) {
    await draft.runUserCode(() =>
      broadcastChange(session, table, 'BeforeInsert', { entity: draft.subscriberEntity }),
    );
  }
  await insertRows(session, table, drafts);
  for (const draft of drafts) draft.exists = true;
  for (const draft of observed)
    await broadcastChange(session, table, 'AfterInsert', { entity: draft.subscriberEntity });
}

async function updateDrafts(
  write: WriteContext,
  table: Table,
  drafts: readonly Draft[],
): Promise<void> {
  const { session } = write;
  const changesOf = (rows: readonly Draft[]): { row: Draft; columns: Table['columns'] }[] =>
    rows
      .map((row) => ({ row, columns: row.changedColumns() }))
      .filter(({ columns }) => columns.length > 0);
  const tell = (
    event: 'BeforeUpdate' | 'AfterUpdate',
    row: Draft,
    columns: Table['columns'],
  ): Promise<void> =>
    broadcastChange(session, table, event, {
      entity: row.entity,
      stored: row.stored!.entity,
      columns,
    });
  let updates = changesOf(drafts);
  const observed = hasListeners(table);
  if (observed) {
    for (const { row, columns } of updates)
      await row.runUserCode(() => tell('BeforeUpdate', row, columns));
    updates = changesOf(updates.map(({ row }) => row));
  }
  if (updates.length === 0) return;
  await withSaveErrors(
    write,
    updates.map(({ row }) => row),
    () => updateRows(session, table, updates),
  );
  if (observed) for (const { row, columns } of updates) await tell('AfterUpdate', row, columns);
}

async function remove(write: WriteContext, removals: readonly Removal[]): Promise<void> {
  const { session } = write;
  for (const removal of removals) {
    const { table } = removal;
    if (removal.shared) {
      const rows = await unreferenced(write, removal);
      await remove(write, await planRemoval(write, { ...removal, rows, shared: false }));
      continue;
    }
    const rows = removal.rows.map(({ row }) => row);
    const change = table.deleteDate ? 'SoftRemove' : 'Remove';
    const tell = async (when: 'Before' | 'After'): Promise<void> => {
      for (const { subscriberEntity: entity } of hasListeners(table) ? rows : []) {
        await broadcastChange(session, table, `${when}${change}`, { entity, stored: entity });
      }
    };
    await tell('Before');
    const bodyPaths = removal.rows.map(({ bodyPath }) => bodyPath);
    const run = table.deleteDate ? softDeleteRows : deleteRows;
    await withDeleteErrors(write, table, bodyPaths, () => run(session, table, rows));
    await tell('After');
  }
}
