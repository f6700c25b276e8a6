import { stampOf } from '../../db/entities/row.js';
import { columnsIn } from '../../db/schema/table.js';
import { notFound } from '../../errors.js';
import type { RelationContent } from '../../plan/model/plan.js';
import { flatMap, groupBy } from '../../values/objects.js';
import { hasMoreThanEntries } from '../input/row-input.js';
import { trashOwnersOf } from '../links/owners.js';
import { applyPolicyValues } from '../links/policy-values.js';
import type { Changes, DraftGroup, Handover } from '../model/changes.js';
import { bodyPathOf } from '../model/column-paths.js';
import { type Draft, isCreated } from '../model/draft.js';
import { checkUrlKeys } from '../model/url-keys.js';
import type { WriteContext } from '../model/write-context.js';
import { parentJoinOf } from '../trees/tree-nodes.js';
import { checkEchoes } from './echoes.js';
import { checkFreezes, mayBeFrozen } from './freezes.js';
import { checkNewRowPermissions, checkStoredRowPermissions } from './permissions.js';
import { countGuesses, refusalOfFields } from './refused-fields.js';
import { checkTrees } from './trees.js';
import { checkUnique } from './unique.js';
import { runValidators } from './validators.js';

/**
 * Runs every check, and throws if the write has any issue. It gives the unique values that rows
 * have to give up before others can take them.
 */
export async function checkChanges(write: WriteContext, changes: Changes): Promise<Handover[]> {
  const { groups, drafts, removals } = changes;
  const written = drafts.filter(({ isWritten }) => isWritten);
  if (written.length > 0) await applyPolicyValues(write, written);
  const inputs = groups.filter((group) =>
    group.drafts.some(({ input }) => hasMoreThanEntries(input!)),
  );
  const refusal = inputs.length > 0 && refusalOfFields(write, inputs);
  if (refusal) {
    // The rows at the top say whether this user may write at all. Those in a refused field have no say.
    const roots = flatMap(groups, (group) => group.drafts.filter(({ owner }) => !owner));
    for (const draft of roots) draft.markChanged();
    await checkStoredRowPermissions(write, { drafts: roots, removals: [] });
    throw refusal;
  }
  if (inputs.length > 0) countGuesses(inputs);
  await checkStoredRowPermissions(write, changes);
  checkFlattenedFields(write, groups);
  if (inputs.length > 0) await checkEchoes(write, inputs);
  if (groups.length > 0) await runValidators(write, groups);
  checkUrlKeys(write, drafts, false);
  if (drafts.some(({ table }) => parentJoinOf(table))) await checkTrees(write, changes);
  // Only a user who may create the rows learns what is frozen, and which unique values are taken.
  let handovers: Handover[] = [];
  if (!drafts.some(isCreated) || (await mayCreate(write, changes))) {
    for (const { stored } of drafts) if (stored) write.parents.know([stored]);
    for (const { rows } of removals) write.parents.know(rows.map(({ row }) => row));
    if (drafts.some(({ table }) => trashOwnersOf(write.settings, table).length > 0))
      await checkOwnersAreLive(write, drafts);
    if (mayBeFrozen(write, changes)) await checkFreezes(write, changes);
    if (drafts.length > 0) handovers = await checkUnique(write, changes);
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

/**
 * Refuses a flattened field such as `profile.phone` that changes together with its relation. It
 * would be a guess whether the old row or the new one was meant.
 */
function checkFlattenedFields(write: WriteContext, groups: readonly DraftGroup[]): void {
  for (const { drafts } of groups) {
    for (const { entries } of drafts) {
      for (const { field, changed, parentPath } of entries) {
        const { content } = field;
        if (!changed || content.kind !== 'relation' || content.link?.kind !== 'inline') continue;
        const rival = entries.find(
          (other) =>
            other.relation &&
            other.changed &&
            (other.field.content as RelationContent).relations[0] === content.relations[0],
        );
        if (rival)
          write.issues.add(
            parentPath.at(field.name),
            'invalid',
            `cannot change together with ${rival.field.name}`,
          );
      }
    }
  }
}

/**
 * Refuses to put a row under an owner that has been soft-deleted since it was found. The owner stays
 * locked, so a delete that comes later takes the row along.
 */
async function checkOwnersAreLive(write: WriteContext, drafts: readonly Draft[]): Promise<void> {
  for (const [table, alike] of groupBy(drafts, (draft) => draft.table)) {
    for (const join of trashOwnersOf(write.settings, table)) {
      const columns = columnsIn(table, join.toColumns);
      const due = alike.filter((draft) => draft.setsAny(columns));
      const owners = await write.parents.above(join, due);
      due.forEach((draft, at) => {
        if (!owners[at].some((owner) => stampOf(owner) !== undefined)) return;
        const path = bodyPathOf(draft, columns);
        if (!path) throw notFound(join.from.label);
        write.issues.add(path, 'does_not_exist', `this ${join.from.label} has been deleted`);
      });
    }
  }
}
