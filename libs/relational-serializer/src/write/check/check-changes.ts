import { applyPolicyValues } from '../links/policy-values.js';
import type { Changes, Handover } from '../model/changes.js';
import { checkUrlKeys } from '../model/url-keys.js';
import type { WriteContext } from '../model/write-context.js';
import { checkEchoes } from './echoes.js';
import { checkFlattenedFields } from './flattened-fields.js';
import { checkFreezes } from './freezes.js';
import { countGuesses } from './guesses.js';
import { checkOwnersAreLive } from './live-owners.js';
import { refusalOfFields } from './refused-fields.js';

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
  const refusal = refusalOfFields(write, changes.groups);
  if (refusal) {
    // The rows at the top say whether this user may write at all. Those in a refused field have no say.
    const drafts = changes.groups.flatMap(({ drafts }) => drafts.filter(({ owner }) => !owner));
    for (const draft of drafts) draft.markChanged();
    await checkStoredRowPermissions(write, { drafts, removals: [] });
    throw refusal;
  }
  countGuesses(changes.groups);
  await checkStoredRowPermissions(write, changes);
  checkFlattenedFields(write, changes.groups);
  await checkEchoes(write, changes.groups);
  await runValidators(write, changes.groups);
  checkUrlKeys(write, changes.drafts, false);
  await checkTrees(write, changes);
  // Only a user who may create the rows learns what is frozen, and which unique values are taken.
  let handovers: Handover[] = [];
  if (await mayCreate(write, changes)) {
    write.parents.know(changes.drafts.flatMap(({ stored }) => stored ?? []));
    for (const { rows } of changes.removals) write.parents.know(rows.map(({ row }) => row));
    await checkOwnersAreLive(write, changes.drafts);
    await checkFreezes(write, changes);
    handovers = await checkUnique(write, changes);
  }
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
