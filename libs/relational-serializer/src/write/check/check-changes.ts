import type { TemporaryValue } from '../flush/temporary-values.js';
import type { Changes } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import { checkFlattenedFields } from './flattened-fields.js';
import { checkUnique } from './unique.js';
import { runValidators } from './validators.js';

/**
 * Runs every check, and throws if the write has any issue. It gives the unique values that rows
 * have to give up before others can take them.
 */
export async function checkChanges(
  write: WriteContext,
  changes: Changes,
): Promise<TemporaryValue[]> {
  checkFlattenedFields(write, changes.groups);
  await runValidators(write, changes.groups);
  const handovers = await checkUnique(write, changes);
  write.issues.throwIfAny();
  return handovers;
}
