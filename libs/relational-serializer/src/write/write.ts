import { getLoadedRelation, setLoadedRelation } from '../db/entities/hydration.js';
import type { Row } from '../db/entities/row.js';
import { allOfFlight } from '../db/session.js';
import type { Operation } from '../plan/operation.js';
import type { Fetched } from '../read/fetched.js';
import { inPhase } from '../telemetry/spans.js';
import { withIssuesInBodyOrder } from '../values/issues.js';
import { extend } from '../values/objects.js';
import { checkChanges } from './check/check-changes.js';
import { assertInScopes, type ScopedRows, writeScopesOf } from './check/write-scope.js';
import { settle, settleAndRead } from './flush/apply.js';
import { finish, type Finished } from './flush/finish.js';
import { flush } from './flush/flush.js';
import { assignToRoots, prepareRefresh, refreshAfterCommit } from './flush/refresh.js';
import { touchOwners } from './flush/touch-owners.js';
import { plansOfRemoval, prepareDeletes, runDeleteHooks } from './hooks/delete-hooks.js';
import { reportChanges } from './hooks/on-change.js';
import { hasUploads, heldFiles, releaseFiles } from './hooks/released-files.js';
import { runSaveHooks } from './hooks/save-hooks.js';
import { storeUploads } from './hooks/uploads.js';
import { lockTarget } from './lock/lock-target.js';
import {
  type Changes,
  type Handover,
  isSoft,
  type PlannedWrite,
  type Removal,
} from './model/changes.js';
import type { Draft } from './model/draft.js';
import type { WriteContext } from './model/write-context.js';
import type { WriteRequest } from './model/write-request.js';
import { refusalFor } from './refusals.js';
import { inTransaction } from './transaction.js';

/** Works out what one kind of write changes, given its stored rows. */
export type PlanChanges = (
  write: WriteContext,
  stored: readonly Row[] | undefined,
) => Promise<PlannedWrite>;

/** The rows at the top of a write, with what has been fetched of its response. */
export interface Written {
  readonly roots: readonly Draft[];
  readonly fetched?: Fetched;
}

/** Runs a write of any kind, so that all of it is stored or none. */
export async function runWrite(
  operation: Operation,
  request: WriteRequest,
  plan: PlanChanges,
): Promise<Written> {
  let written: Written & Finished;
  try {
    written = await inTransaction(operation, request, (write) => runPhases(write, plan));
  } catch (error) {
    // The checks now see what the winner of a race stored, and can name the very field.
    throw await refusalFor(error, operation, request, () =>
      runWrite(operation, extend(request, { kind: 'validate' } as const), plan),
    );
  }
  if (written.isStale) await refreshAfterCommit(operation, written.roots);
  return written;
}

async function runPhases(write: WriteContext, plan: PlanChanges): Promise<Written & Finished> {
  const stored = await inPhase('lock', () => lockTarget(write));
  const { roots, changes } = await plan(write, stored);
  const handovers = await inPhase('check', () =>
    withIssuesInBodyOrder(write.request.body, () => checkChanges(write, changes)),
  );
  if (write.onlyValidates) {
    clearParentReferences(changes);
    return { roots };
  }
  if (write.session.transaction!.hasFlights) write.unsettled = [];
  try {
    await store(write, changes, handovers);
    const hasAppCode = hasAfterHooks(write, changes) || write.changeLog !== undefined;
    if (hasAppCode) await runAfterHooks(write, roots, changes);
    let scopes = changes.drafts.length > 0 ? await writeScopesOf(write, changes) : [];
    if (write.changeLog) {
      await reportWithinScopes(write, scopes);
      scopes = [];
    }
    const { fetched, isStale } = await finish(write, roots, scopes, hasAppCode);
    clearParentReferences(changes);
    return { roots, fetched, isStale };
  } catch (error) {
    // A change that the database has refused comes before whatever went wrong after it.
    await allOfFlight([settle(write), Promise.reject(error)]);
    throw error;
  }
}

/** Runs the hooks that follow the statements, on rows as they are stored. */
async function runAfterHooks(
  write: WriteContext,
  roots: readonly Draft[],
  changes: Changes,
): Promise<void> {
  if (
    roots.length > 0 &&
    (hasAfterHooks(write, changes) || roots.some(({ unconfirmed }) => unconfirmed?.length))
  ) {
    const read = await prepareRefresh(write, roots);
    assignToRoots(
      write,
      roots,
      (await settleAndRead(write, roots, () => inPhase('refresh', read)))!,
    );
  }
  if (hasAfterHooks(write, changes)) {
    await settle(write);
    if (write.deleted.length > 0) await runDeleteHooks(write, write.deleted, 'afterDelete');
    await inPhase('afterSave', () => runSaveHooks(write, changes, 'afterSave'));
  }
}

/** Tells `onChange` of a write, once that is known to be within its scopes. */
async function reportWithinScopes(
  write: WriteContext,
  scopes: readonly ScopedRows[],
): Promise<void> {
  await settleAndRead(
    write,
    scopes.flatMap(({ rows }) => rows),
    () => inPhase('writeScope', () => assertInScopes(write, scopes)),
  );
  await reportChanges(write);
}

/** Runs the hooks that come before the statements, and sends those. */
async function store(
  write: WriteContext,
  changes: Changes,
  handovers: readonly Handover[],
): Promise<void> {
  // A shared row is asked about once it is known that nothing else refers to it.
  const removals = changes.removals.filter(({ shared }) => !shared);
  if (removals.length > 0) await prepareDeletes(write, removals);
  const { groups } = changes;
  const sentFiles = groups.some(({ plan }) => hasUploads(plan));
  const files =
    sentFiles || !removals.every(isSoft) ? await heldFiles(write, { groups, removals }) : [];
  if (sentFiles) await storeUploads(write, changes);
  if (groups.some(({ plan }) => plan.hooks.beforeSave))
    await inPhase('beforeSave', () => runSaveHooks(write, changes, 'beforeSave'));
  await inPhase('flush', async () => {
    const beforeSharedGo = async (unshared: readonly Removal[]): Promise<void> => {
      await prepareDeletes(write, unshared);
      for (const file of await heldFiles(write, { groups: [], removals: unshared }))
        files.push(file);
    };
    await flush(write, changes, handovers, { beforeSharedGo, storeBatch });
    if (!changes.toggle) await touchOwners(write, changes.drafts);
  });
  releaseFiles(write, files, changes);
}

/** Takes one batch of a large delete through the phases. */
async function storeBatch(batch: WriteContext, changes: Changes): Promise<void> {
  await store(batch, changes, await checkChanges(batch, changes));
  await runDeleteHooks(batch, batch.deleted, 'afterDelete');
}

/** Whether `afterSave` or `afterDelete` is going to run. */
function hasAfterHooks({ deleted }: WriteContext, { groups }: Changes): boolean {
  return (
    groups.some(
      ({ plan, drafts }) => plan.hooks.afterSave && drafts.some(({ hasChanges }) => hasChanges),
    ) || deleted.some((removal) => plansOfRemoval(removal).some(([{ hooks }]) => hooks.afterDelete))
  );
}

/** Clears each child's reference to its parent, so that the result can be serialized. */
function clearParentReferences({ drafts }: Changes): void {
  for (const { owner, table, entity } of drafts) {
    if (!owner) continue;
    for (const relation of table.metadata.relationsWithJoinColumns) {
      if (getLoadedRelation(entity, relation) === owner.entity)
        setLoadedRelation(entity, relation, undefined);
    }
  }
}
