import type { Column } from '../../db/schema/column.js';
import { flatMap, groupBy, isNil } from '../../values/objects.js';
import { isSoft, type Removal } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { apply } from './apply.js';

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
  return flatMap([...groupBy(stored, ({ table }) => table)], ([table, group]) => {
    const keys = table.columns.filter(({ metadata }) =>
      doomed.has(metadata.referencedColumn?.entityMetadata.tablePath),
    );
    return flatMap(keys, (column) =>
      group.flatMap((draft) => {
        if (isNil(draft.stored!.get(column))) return [];
        if (draft.isPendingForeignKey(column))
          return column.metadata.isNullable ? { draft, column, value: null } : [];
        return draft.changes(column) ? { draft, column, value: draft.get(column) } : [];
      }),
    );
  });
}

/** Foreign keys of rows that go, which point at rows that go sooner, as an album's cover does. */
export function keysBetweenRemovals(removals: readonly Removal[]): TemporaryValue[] {
  const hard = removals.filter((removal) => !isSoft(removal) && !removal.shared);
  return flatMap(hard, ({ table, rows }, index) =>
    flatMap(table.metadata.relationsWithJoinColumns, (relation) => {
      const { createForeignKeyConstraints, deferrable, onDelete } = relation;
      const isPutOff = deferrable === 'INITIALLY DEFERRED';
      if (!createForeignKeyConstraints || isPutOff || onDelete === 'SET NULL') return [];
      const [{ to, fromColumns, toColumns }] = table.joinsOf(relation);
      const column = fromColumns.find(({ metadata }) => metadata.isNullable);
      const withOwn = table.schema.dialect.checksForeignKeysByRow && onDelete !== 'CASCADE';
      const sooner = hard.slice(0, withOwn ? index + 1 : index);
      const gone = new Set(
        flatMap(
          sooner.filter((removal) => removal.table.name === to.name),
          (removal) => removal.rows.map(({ row }) => row.identity(toColumns)),
        ),
      );
      gone.delete(undefined);
      if (!column || gone.size === 0) return [];
      return rows
        .filter(({ row }) => gone.has(row.identity(fromColumns)))
        .map(({ row, bodyPath }) => ({
          draft: new Draft(table, bodyPath, row),
          column,
          value: null,
        }));
    }),
  );
}

/** Writes temporary values, with no events, versions or update dates. */
export async function writeTemporaryValues(
  write: WriteContext,
  temporaryValues: readonly TemporaryValue[],
): Promise<void> {
  for (const [table, group] of groupBy(temporaryValues, ({ draft }) => draft.table)) {
    const byRow = groupBy(group, ({ draft }) => draft.identity());
    const updates = [...byRow.values()].map((values) => {
      const [{ draft }] = values;
      const row = new Draft(table, draft.bodyPath, draft.stored);
      for (const { column, value } of values) row.set(column, value);
      return { row, columns: [...new Set(values.map(({ column }) => column))] };
    });
    await apply(write, [{ kind: 'interim', table, rows: updates }]);
  }
  for (const { draft, column } of temporaryValues)
    draft.overwritten = [...draft.overwritten, column];
}
