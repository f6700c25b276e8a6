import { type Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { columnsIn, type Join, type Table } from '../../db/schema/table.js';
import type { SerializerChange } from '../../decorators/changes.js';
import { ParentRows } from '../../read/rules/parent-rows.js';
import { groupBy } from '../../values/objects.js';
import { ownersOf } from '../links/owners.js';
import type { ChangeLog } from '../model/change-log.js';
import type { WriteContext } from '../model/write-context.js';

/** So many changes are followed at once, since each takes a kilobyte on the way. */
const BATCH_SIZE = 10_000;

/** Finds the rows above each of some rows. */
type Above = (join: Join, rows: readonly Row[]) => Promise<Row[][]>;

/** A row on the way from a change up to its owners. */
interface Step {
  readonly change: SerializerChange;
  readonly row: Row;
  readonly seen: RowRegistry;
}

/** Gives each change of an owned row its `owners`. Those that the write has not changed take a statement for each table. */
export async function addOwners(
  { session, settings }: WriteContext,
  log: ChangeLog,
): Promise<void> {
  const stored = new ParentRows(session, false);
  // The log also has the owners that are deleted by now, and the keys that pointed at a row before.
  const logged = groupBy(
    log.changes.flatMap((change) => log.statesOf(change)),
    ({ table }) => table.name,
  );
  const above: Above = async (join, rows) => {
    const identityIn = (row: Row, columns: readonly Column[]): unknown =>
      row.identity(columnsIn(row.table, columns));
    const known = groupBy(logged.get(join.from.name) ?? [], (row) =>
      identityIn(row, join.fromColumns),
    );
    known.delete(undefined);
    const missing = rows.filter((row) => !known.has(identityIn(row, join.toColumns)));
    const read = await stored.above(join, missing);
    let next = 0;
    return rows.map((row) => known.get(identityIn(row, join.toColumns)) ?? read[next++]);
  };
  for (let at = 0; at < log.changes.length; at += BATCH_SIZE)
    await followOwners(settings, log, log.changes.slice(at, at + BATCH_SIZE), above);
}

async function followOwners(
  settings: WriteContext['settings'],
  log: ChangeLog,
  batch: readonly SerializerChange[],
  above: Above,
): Promise<void> {
  const isOwned = (table: Table): boolean => ownersOf(settings, table).length > 0;

  let steps: Step[] = [];
  const ofLinks = groupBy(batch, (change) => log.statesOf(change)[0].reachedBy);
  for (const [near, changes] of ofLinks) {
    if (near && !isOwned(near.from)) continue;
    const states = changes.map((change) => log.statesOf(change));
    const sides = near
      ? await above(
          near,
          states.map(([row]) => row),
        )
      : states;
    changes.forEach((change, at) => {
      const seen = new RowRegistry();
      // A row that has lost its owner is still in that one's history.
      for (const row of sides[at].filter(({ table }) => isOwned(table))) {
        seen.set(row, true);
        steps.push({ change, row, seen });
      }
    });
  }
  while (steps.length > 0) {
    const next: Step[] = [];
    for (const [table, alike] of groupBy(steps, ({ row }) => row.table)) {
      for (const join of ownersOf(settings, table)) {
        const owners = await above(
          join,
          alike.map(({ row }) => row),
        );
        alike.forEach(({ change, seen }, at) => {
          for (const row of owners[at]) {
            if (seen.get(row)) continue;
            seen.set(row, true);
            // `push` would set room aside for 16 more.
            change.owners = (change.owners ?? []).concat(log.nameOf(row));
            next.push({ change, row, seen });
          }
        });
      }
    }
    steps = next;
  }
}
