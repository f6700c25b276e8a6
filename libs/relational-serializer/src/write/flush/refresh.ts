import type { Database } from '../../db/database.js';
import { RowSet } from '../../db/entities/row-set.js';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { UpdateUndone } from '../../db/statements/effect.js';
import { assignRefreshed, recordsOf, staleColumns } from '../../db/statements/read-back.js';
import { logFailure } from '../../errors.js';
import { withContext } from '../../plan/model/context.js';
import type { Operation } from '../../plan/operation.js';
import { fetchTreeOf } from '../../read/fetch/fetch-tree.js';
import { topOf } from '../../read/fetch/fetched-rows.js';
import { canCombineByKey, firstShareOf } from '../../read/fetch/split.js';
import { fetchTogether, visibilityOf } from '../../read/fetch/together.js';
import type { Fetched, ResponseView } from '../../read/fetched.js';
import { responseBytes, ResponseTooLarge } from '../../read/object-count.js';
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

/** What has been read of the rows at the top. */
export interface Refreshed {
  readonly rows: readonly Draft[];
  readonly columns: readonly Column[];
  readonly records: readonly (AnyObject | undefined)[];
  readonly fetched?: Fetched;
}

/**
 * Asks the app's scopes, and gives the function that reads the rows at the top again, for what
 * triggers, hooks and `@VirtualColumn`s made of them. That gives nothing if the write commits first.
 */
export async function prepareRefresh(
  write: WriteContext,
  roots: readonly Draft[],
  { response, afterAppCode }: Refresh = {},
): Promise<() => Promise<Refreshed | undefined>> {
  // These rows have counted once, as they were locked or sent.
  const session = write.session.with({ bytes: undefined });
  const table = write.boundDto.table!;
  const fetchResponse = response && (await prepareResponse(write, response, roots));
  return async () => {
    const rows =
      afterAppCode && write.applied.length > 0
        ? roots
        : roots.filter(({ hasChanges }) => hasChanges);
    let columns = columnsToRefresh(table, afterAppCode ? rows : []);
    const fetched = fetchResponse && (await fetchResponse(columns));
    if (fetched) return { rows: roots, columns, records: fetched.records, fetched };

    if (!afterAppCode && !rows.some(({ isUnseen }) => isUnseen))
      columns = await staleColumns(session, table, rows.length);
    if (session.transaction!.isCommitted && rows.length * columns.length > 0) return undefined;
    return { rows, columns, records: await recordsOf(session, table, rows, columns) };
  };
}

/** Gives the rows at the top what has been read of them, and refuses the write if that shows it undone. */
export function assignToRoots(
  { boundDto }: WriteContext,
  roots: readonly Draft[],
  { rows, columns, records }: Refreshed,
): void {
  try {
    assignRefreshed(boundDto.table!, rows, columns, records);
  } catch (error) {
    if (!(error instanceof UpdateUndone)) throw error;
    const bodyPaths = (error.rows as readonly Draft[]).map(({ bodyPath }) => bodyPath);
    throw refusedByDatabase('trigger', bodyPaths, error, error.table);
  }
  // What the app's code stores from here on is no trigger's doing.
  for (const root of roots) root.unconfirmed = undefined;
}

/** Reads the rows at the top again after the commit. The write is over, so a failure is only logged. */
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

async function prepareResponse(
  { session }: WriteContext,
  { operation, view }: ResponseView,
  roots: readonly Draft[],
): Promise<
  | ((columns: readonly Column[]) => Promise<(Fetched & { records: AnyObject[] }) | undefined>)
  | undefined
> {
  if (view.table !== roots[0].table || !canCombineByKey(view.table)) return undefined;
  const node = fetchTreeOf(view);
  const bytes = responseBytes(operation.settings.limits.storedBytes);
  const inWrite = extend(operation, {
    context: withContext(operation.context, { manager: session.manager }),
    session: session.with({ bytes }),
  });
  const share = firstShareOf(node);
  const visibility = share && (await visibilityOf(inWrite, share));
  return async (columns) => {
    const rows = RowSet.of(node.table, entitiesOf(roots), node.table!.primary);
    const top = topOf(node, rows, columns);
    const batch =
      top &&
      (await fetchTogether(inWrite, top, share, visibility).catch((error: unknown) => {
        // The write stands, and its response is read later with less.
        if (error instanceof ResponseTooLarge) return undefined;
        throw error;
      }));
    const records = batch?.recordsOf(rows);
    if (!records?.every((record) => record !== undefined)) return undefined;
    const held = [...node.table!.primary, ...columns];
    const isEnough = !node.hasEntities && node.columns.every((column) => held.includes(column));
    return {
      operation,
      view,
      node,
      batch: batch!,
      bytes: bytes.used,
      records,
      recordColumns: isEnough ? held : undefined,
    };
  };
}
