import { applyPolicyValues } from '../links/policy-values.js';
import type { Changes, Handover } from '../model/changes.js';
import { checkUrlKeys } from '../model/url-keys.js';
import type { WriteContext } from '../model/write-context.js';
import { checkEchoes } from './echoes.js';
import { checkFlattenedFields } from './flattened-fields.js';
import { refusalOfFrozenFields } from './frozen-fields.js';

import { checkNewRowPermissions, checkStoredRowPermissions } from './permissions.js';
import { checkTrees } from './trees.js';
import { checkUnique } from './unique.js';
import { runValidators } from './validators.js';

/**
 * Runs every check, and throws if the write has any issue. It gives the unique values that rows
 * have to give up before others can take them.
 */
export async function checkChanges(write: WriteContext, changes: Changes): Promise<Handover[]> {
  await applyPolicyValues(
    write,
    changes.drafts.filter(({ isWritten }) => isWritten),
  );
  const frozen = refusalOfFrozenFields(write, changes.groups);
  if (frozen) {
    // The rows at the top say whether this user may write at all. Those in a frozen field have no say.
    const drafts = changes.groups.flatMap(({ drafts }) => drafts.filter(({ owner }) => !owner));
    for (const draft of drafts) draft.markChanged();
    await checkStoredRowPermissions(write, { drafts, removals: [] });
    throw frozen;
  }
  await checkStoredRowPermissions(write, changes);
  checkFlattenedFields(write, changes.groups);
  await checkEchoes(write, changes.groups);
  await runValidators(write, changes.groups);
  checkUrlKeys(write, changes.drafts, false);
  await checkTrees(write, changes);
  // Only a user who may create the rows learns which unique values are taken.
  const handovers = (await mayCreate(write, changes)) ? await checkUnique(write, changes) : [];
  write.issues.throwIfAny();
  return handovers;
}

/** An `allow` may trip over a row that is not valid, or misjudge it, so the answer then stays a 400. */
async function mayCreate(write: WriteContext, { drafts }: Changes): Promise<boolean> {
  try {
    await checkNewRowPermissions(write, drafts);
    return true;
  } catch (error) {
    if (!write.issues.any) throw error;
    return false;
  }
}
