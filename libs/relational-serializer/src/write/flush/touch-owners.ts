import { allSerializers } from '../../decorators/registry.js';
import { BodyPath } from '../../input/issues.js';
import type { FieldValue } from '../../input/row-input.js';
import { Row } from '../../orm/entities/row.js';
import type { Join, Schema, Table } from '../../orm/schema/table.js';
import { isFindable } from '../../orm/sql/conditions.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { addTo, groupBy } from '../../values/objects.js';
import { dependentsOf, isShared } from '../links/cascade.js';
import { rowsByKeys } from '../links/stored-rows.js';
import type { Change } from '../model/change.js';
import { Draft } from '../model/draft.js';
import type { WriteJob } from '../model/job.js';
import { RowRegistry } from '../model/row-registry.js';
import type { WriteContext } from '../model/write-context.js';
import { apply } from './apply.js';

/** For each schema, the joins from owners to the rows that they own, by the table of those rows. */
const ownership = new WeakMap<Schema, { dtoCount: number; byTable: Map<string, Join[]> }>();

/**
 * Moves the update date and the version of each row whose links or owned rows have changed, by
 * whichever route. A client that polls by date, or sends a version, would otherwise miss that change.
 */
export async function touchOwners(
  write: WriteContext,
  job: WriteJob,
  drafts: readonly Draft[],
): Promise<void> {
  const owners = ownersIn(write, job);
  const counts = ({ table }: { table: Table }): boolean =>
    hasAutoColumns(table) || owners.has(table.name);
  const seen = new RowRegistry();
  const isNew = (row: Row): boolean => !seen.get(row) && (seen.set(row, true), true);
  let changed = write.applied
    .flatMap((change) => (counts(change) ? rowsOf(change) : []))
    .filter(isNew);
  let due = drafts.filter(
    (draft) => counts(draft) && draft.entries.some(isChangedRelation) && isNew(draft),
  );
  while (changed.length + due.length > 0) {
    for (const [table, alike] of groupBy(due, (draft) => draft.table)) {
      const rows = hasAutoColumns(table) ? alike.map((row) => ({ row, columns: [] })) : [];
      await apply(write, [{ kind: 'update', table, rows }]);
    }
    const above = await readOwners(write, owners, [...changed, ...due], seen);
    due = above.filter(isNew).map((row) => new Draft(row.table, new BodyPath(), row));
    changed = [];
  }
}

function hasAutoColumns({ metadata }: Table): boolean {
  return Boolean(metadata.updateDateColumn ?? metadata.versionColumn);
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
  { session }: WriteContext,
  owners: ReadonlyMap<string, Join[]>,
  rows: readonly Row[],
  seen: RowRegistry,
): Promise<Row[]> {
  const found: Row[] = [];
  for (const [table, alike] of groupBy(rows, (row) => row.table)) {
    const states = alike.flatMap((row) =>
      row instanceof Draft && row.stored ? [row, row.stored] : row,
    );
    for (const { from, fromColumns, toColumns } of owners.get(table.name) ?? []) {
      // The tables of one inheritance tree each have columns of their own.
      const columns = table.columns.filter(({ name }) =>
        toColumns.some((column) => column.name === name),
      );
      if (columns.length < toColumns.length) continue;
      const own = toColumns.map(({ name }) => columns.find((column) => column.name === name)!);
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

/** The owned relations that lead down from a table with an update date or a version, in any DTO. */
function ownersIn(
  { session: { schema }, settings }: WriteContext,
  { dtosOf }: WriteJob,
): Map<string, Join[]> {
  const dtoCount = allSerializers().size;
  const known = ownership.get(schema);
  if (known?.dtoCount === dtoCount) return known.byTable;
  const byTable = new Map<string, Join[]>();
  const tables = schema.dataSource.entityMetadatas.map((metadata) => schema.table(metadata));
  const reached = new Set(tables.filter(hasAutoColumns).flatMap(dtosOf));
  for (const boundDto of reached) {
    for (const { relationQuery, link } of dependentsOf(boundDto, settings.actions)) {
      if (link.kind !== 'owned' || isShared(relationQuery)) continue;
      const [join] = relationQuery.joins;
      if (!byTable.get(join.to.name)?.includes(join)) addTo(byTable, join.to.name, join);
      if (link.boundDto) reached.add(link.boundDto);
    }
  }
  ownership.set(schema, { dtoCount, byTable });
  return byTable;
}
