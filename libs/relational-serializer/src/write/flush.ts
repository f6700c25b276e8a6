import { SerializerConfigError } from '../errors.js';
import { deleteRows } from '../orm/delete.js';
import { announce, isObserved } from '../orm/events.js';
import { insertRows } from '../orm/insert.js';
import type { Session } from '../orm/session.js';
import type { Table } from '../orm/table.js';
import { softDeleteRows, updateRows } from '../orm/update.js';
import { groupBy } from '../values/objects.js';
import { blamingRemoval, blamingRows } from './blame.js';
import type { Draft } from './draft.js';
import { park, type Parking } from './parking.js';
import { planRemoval, unreferenced } from './removal.js';
import { RowRegistry, type Removal, type Write } from './write.js';

/** Runs a planned write as bulk statements, in an order that foreign and unique keys allow. */
export async function flush(write: Write, parkings: readonly Parking[] = []): Promise<void> {
  const drafts = merged(write);
  const first = write.removals.filter(({ late }) => !late);
  const releasing = new Set(drafts.filter((draft) => letsGo(draft, first)));
  await park(write, parkings);
  await save(write, [...releasing]);
  await remove(write, first);
  await save(
    write,
    drafts.filter((draft) => !releasing.has(draft)),
  );
  await remove(
    write,
    write.removals.filter(({ late }) => late),
  );
}

/** Whether an update only gives up a row that is about to be deleted or taken by another. */
function letsGo(draft: Draft, removals: readonly Removal[]): boolean {
  if (!draft.stored || draft.pointers.length > 0) return false;
  if (!draft.input && !draft.owner)
    return draft.changedColumns().every((column) => draft.get(column) === null);
  return (
    draft.touched &&
    draft.changedColumns().some(({ metadata }) => {
      const target = metadata.referencedColumn?.entityMetadata.tablePath;
      return removals.some(({ table }) => table.metadata.tablePath === target);
    })
  );
}

/** A row that is reached twice is written once. */
function merged(write: Write): Draft[] {
  const firsts = new RowRegistry<Draft>();
  const drafts = write.drafts.filter((draft) => {
    if (!draft.stored) return true;
    if ((draft.input || draft.owner) && !draft.touched) return false;
    const first = firsts.get(draft);
    if (!first) firsts.set(draft, draft);
    if (!first || first.table !== draft.table) return true;
    const taken = [
      ...first.changedColumns(),
      ...first.pointers.flatMap(({ hop }) => hop.fromColumns),
    ];
    const wanted = [
      ...draft.changedColumns(),
      ...draft.pointers.flatMap(({ hop }) => hop.fromColumns),
    ];
    const waiting = [...first.pointers, ...draft.pointers].flatMap(({ hop }) => hop.fromColumns);
    for (const column of wanted) {
      const agrees = !waiting.includes(column) && column.same(first.get(column), draft.get(column));
      if (!taken.includes(column)) first.set(column, draft.get(column));
      else if (
        !agrees &&
        (draft.input || draft.pointers.length > 0 || draft.get(column) !== null)
      ) {
        write.issues.add(
          draft.place,
          'duplicate',
          `this ${draft.table.label} is given twice, differently`,
        );
      }
    }
    first.pointers = [...first.pointers, ...draft.pointers];
    return false;
  });
  write.issues.throwIfAny();
  return drafts;
}

/** Saves rows in waves: each wave is the rows whose foreign keys are known by then. */
async function save(write: Write, drafts: readonly Draft[]): Promise<void> {
  const { session } = write;
  for (let waiting = drafts; waiting.length > 0;) {
    const { true: ready = [], false: later = [] } = Object.fromEntries(
      groupBy(waiting, (draft) => `${draft.settle()}`),
    );
    if (ready.length === 0) {
      const cause = 'new rows point at each other, so neither can be inserted first';
      throw new SerializerConfigError(later[0].table.label, cause, 'Link them in `afterSave`');
    }
    for (const [table, group] of groupBy(
      ready.filter(({ stored }) => stored),
      (draft) => draft.table,
    )) {
      await updateDrafts(write, table, group);
    }
    for (const [table, group] of groupBy(
      ready.filter(({ stored }) => !stored),
      (draft) => draft.table,
    )) {
      await blamingRows(write, group, () => insertDrafts(session, table, group));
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
  const observed = isObserved(table) ? drafts : [];
  for (const draft of observed) {
    await draft.exposedTo(() =>
      announce(session, table, 'BeforeInsert', { entity: draft.announced }),
    );
  }
  await insertRows(session, table, drafts);
  for (const draft of drafts) draft.exists = true;
  for (const draft of observed)
    await announce(session, table, 'AfterInsert', { entity: draft.announced });
}

async function updateDrafts(write: Write, table: Table, drafts: readonly Draft[]): Promise<void> {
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
    announce(session, table, event, { entity: row.entity, stored: row.stored!.entity, columns });
  let updates = changesOf(drafts);
  const observed = isObserved(table);
  if (observed) {
    for (const { row, columns } of updates)
      await row.exposedTo(() => tell('BeforeUpdate', row, columns));
    updates = changesOf(updates.map(({ row }) => row));
  }
  if (updates.length === 0) return;
  await blamingRows(
    write,
    updates.map(({ row }) => row),
    () => updateRows(session, table, updates),
  );
  if (observed) for (const { row, columns } of updates) await tell('AfterUpdate', row, columns);
}

async function remove(write: Write, removals: readonly Removal[]): Promise<void> {
  const { session } = write;
  for (const removal of removals) {
    const { table } = removal;
    if (removal.shared) {
      const planned = write.drafts.length;
      const rows = await unreferenced(write, removal);
      const steps = await planRemoval(write, { ...removal, rows, shared: false });
      write.issues.throwIfAny();
      await save(write, write.drafts.slice(planned));
      await remove(write, steps);
      continue;
    }
    const rows = removal.rows.map(({ row }) => row);
    const change = table.deleteDate ? 'SoftRemove' : 'Remove';
    const tell = async (when: 'Before' | 'After'): Promise<void> => {
      for (const { announced: entity } of isObserved(table) ? rows : []) {
        await announce(session, table, `${when}${change}`, { entity, stored: entity });
      }
    };
    await tell('Before');
    const places = removal.rows.map(({ place }) => place);
    const run = table.deleteDate ? softDeleteRows : deleteRows;
    await blamingRemoval(write, table, places, () => run(session, table, rows));
    await tell('After');
  }
}
