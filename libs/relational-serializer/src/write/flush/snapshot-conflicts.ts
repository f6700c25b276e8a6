import { BodyPath } from '../../values/issues.js';
import { RowRegistry } from '../../db/entities/row.js';
import type { Change, Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Writes a locked row over with a value that it has, if only rows under it have changed. The
 * server then fails a rival whose snapshot lacks those changes, which a lock alone does not.
 */
export function marksForRivals(
  { lockedInSnapshot }: WriteContext,
  drafts: readonly Draft[],
  removals: readonly Removal[],
): Change[] {
  if (lockedInSnapshot.length === 0 || drafts.length + removals.length === 0) return [];
  const written = new RowRegistry();
  for (const draft of drafts)
    if (draft.stored && draft.changedColumns().length > 0) written.set(draft, true);
  for (const { rows } of removals) for (const { row } of rows) written.set(row, true);
  const [{ table }] = lockedInSnapshot;
  const writable = table.selected.filter(
    ({ generated, metadata }) => !generated && metadata.isUpdate,
  );
  const column = writable.find(({ isKey }) => !isKey) ?? writable[0] ?? table.primary[0];
  if (column.metadata.generatedIdentity === 'ALWAYS') return [];
  return lockedInSnapshot
    .filter((row) => !written.get(row))
    .map((stored) => {
      const row = new Draft(table, new BodyPath(), stored);
      row.set(column, () => column.name);
      return { kind: 'interim', table, rows: [{ row, columns: [column] }] };
    });
}
