import { Row, RowRegistry } from '../../db/entities/row.js';
import { columnsIn, type Table } from '../../db/schema/table.js';
import { isFindable } from '../../db/sql/conditions.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { BodyPath } from '../../values/issues.js';
import { flatMap, groupBy } from '../../values/objects.js';
import type { FieldValue } from '../input/row-input.js';
import { hasAutoColumns, touchedOwnersOf } from '../links/owners.js';
import { rowsByKeys } from '../links/stored-rows.js';
import type { Change } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { apply } from './apply.js';

/**
 * Moves the update date and the version of each row whose body has changed its links, or whose owned rows
 * have changed by any route. A client that polls by date, or sends a version, would otherwise miss that change.
 */
export async function touchOwners(write: WriteContext, drafts: readonly Draft[]): Promise<void> {
  const hasOwners = (table: Table): boolean => touchedOwnersOf(write.settings, table).length > 0;
  const counts = ({ table }: { table: Table }): boolean =>
    hasAutoColumns(table) || hasOwners(table);
  const changesLinks = ({ entries }: Draft): boolean => entries.some(isChangedRelation);
  if (!drafts.some(changesLinks) && !write.applied.some(({ table }) => hasOwners(table))) return;
  const seen = new RowRegistry(write.ownersAbove);
  // A row whose insert has not been answered may have no key yet.
  const inserted = new Set<Row>(
    write.unsettled?.flatMap(({ change }) => (change.kind === 'create' ? change.rows : [])),
  );
  const counted = new Set<Row>();
  const isNew = (row: Row): boolean => {
    if (counted.has(row) || (!inserted.has(row) && seen.get(row))) return false;
    counted.add(row);
    seen.set(row, true);
    return true;
  };
  let changed = flatMap(write.applied, (change) => (counts(change) ? rowsOf(change) : [])).filter(
    isNew,
  );
  let due = drafts.filter((draft) => counts(draft) && changesLinks(draft) && isNew(draft));
  while (changed.length + due.length > 0) {
    for (const [table, alike] of groupBy(due, (draft) => draft.table)) {
      const rows = hasAutoColumns(table) ? alike.map((row) => ({ row, columns: [] })) : [];
      await apply(write, [{ kind: 'update', table, rows }]);
    }
    const owned = [...changed, ...due].filter(({ table }) => hasOwners(table));
    if (owned.length === 0) return;
    const above = await readOwners(write, owned, seen);
    due = above.filter(isNew).map((row) => new Draft(row.table, new BodyPath(), row));
    changed = [];
  }
}

function isChangedRelation({ changed, field }: FieldValue): boolean {
  return changed && field.content.kind === 'relation';
}

function rowsOf(change: Change): readonly Row[] {
  if (change.kind === 'create') return change.rows;
  const isNews = change.kind === 'update' || change.kind === 'restore' || change.kind === 'delete';
  return isNews ? change.rows.map(({ row }) => row) : [];
}

/** Locks the rows that own some rows, or did before the write, unless those have been seen. */
async function readOwners(
  { session, settings }: WriteContext,
  rows: readonly Row[],
  seen: RowRegistry,
): Promise<Row[]> {
  const found: Row[] = [];
  for (const [table, alike] of groupBy(rows, (row) => row.table)) {
    const states = flatMap(alike, (row) =>
      row instanceof Draft && row.stored ? [row, row.stored] : row,
    );
    for (const { from, fromColumns, toColumns } of touchedOwnersOf(settings, table)) {
      const own = columnsIn(table, toColumns);
      if (own.length < toColumns.length) continue;
      const keys = states
        .map((row) => row.key(own))
        .filter((key) => {
          const owner = new Row(from, {});
          key?.forEach((value, at) => owner.set(fromColumns[at], value));
          return key && !seen.get(owner);
        });
      const query = {
        table: from,
        keyColumns: ownColumns(fromColumns),
        conditions: [isFindable(from)],
        lock: true,
      };
      found.push(...new Set((await rowsByKeys(session, query, keys)).flat()));
    }
  }
  return found;
}
