import type { Column } from '../../orm/schema/column.js';
import { updateWithoutAutoColumns } from '../../orm/statements/update.js';
import { groupBy, isNil } from '../../values/objects.js';
import { withSaveErrors } from '../database-error-to-issue.js';
import type { Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** A value that a row holds for a moment, until its real update follows in the same transaction. */
export interface TemporaryValue {
  readonly draft: Draft;
  readonly column: Column;
  readonly value: unknown;
}

/** Foreign keys that have to point elsewhere before the rows they point at can be deleted. */
export function keysToClear(
  drafts: readonly Draft[],
  removals: readonly Removal[],
): TemporaryValue[] {
  const doomed = new Set<string | undefined>(removals.map(({ table }) => table.metadata.tablePath));
  const stored = doomed.size > 0 ? drafts.filter((draft) => draft.stored) : [];
  return stored.flatMap((draft) => {
    return draft.table.columns.flatMap((column) => {
      const { referencedColumn, isNullable } = column.metadata;
      if (
        !doomed.has(referencedColumn?.entityMetadata.tablePath) ||
        isNil(draft.stored!.get(column))
      )
        return [];
      if (draft.isPendingForeignKey(column))
        return isNullable ? { draft, column, value: null } : [];
      return draft.changedColumns().includes(column)
        ? { draft, column, value: draft.get(column) }
        : [];
    });
  });
}

/** Writes temporary values, with no events, versions or update dates. */
export async function writeTemporaryValues(
  write: WriteContext,
  temporaryValues: readonly TemporaryValue[],
): Promise<void> {
  for (const [table, group] of groupBy(temporaryValues, ({ draft }) => draft.table)) {
    const byRow = groupBy(group, ({ draft }) => draft);
    const updates = [...byRow].map(([draft, values]) => {
      const row = new Draft(table, draft.bodyPath, draft.stored);
      for (const { column, value } of values) row.set(column, value);
      return { row, columns: [...new Set(values.map(({ column }) => column))] };
    });
    await withSaveErrors(write, [...byRow.keys()], () =>
      updateWithoutAutoColumns(write.session, table, updates),
    );
  }
  for (const { draft, column } of temporaryValues)
    draft.overwritten = [...draft.overwritten, column];
}
