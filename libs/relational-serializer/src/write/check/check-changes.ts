import { applyPolicyValues } from '../links/policy-values.js';
import type { Changes, Handover } from '../model/changes.js';
import { checkReservedKeys } from '../model/reserved-keys.js';
import type { WriteContext } from '../model/write-context.js';
import { checkFlattenedFields } from './flattened-fields.js';
import { checkFrozenFields } from './frozen-fields.js';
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
  await checkStoredRowPermissions(write, changes);
  checkFrozenFields(write, changes.groups);
  checkFlattenedFields(write, changes.groups);
  checkReservedKeys(write, changes.drafts);
  await runValidators(write, changes.groups);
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
