import { commitIfAsExpected, type ExpectedRows, expectsSurprises } from '../../db/commit-check.js';
import type { Database } from '../../db/database.js';
import type { Row } from '../../db/entities/row';
import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { allOfFlight } from '../../db/session.js';
import type { WriteTransaction } from '../../db/transactions/write-transaction.js';
import { logError, OutcomeUnknown } from '../../errors.js';
import type { Fetched } from '../../read/fetched.js';
import { inPhase } from '../../telemetry/spans.js';
import { memoField } from '../../values/memo.js';
import { flatMap, groupBy } from '../../values/objects.js';
import { assertInScopes, type ScopedRows } from '../check/write-scope.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';
import { isKnownBeforeInsert, settle, settleAndRead } from './apply.js';
import { assignToRoots, prepareRefresh, type Refreshed } from './refresh.js';

/** How a write has ended. */
export interface Finished {
  readonly fetched?: Fetched;
  /** Whether its rows have to be read again after the commit. */
  readonly isStale?: boolean;
}

/**
 * The last round trip of a write: the changes that still wait, the check of some `scopes`, and the
 * response, which is read last so that it equals the next GET. COMMIT joins them where SQL can tell
 * that all is well. Where it cannot, or finds that not all is, the checks run as they do on any database.
 */
export async function finish(
  write: WriteContext,
  roots: readonly Draft[],
  scopes: readonly ScopedRows[],
  afterAppCode: boolean,
): Promise<Finished> {
  const isStale = runsCodeAtCommit(write);
  const response = isStale ? undefined : write.request.response;
  const read =
    roots.length > 0 ? await prepareRefresh(write, roots, { response, afterAppCode }) : undefined;
  if (!roots.every((root) => isKnownBeforeInsert(root))) await settle(write);

  const refresh = (): Promise<Refreshed | undefined> | undefined =>
    read && inPhase('refresh', read);
  const checkScopes = (): Promise<void> =>
    inPhase('writeScope', () => assertInScopes(write, scopes));
  const conclude = (refreshed: Refreshed | undefined): Finished => {
    if (refreshed) assignToRoots(write, roots, refreshed);
    return { fetched: refreshed?.fetched, isStale: read && (isStale || !refreshed) };
  };

  let surprises = write.session.transaction!.hasFlights ? surprisesOf(write, roots) : [];
  if (!mayCommit(write, surprises)) {
    const steps = [checkScopes, refresh] as (() => Promise<Refreshed | undefined>)[];
    const rows = flatMap(scopes, (scope) => scope.rows);
    return conclude(
      (
        await settleAndRead(write, rows, () => write.session.each(steps, async (step) => step()))
      )[1],
    );
  }

  if (
    !scopes.every(({ rows }) => rows.every((row) => isKnownBeforeInsert(row) || ownerKeyOf(row)))
  ) {
    await settle(write);
    surprises = surprisesOf(write, roots);
  }
  const expected = expectedRows(write, scopes);
  const committing = inPhase('commit', () =>
    commitIfAsExpected(write.session, surprises, expected),
  );
  const sent = allOfFlight<unknown>([settle(write), refresh(), committing]);
  try {
    const refreshed = (await sent)[1] as Refreshed | undefined;
    if (!write.session.transaction!.isCommitted) await checkScopes();
    return conclude(refreshed);
  } catch (error) {
    // A lost connection is blamed on the first statement, but what matters is that COMMIT was sent.
    await committing.catch(
      (failure: unknown) => failure instanceof OutcomeUnknown && Promise.reject(failure),
    );
    if (!write.session.transaction!.isCommitted) throw error;
    logError('Reading what a write has stored failed', error);
    return { isStale: roots.length > 0 };
  }
}

function mayCommit({ session, context }: WriteContext, surprises: readonly string[]): boolean {
  return (
    !context.dryRun &&
    (session.transaction as WriteTransaction).canCommitInFlight &&
    !expectsSurprises(session.schema as Database, surprises)
  );
}

const surprisesOn = memoField<readonly string[]>();

/** What could keep the changes that have not been confirmed from having their effect. */
function surprisesOf({ session, unsettled = [] }: WriteContext, roots: readonly Draft[]): string[] {
  const { onWrite, onConflict } = session.schema.dialect.flights!.surprises;
  const tables = new Set<Table>(unsettled.map(({ change }) => change.table));
  for (const { table, unconfirmed } of roots) if (unconfirmed?.length) tables.add(table);
  return flatMap([...tables], (table) =>
    surprisesOn(table, () => [
      onWrite(table.name),
      ...(table.metadata.isJunction ? [onConflict(table.name)] : []),
    ]),
  );
}

/** Each scope's rows have to meet it, and no row that is being updated may have gone. */
function expectedRows(
  { unsettled = [] }: WriteContext,
  scopes: readonly ScopedRows[],
): ExpectedRows[] {
  const expected: ExpectedRows[] = flatMap(scopes, ({ table, condition, rows }) =>
    [...groupBy(rows, (row) => (isKnownBeforeInsert(row) ? undefined : ownerKeyOf(row)))].map(
      ([foundBy, alike]) => ({ table, condition, rows: alike, foundBy }),
    ),
  );
  const scoped = new Set<Row>(flatMap(scopes, ({ rows }) => rows));
  for (const { change } of unsettled) {
    const rows =
      change.kind === 'update'
        ? flatMap(change.rows, ({ row }) => (scoped.has(row) ? [] : row))
        : [];
    if (rows.length > 0) expected.push({ table: change.table, rows });
  }
  return expected;
}

/** The indexed foreign key by which a new row points at its owner. */
function ownerKeyOf(draft: Draft): Column | undefined {
  const { table, owner } = draft;
  return table.columns.find(
    (column) =>
      owner &&
      column.metadata.referencedColumn?.entityMetadata.tablePath ===
        owner.table.metadata.tablePath &&
      column.exact &&
      isKnownBeforeInsert(draft, [column]) &&
      (table.schema as Database).hadIndexOn(column.metadata),
  );
}

/** Whether an `afterCommit` callback or a subscriber may still store something. */
function runsCodeAtCommit({ session }: WriteContext): boolean {
  return (
    session.transaction!.runsCodeAtCommit() ||
    session.schema.dataSource.subscribers.some(
      (subscriber) =>
        'beforeTransactionCommit' in subscriber || 'afterTransactionCommit' in subscriber,
    )
  );
}
