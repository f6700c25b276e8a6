import type { Database } from '../../db/database.js';
import { RowSet } from '../../db/entities/row-set.js';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { UpdateUndone } from '../../db/statements/effect.js';
import { assignRefreshed, recordsOf, refreshRows } from '../../db/statements/read-back.js';
import { logFailure } from '../../errors.js';
import { withContext } from '../../plan/model/context.js';
import type { Operation } from '../../plan/operation.js';
import { fetchTreeOf } from '../../read/fetch/fetch-tree.js';
import { topOf } from '../../read/fetch/fetched-rows.js';
import { split, ungated } from '../../read/fetch/split.js';
import { fetchTogether } from '../../read/fetch/together.js';
import type { Fetched, ResponseView } from '../../read/fetched.js';
import { type AnyObject, extend } from '../../values/objects.js';
import { refusedByDatabase } from '../database-error-to-issue.js';
import type { Draft } from '../model/draft.js';
import { entitiesOf } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';

/** How the rows at the top are read again. */
interface Refresh {
  /** The response, which the same statement then fetches. */
  readonly response?: ResponseView;
  /** Whether the app's code has run since they were stored, and may have stored any of their columns. */
  readonly afterAppCode?: boolean;
}

/** Reads the rows at the top again, for what triggers, hooks and `@VirtualColumn`s made of them. */
export async function refreshRoots(
  write: WriteContext,
  roots: readonly Draft[],
  { response, afterAppCode }: Refresh = {},
): Promise<Fetched | undefined> {
  const { session } = write;
  const table = write.boundDto.table!;
  const changed =
    afterAppCode && write.applied.length > 0 ? roots : roots.filter(({ hasChanges }) => hasChanges);
  const columns = columnsToRefresh(table, afterAppCode ? changed : []);
  try {
    const fetched = response && (await fetchResponse(write, response, roots, columns));
    if (fetched) assignRefreshed(table, roots, columns, fetched.records);
    else if (afterAppCode)
      assignRefreshed(table, changed, columns, await recordsOf(session, table, changed, columns));
    else await refreshRows(session, table, changed);
    // What the app's code stores from here on is no trigger's doing.
    for (const root of roots) root.unconfirmed = undefined;
    return fetched;
  } catch (error) {
    if (!(error instanceof UpdateUndone)) throw error;
    const bodyPaths = (error.rows as readonly Draft[]).map(({ bodyPath }) => bodyPath);
    throw refusedByDatabase('trigger', bodyPaths, error, error.table);
  }
}

/** The same for what has been stored at the commit. The write is over, so a failure is only logged. */
export async function refreshAfterCommit(
  { boundDto, context, session }: Operation,
  roots: readonly Draft[],
): Promise<void> {
  // Inside a transaction that goes on, nothing has been committed yet.
  if (context.dryRun || session!.runner?.isTransactionActive) return;
  const table = boundDto.table!;
  const primary = (table.schema as Database).session(session!.manager);
  const columns = columnsToRefresh(table, roots);
  await logFailure('Reading a stored row again', async () =>
    assignRefreshed(table, roots, columns, await recordsOf(primary, table, roots, columns)),
  );
}

/** The columns that `find` gives, and any with `select: false` that some rows hold. */
function columnsToRefresh(table: Table, rows: readonly Draft[]): Column[] {
  return table.columns.filter(
    (column) =>
      !column.metadata.isPrimary &&
      (table.selected.includes(column) || rows.some((row) => row.get(column) !== undefined)),
  );
}

async function fetchResponse(
  { session }: WriteContext,
  { operation, view }: ResponseView,
  roots: readonly Draft[],
  columns: readonly Column[],
): Promise<(Fetched & { records: AnyObject[] }) | undefined> {
  const node = fetchTreeOf(view);
  const rows = RowSet.of(node.table, entitiesOf(roots));
  const top = view.table === roots[0].table && topOf(node, rows, columns);
  if (!top) return undefined;
  const context = withContext(operation.context, { manager: session.manager });
  const batch = await fetchTogether(
    extend(operation, { context, session }),
    top,
    split(node, ungated(node))[0],
  );
  const records = batch?.recordsOf(rows);
  return records?.every((record) => record !== undefined)
    ? { operation, view, node, batch: batch!, records }
    : undefined;
}
