import { randomBytes } from 'node:crypto';
import type { Column } from '../../orm/schema/column.js';
import { updateWithoutAutoColumns } from '../../orm/statements/update.js';
import { groupBy, isNil } from '../../values/objects.js';
import { withSaveErrors } from '../database-error-to-issue.js';
import type { Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * A value that a row holds for a moment. Databases check a unique key row by row, so two rows
 * cannot swap values, as in a reordered list, unless they first let go of them.
 */
export interface TemporaryValue {
  readonly draft: Draft;
  readonly column: Column;
  readonly value: unknown;
}

/** Finds a changed column of a key that can hold a value which no other row has. */
export function temporaryValueFor(
  draft: Draft,
  key: readonly Column[],
  serial: number,
): TemporaryValue | undefined {
  for (const column of draft.changedColumns().filter((changed) => key.includes(changed))) {
    const { type, metadata, hasTransformer } = column;
    if (metadata.isNullable) return { draft, column, value: null };
    if (hasTransformer || metadata.referencedColumn) continue;
    if (type.kind === 'integer') return { draft, column, value: type.max - serial };
    if (type.kind === 'text') {
      return {
        draft,
        column,
        value: randomBytes(12).toString('base64url').slice(0, type.maxLength),
      };
    }
  }
  return undefined;
}

/** Foreign keys that have to point elsewhere before the rows they point at can be deleted. */
export function keysToClear(
  drafts: readonly Draft[],
  removals: readonly Removal[],
): TemporaryValue[] {
  const doomed = new Set<string | undefined>(removals.map(({ table }) => table.metadata.tablePath));
  return drafts.flatMap((draft) => {
    const keys = draft.stored && doomed.size > 0 ? draft.table.columns : [];
    return keys.flatMap((column) => {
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

/** Writes the passing values. The real update follows in the same transaction. */
export async function writeTemporaryValues(
  write: WriteContext,
  temporaryValues: readonly TemporaryValue[],
): Promise<void> {
  // A hook may have changed its mind about the column since.
  const due = temporaryValues.filter(
    ({ draft, column }) =>
      draft.isPendingForeignKey(column) || draft.changedColumns().includes(column),
  );
  for (const [table, group] of groupBy(due, ({ draft }) => draft.table)) {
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
}
