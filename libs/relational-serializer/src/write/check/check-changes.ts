import type { Changes, Handover } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import { checkFlattenedFields } from './flattened-fields.js';
import { checkNewRowPermissions, checkStoredRowPermissions } from './permissions.js';
import { checkTrees } from './trees.js';
import { checkUnique } from './unique.js';
import { runValidators } from './validators.js';

/**
 * Runs every check, and throws if the write has any issue. It gives the unique values that rows
 * have to give up before others can take them.
 */
export async function checkChanges(write: WriteContext, changes: Changes): Promise<Handover[]> {
  await checkStoredRowPermissions(write, changes);
  checkFlattenedFields(write, changes.groups);
  await runValidators(write, changes.groups);
  await checkTrees(write, changes);
  const handovers = await checkUnique(write, changes);
  write.issues.throwIfAny();
  await checkNewRowPermissions(write, changes.drafts);
  return handovers;
}
