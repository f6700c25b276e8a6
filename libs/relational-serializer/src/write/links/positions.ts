import { Row, RowRegistry } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { assignRecord } from '../../db/statements/read-back.js';
import { selectByKeys } from '../../db/statements/select.js';
import type { RelationQuery } from '../../plan/model/plan.js';
import type { BodyPath } from '../../values/issues.js';
import { groupBy, partition } from '../../values/objects.js';
import type { OrderedList } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';

/** Gives the rows of lists with `position` their numbers. It returns the drafts that this adds. */
export async function planPositions(
  write: WriteContext,
  lists: readonly OrderedList[],
  drafts: readonly Draft[],
): Promise<Draft[]> {
  const existing = new RowRegistry<Draft>();
  for (const draft of drafts) if (draft.stored) existing.set(draft, draft);
  const added: Draft[] = [];
  const move = (
    list: OrderedList,
    { row, bodyPath }: OrderedList['items'][number],
    position: number,
  ): void => {
    const { serializers, position: column } = list.relationQuery;
    let draft = row instanceof Draft ? row : existing.get(row);
    if (!draft) added.push((draft = new Draft(row.table, bodyPath, row)));
    draft.serializers ??= serializers?.[0];
    draft.owner ??= list.draft;
    draft.set(column!, position);
    draft.markChanged();
    list.entry.changed = true;
  };

  for (const [relationQuery, alike] of groupBy(lists, (list) => list.relationQuery)) {
    const column = relationQuery.position!;
    const sorted = alike.map((list) => ({
      ...list,
      items: list.items.toSorted((a, b) => indexOf(a.bodyPath) - indexOf(b.bodyPath)),
    }));
    const [reordered, appended] = partition(sorted, (list) => isReordered(list, column));
    const growing = appended.filter(({ items }) => items.some(({ isAdded }) => isAdded));
    const last = await lastPositions(write, relationQuery, growing);
    growing.forEach((list, index) => {
      let position = last[index];
      for (const item of list.items) if (item.isAdded) move(list, item, ++position);
    });
    const reserved = await reservedPositions(write, relationQuery, reordered);
    reordered.forEach((list, index) => {
      let position = 0;
      for (const item of list.items) {
        do position++;
        while (reserved[index].has(position));
        if (item.isAdded || item.row.get(column) !== position) move(list, item, position);
      }
    });
  }
  return added;
}

/** Stored links by position, and those that the user cannot see after the others. */
export function inListOrder(links: readonly StoredLink[], position: Column): StoredLink[] {
  const place = ({ link, target }: StoredLink): number =>
    Number((link ?? target)?.get(position) ?? Number.MAX_SAFE_INTEGER);
  return links.toSorted((a, b) => Number(b.visible) - Number(a.visible) || place(a) - place(b));
}

function indexOf(bodyPath: BodyPath): number {
  return Number(bodyPath.segments.at(-1));
}

/** Whether a whole list differs from the stored order by more than items dropped or appended. */
function isReordered({ entry, items }: OrderedList, column: Column): boolean {
  if (!entry.relation!.replaces) return false;
  // The order that the list is read in: by position with nulls last, and ties by key.
  const place = ({ row, isAdded }: OrderedList['items'][number]): number =>
    isAdded ? Infinity : ((row.get(column) as number | null) ?? Infinity);
  return items.some((item, index) => {
    const previous = items[index - 1];
    if (!previous) return false;
    if (item.isAdded) return !previous.isAdded && place(previous) === Infinity;
    return (
      previous.isAdded ||
      place(previous) > place(item) ||
      (place(previous) === place(item) && previous.row.identity()! > item.row.identity()!)
    );
  });
}

/** The highest position under each parent. Hidden and soft-deleted rows count, for a unique index's sake. */
async function lastPositions(
  { session, needsLockForFreshRows }: WriteContext,
  { joins: [join], position }: RelationQuery,
  lists: readonly OrderedList[],
): Promise<number[]> {
  const column = position!;
  // Unlike MAX in a grouped select, this stops at the first row of an index.
  const query = {
    table: join.to,
    keyColumns: ownColumns(join.toColumns),
    columns: [column],
    order: [{ joins: [], column, descending: true }],
    // A subquery's rows are not locked, so a locking read takes the whole list.
    limit: needsLockForFreshRows ? undefined : 1,
    lock: needsLockForFreshRows,
  };
  const keys = lists.map(({ draft }) => draft.stored?.key(join.fromColumns));
  const { records, of } = await selectByKeys(session, query, keys);
  return of.map(([at]) => Number(records[at]?.[column.alias] ?? 0));
}

/** The positions of each parent's rows that stay where they are, since the body does not name them. */
async function reservedPositions(
  { session, needsLockForFreshRows: lock }: WriteContext,
  { joins: [join], position }: RelationQuery,
  lists: readonly OrderedList[],
): Promise<Set<unknown>[]> {
  const table = join.to;
  const columns = [...table.primary, position!];
  const keys = lists.map(({ draft }) => draft.stored?.key(join.fromColumns));
  const { records, of } = await selectByKeys(
    session,
    { table, keyColumns: ownColumns(join.toColumns), columns, lock },
    keys,
  );
  return lists.map(({ items, leaving }, index) => {
    // A soft-deleted row keeps its position.
    const freed = new Set(
      [...items.map(({ row }) => row), ...(table.deleteDate ? [] : leaving)].map((row) =>
        row.identity(),
      ),
    );
    const rows = of[index].map((at) => {
      const row = new Row(table, {});
      assignRecord(row, columns, records[at]);
      return row;
    });
    return new Set(
      rows.filter((row) => !freed.has(row.identity())).map((row) => row.get(position!)),
    );
  });
}
