import { validationError } from '../../errors.js';
import type { Column } from '../../db/schema/column.js';
import type { UniqueKey } from '../../db/schema/table.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { groupBy, partition } from '../../values/objects.js';
import { RejectedStatement } from '../database-error-to-issue.js';
import type { Handover } from '../model/changes.js';
import { bodyPathOf } from '../model/column-paths.js';
import type { Draft } from '../model/draft.js';
import { spareColumnOf, spareValues } from '../model/spare-values.js';
import type { WriteContext } from '../model/write-context.js';
import { writeTemporaryValues } from './temporary-values.js';

/** How many more temporary values are considered than are needed, since some will be in use. */
const EXTRA_CANDIDATES = 128;

/**
 * Frees the unique values that other rows of the write are about to take, as when a list is
 * reordered. All holders get a temporary value in one statement if there are enough. Otherwise
 * rows move one after the other, which takes one free value at most.
 */
export async function freeUniqueValues(
  write: WriteContext,
  all: readonly Handover[],
  drafts: readonly Draft[],
): Promise<void> {
  // `beforeSave` may have restored a holder's value, which the database then refuses to a taker.
  const due = all.filter(({ holder, key }) =>
    holder.columnsToWrite().some((column) => key.columns.includes(column)),
  );
  for (const [key, handovers] of groupBy(due, (handover) => handover.key)) {
    const holders = [...new Set(handovers.map(({ holder }) => holder))];
    const moves = drafts.filter(({ table }) => table === holders[0].table);
    if (!(await moveAside(write, key, holders, moves))) await moveInTurn(write, key, handovers);
  }
}

async function moveInTurn(
  write: WriteContext,
  key: UniqueKey,
  handovers: readonly Handover[],
): Promise<void> {
  const blockers = groupBy(handovers, ({ taker }) => taker);
  const holding = new Set(handovers.map(({ holder }) => holder));
  let waiting = [...holding];
  while (holding.size > 0 || waiting.some((draft) => draft.pendingForeignKeys.length === 0)) {
    const [ready, blocked] = partition(
      waiting,
      (draft) =>
        draft.pendingForeignKeys.length === 0 &&
        !blockers.get(draft)?.some(({ holder }) => holding.has(holder)),
    );
    const moved =
      ready.length > 0
        ? ready
        : [[...holding].find((draft) => spareColumnOf(draft, key)) ?? [...holding][0]];
    if (ready.length > 0) {
      await writeTemporaryValues(
        write,
        ready.flatMap((draft) =>
          key.columns
            .filter((column) => draft.changedColumns().includes(column))
            .map((column) => ({ draft, column, value: draft.get(column) })),
        ),
      );
    } else if (!(await moveAside(write, key, moved, []))) {
      const bodyPath = bodyPathOf(moved[0], key.columns) ?? moved[0].bodyPath;
      throw validationError(
        bodyPath.segments,
        'unique',
        'cannot be swapped, as no value is free to hold meanwhile',
      );
    }
    for (const draft of moved) holding.delete(draft);
    waiting = blocked;
  }
}

/** Gives each holder a temporary value that none of `moves` wants, and says whether that worked. */
async function moveAside(
  write: WriteContext,
  key: UniqueKey,
  holders: readonly Draft[],
  moves: readonly Draft[],
): Promise<boolean> {
  const column = spareColumnOf(holders[0], key);
  if (!column || holders.some((draft) => !draft.columnsToWrite().includes(column))) return false;
  const count = holders.length + moves.length + EXTRA_CANDIDATES;
  for (const candidates of spareValues(column, holders[0].stored!.get(column), count)) {
    const free =
      candidates[0] === null
        ? candidates
        : await freeAmong(write, key, column, candidates, holders, moves);
    if (free.length < holders.length) continue;
    const values = holders.map((draft, index) => ({ draft, column, value: free[index] }));
    try {
      await write.underSavepoint((inner) => writeTemporaryValues(inner, values));
      return true;
    } catch (error) {
      if (!(error instanceof RejectedStatement)) throw error;
    }
  }
  return false;
}

/** The candidates that no stored row has beside the holders, and that no row is about to get. */
async function freeAmong(
  write: WriteContext,
  key: UniqueKey,
  column: Column,
  candidates: readonly unknown[],
  holders: readonly Draft[],
  moves: readonly Draft[],
): Promise<unknown[]> {
  // A collation may ignore case.
  const folded = (value: unknown): string => String(column.identity(value)).toLowerCase();
  const wanted = new Set(moves.map((draft) => folded(draft.get(column))));
  const values = [...new Map(candidates.map((value) => [folded(value), value]))].flatMap(
    ([text, value]) => (wanted.has(text) ? [] : [value]),
  );
  const others = key.columns.filter((other) => other !== column);
  const [[{ stored, table }], ...moreGroups] = groupBy(holders, (draft) =>
    draft.stored!.identity(others),
  ).values();
  // Among several parents a clash is left to the savepoint, to keep this statement small.
  if (moreGroups.length > 0) return values;
  const keys = values.map((value) => [value, ...others.map((other) => stored!.get(other))]);
  const query = { table, keyColumns: ownColumns([column, ...others]), columns: table.primary };
  const { of } = await selectByKeys(write.session, query, keys);
  return values.filter((_, index) => of[index].length === 0);
}
