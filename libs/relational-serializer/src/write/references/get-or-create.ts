import { failureOf } from '../../orm/database-error.js';
import { getLoadedRelation } from '../../orm/entities/hydration.js';
import { Row } from '../../orm/entities/row.js';
import { identityOf } from '../../orm/schema/column.js';
import { targetTableOf, type Field } from '../../plan/model/plan.js';
import { groupBy, isObject } from '../../values/objects.js';
import { RejectedStatement } from '../database-error-to-issue.js';
import { flush } from '../flush/flush.js';
import { Draft } from '../model/draft.js';
import { RowRegistry } from '../model/row-registry.js';
import type { WriteContext } from '../model/write-context.js';
import { isBlank } from './choose-target.js';
import { lookUpTargets, referenceContentOf, type Lookup } from './look-up.js';

/** References that ask for the same new row. */
interface MissingTarget {
  readonly lookups: readonly Lookup[];
  readonly draft: () => Draft;
}

/** Creates the targets that `create` allows and that no row matches. */
export async function getOrCreateTargets(
  write: WriteContext,
  lookups: readonly Lookup[],
): Promise<void> {
  const missing = lookups.filter(({ field, reference, matches, matchesHidden }) => {
    const { create } = referenceContentOf(field).link;
    const isOwnKey = reference.lookup === referenceContentOf(field).link.lookup;
    return create && isOwnKey && matches.length === 0 && !(matchesHidden && create === true);
  });
  for (const [field, group] of groupBy(missing, (lookup) => lookup.field)) {
    const missingTargets = await missingTargetsOf(write, field, group);
    if (write.isDryRun || write.issues.any) {
      // Nothing will be stored, but the remaining checks need rows to look at.
      for (const missingTarget of missingTargets) {
        const matches = [{ row: missingTarget.draft(), linkable: true }];
        for (const lookup of missingTarget.lookups) lookup.matches = matches;
      }
    } else {
      await insertMissingTargets(write, missingTargets);
    }
  }
}

async function missingTargetsOf(
  write: WriteContext,
  field: Field,
  lookups: readonly Lookup[],
): Promise<MissingTarget[]> {
  const { relationQuery, link } = referenceContentOf(field);
  const table = targetTableOf(relationQuery);
  const columns = link.lookup.map(({ column }) => column);
  const keyOf = ({ reference }: Lookup): readonly unknown[] => reference.keys.at(-1)!;
  const groups = groupBy(lookups, (lookup) => identityOf(columns, keyOf(lookup)));
  const missingTargets: MissingTarget[] = [];
  // One order for all writers, so that two of them cannot each wait for a row of the other's.
  for (const identity of [...groups.keys()].sort()) {
    const group = groups.get(identity)!;
    const key = keyOf(group[0]);
    if (isBlank(key)) continue;
    const asked = key.length === 1 ? key[0] : key;
    const rest = typeof link.create === 'function' ? await link.create(asked, write.context) : {};
    if (!rest) continue;
    const draft = (): Draft => {
      const row = new Draft(table, group[0].reference.bodyPath);
      Object.assign(row.entity, rest);
      for (const relation of table.metadata.relationsWithJoinColumns) {
        const [join] = table.joinsOf(relation);
        const target = getLoadedRelation(row.entity, relation);
        if (isObject(target)) row.setForeignKey(join, new Row(join.to, target));
      }
      columns.forEach((column, index) => row.set(column, key[index]));
      return row;
    };
    missingTargets.push({ lookups: group, draft });
  }
  return missingTargets;
}

/**
 * Inserts under a savepoint, and then looks again. A unique failure means that another request
 * got there first, or that two keys are equal under the column's collation.
 */
async function insertMissingTargets(
  write: WriteContext,
  missingTargets: readonly MissingTarget[],
): Promise<void> {
  if (missingTargets.length === 0) return;
  const { session } = write;
  const drafts = missingTargets.map(({ draft }) => draft());
  let collided = false;
  try {
    await write.underSavepoint((inner) =>
      flush(inner, { groups: [], drafts, removals: [], linked: new RowRegistry() }),
    );
  } catch (error) {
    collided =
      error instanceof RejectedStatement &&
      failureOf(session.schema, error.cause)?.kind === 'unique';
    if (!collided) throw error;
  }
  const needsFreshRead = collided && session.schema.dialect.needsLockingReadForFreshRows;
  await lookUpTargets(
    write,
    missingTargets.flatMap(({ lookups }) => lookups),
    needsFreshRead,
  );
  if (!collided || missingTargets.length === 1) return;
  const left = missingTargets.filter(({ lookups }) => lookups[0].matches.length === 0);
  const half = left.length < missingTargets.length ? left.length : left.length >> 1;
  await insertMissingTargets(write, left.slice(0, half));
  await insertMissingTargets(write, left.slice(half));
}
