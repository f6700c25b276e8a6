import { failureOf } from '../../db/database-error.js';
import { identityOf } from '../../db/schema/column.js';
import { liveUniqueKeysOf } from '../../db/schema/live-keys.js';
import { ownColumns } from '../../db/statements/keyed-query.js';
import { selectByKeys } from '../../db/statements/select.js';
import { Snapshot } from '../../db/transactions/snapshot.js';
import { WriteContention } from '../../errors.js';
import { policyOf } from '../../plan/access/policy.js';
import { type Field, targetTableOf } from '../../plan/model/plan.js';
import { completeNeeds } from '../../read/needs.js';
import { groupBy, sameValue } from '../../values/objects.js';
import { checkFreezes } from '../check/freezes.js';
import { checkNewRowPermissions } from '../check/permissions.js';
import { runValidators } from '../check/validators.js';
import { assertInScopes, writeScopesOf } from '../check/write-scope.js';
import { columnsAtFault, RejectedStatement } from '../database-error-to-issue.js';
import { flush } from '../flush/flush.js';
import { runSaveHooks } from '../hooks/save-hooks.js';
import type { Draft } from '../model/draft.js';
import { entitiesOf } from '../model/row-change.js';
import type { WriteContext } from '../model/write-context.js';
import { isBlank } from './choose-target.js';
import { type Lookup, lookUpTargets, referenceContentOf } from './look-up.js';
import { draftTargets, kindOfNewTarget, type MissingTarget } from './new-target.js';
import type { ResolveReferences } from './rows-without-body.js';

/** Ends the transaction in which `validate()` has tried its inserts. */
const TRIAL_ENDED = new Error('The trial inserts are rolled back');

/** Creates the targets that `create` allows and that no row matches. */
export async function getOrCreateTargets(
  write: WriteContext,
  lookups: readonly Lookup[],
  resolve: ResolveReferences,
): Promise<void> {
  const missing = lookups.filter(({ field, reference, matches }) => {
    const { link } = referenceContentOf(field);
    return link.create && reference.lookup === link.lookup && matches.length === 0;
  });
  for (const [field, group] of groupBy(missing, (lookup) => lookup.field)) {
    const targets = await missingTargetsOf(write, field, group);
    if (targets.length === 0) continue;
    const planned = await draftTargets(write, field, targets, resolve);
    await runValidators(write, planned.groups);
    const isTrial = write.onlyValidates && !write.issues.any;
    if (!write.issues.any) {
      await checkNewRowPermissions(write, planned.drafts);
      // Asked only now, so that a user who may create nothing cannot tell which keys are taken.
      const free = targets.filter((target) => !isTaken(target));
      const insert = (inner: WriteContext): Promise<void> =>
        insertMissingTargets(inner, field, free, resolve);
      if (!isTrial) {
        await insert(write);
        continue;
      }
      // Only the database knows whether it would take the rows, so `validate()` asks it.
      await write
        .underSavepoint((inner) => insert(inner).then(() => Promise.reject(TRIAL_ENDED)))
        .catch((error: unknown) => {
          if (error !== TRIAL_ENDED) throw error;
        });
    }
    // Nothing is stored, but the remaining checks need rows to look at.
    targets.forEach((target, index) => {
      const row = planned.drafts[index];
      if (isTaken(target)) return;
      for (const lookup of target.lookups) {
        lookup.matches = isTrial
          ? lookup.matches.map((match) => ({ ...match, row }))
          : [{ row, linkable: true }];
      }
    });
  }
}

/** A hidden row holds on to its key, unless a callback, a policy or a partial index may make room. */
function isTaken({ lookups: [{ field, matchesHidden }] }: MissingTarget): boolean {
  const { link, relationQuery } = referenceContentOf(field);
  const table = targetTableOf(relationQuery);
  return (
    !!matchesHidden &&
    link.create === true &&
    table.partialUniqueKeys.length + liveUniqueKeysOf(table).length === 0 &&
    !policyOf(table)?.setsValues
  );
}

async function missingTargetsOf(
  write: WriteContext,
  field: Field,
  lookups: readonly Lookup[],
): Promise<MissingTarget[]> {
  const { link } = referenceContentOf(field);
  const columns = link.lookup.map(({ column }) => column);
  const keyOf = ({ reference }: Lookup): readonly unknown[] => reference.keys.at(-1)!;
  const groups = groupBy(lookups, (lookup) => identityOf(columns, keyOf(lookup)));
  const targets: MissingTarget[] = [];
  // One order for all writers, so that two of them cannot each wait for a row of the other's.
  for (const identity of [...groups.keys()].sort()) {
    const group = groups.get(identity)!;
    const key = keyOf(group[0]);
    if (isBlank(key)) continue;
    const asked = key.length === 1 ? key[0] : key;
    const rest = typeof link.create === 'function' ? await link.create(asked, write.context) : {};
    const kind = rest && kindOfNewTarget(write, field, rest);
    if (kind) targets.push({ lookups: group, key, rest, ...kind });
  }
  return targets;
}

/**
 * Inserts under a savepoint, and then looks again. A unique failure means that another request
 * got there first, or that two keys are equal under the column's collation.
 */
async function insertMissingTargets(
  write: WriteContext,
  field: Field,
  targets: readonly MissingTarget[],
  resolve: ResolveReferences,
): Promise<void> {
  if (targets.length === 0) return;
  const { schema } = write.session;
  let collision: unknown;
  try {
    await write.underSavepoint(async (inner) => {
      // Fresh drafts, since a hook or listener may have changed those of an attempt that collided.
      const changes = await draftTargets(inner, field, targets, resolve);
      for (const { plan, drafts } of changes.groups)
        await completeNeeds(inner, plan.table!, entitiesOf(drafts), plan.hookNeeds);
      await checkFreezes(inner, changes);
      inner.issues.throwIfAny();
      await runSaveHooks(inner, changes, 'beforeSave');
      followChangedKeys(targets, changes.drafts);
      await flush(inner, changes);
      followChangedKeys(targets, changes.drafts);
      if (write.onlyValidates) return;
      await runSaveHooks(inner, changes, 'afterSave');
      await assertInScopes(inner, await writeScopesOf(inner, changes));
    });
  } catch (error) {
    collision = error instanceof RejectedStatement ? error.cause : undefined;
    if (failureOf(schema, collision)?.kind !== 'unique') throw error;
  }
  const collided = collision !== undefined;
  if (collided && targets.length === 1 && (await isPastSnapshot(write, targets[0], collision)))
    throw new WriteContention(collision);
  await lookUpTargets(
    write,
    targets.flatMap(({ lookups }) => lookups),
    collided && schema.dialect.needsLockingReadForFreshRows,
  );
  if (!collided || targets.length === 1) return;
  const left = targets.filter(({ lookups }) => lookups[0].matches.length === 0);
  const half = left.length < targets.length ? left.length : left.length >> 1;
  await insertMissingTargets(write, field, left.slice(0, half), resolve);
  await insertMissingTargets(write, field, left.slice(half), resolve);
}

/** Whether a target's own key is taken by a row that the transaction's snapshot will never show. */
async function isPastSnapshot(
  { session }: WriteContext,
  { lookups: [{ field, reference }] }: MissingTarget,
  collision: unknown,
): Promise<boolean> {
  if (!(await Snapshot.of(session))) return false;
  const table = targetTableOf(referenceContentOf(field).relationQuery);
  const columns = reference.lookup.map(({ column }) => column);
  const taken = columnsAtFault(table, failureOf(session.schema, collision)!.names);
  if (!columns.every((column) => taken.includes(column))) return false;
  const query = { table, keyColumns: ownColumns(columns), columns: [] };
  return (await selectByKeys(session, query, reference.keys)).records.length === 0;
}

/** A hook or listener may normalise a new row's key, which is then the key to look it up by. */
function followChangedKeys(targets: readonly MissingTarget[], drafts: readonly Draft[]): void {
  targets.forEach(({ lookups }, index) => {
    for (const lookup of lookups) {
      const { keys, lookup: parts } = lookup.reference;
      const key = drafts[index].key(parts.map(({ column }) => column));
      if (key && !sameValue(key, keys.at(-1)))
        lookup.reference = { ...lookup.reference, keys: [...keys, key] };
    }
  });
}
