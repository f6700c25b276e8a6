import type { Draft } from '../model/draft.js';
import { RowRegistry } from '../model/row-registry.js';
import type { WriteContext } from '../model/write-context.js';

/** The drafts that have something to write. A stored row that is reached twice is written once. */
export function mergeDrafts(write: WriteContext, all: readonly Draft[]): Draft[] {
  const firsts = new RowRegistry<Draft>();
  const drafts = all.filter((draft) => {
    if (!draft.stored) return true;
    if (!draft.isWritten) return false;
    const first = firsts.get(draft);
    if (!first) firsts.set(draft, draft);
    if (first?.table !== draft.table) return true;
    mergeInto(write, first, draft);
    return false;
  });
  write.issues.throwIfAny();
  return drafts;
}

function mergeInto(write: WriteContext, first: Draft, second: Draft): void {
  const [taken, wanted] = [first.columnsToWrite(), second.columnsToWrite()];
  for (const column of wanted) {
    const value = second.get(column);
    const waits = first.isPendingForeignKey(column) || second.isPendingForeignKey(column);
    // A row that one parent detaches may be given to another in the same write.
    const yields = !second.input && !second.isPendingForeignKey(column) && value === null;
    if (!taken.includes(column)) {
      first.set(column, value);
    } else if (!yields && (waits || !column.same(first.get(column), value))) {
      write.issues.add(
        second.bodyPath,
        'duplicate',
        `this ${second.table.label} is given twice, differently`,
      );
    }
  }
  first.pendingForeignKeys = [...first.pendingForeignKeys, ...second.pendingForeignKeys];
}
