import type { Draft } from '../model/draft.js';
import { RowRegistry, type WriteContext } from '../model/write-context.js';

/** The drafts that have something to write. A stored row that is reached twice is written once. */
export function mergeDrafts(write: WriteContext): Draft[] {
  const firsts = new RowRegistry<Draft>();
  const drafts = write.drafts.filter((draft) => {
    if (!draft.stored) return true;
    if ((draft.input || draft.owner) && !draft.hasChanges) return false;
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
  const [taken, wanted] = [first, second].map((draft) => {
    const changed = draft.changedColumns();
    return draft.table.columns.filter(
      (column) => changed.includes(column) || draft.isPendingForeignKey(column),
    );
  });
  for (const column of wanted) {
    const value = second.get(column);
    const waits = first.isPendingForeignKey(column) || second.isPendingForeignKey(column);
    // Being let go of by one parent is no quarrel with being given another.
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
