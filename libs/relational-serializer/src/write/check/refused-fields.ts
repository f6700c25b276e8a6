import { staleVersion } from '../../errors.js';
import { withParts, type FrozenInput, type RowInput } from '../../input/row-input.js';
import type { DraftGroup } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';
import { pathsToGuesses } from './guesses.js';

/** The fields that a body would change although it may only repeat them, each with the object that has it. */
function changedFrozenFields(
  { issues }: WriteContext,
  inputs: readonly RowInput[],
): (readonly [FrozenInput, RowInput])[] {
  const frozen = inputs.flatMap((input) => input.frozen?.map((one) => [one, input] as const) ?? []);
  // A guess counts as a change whether or not it is right, or the answer would tell.
  const guessed = pathsToGuesses(inputs);
  return frozen.filter(
    ([{ bodyPath, entries }]) =>
      entries.some(({ changed }) => changed) ||
      (issues.any && issues.hasWithin(bodyPath)) ||
      (guessed.size > 0 && guessed.has(JSON.stringify(bodyPath.segments))),
  );
}

/** The refusal of a body that has a stale version, or that would change a field which it may only repeat. */
export function refusalOfFields(
  write: WriteContext,
  groups: readonly DraftGroup[],
): Error | undefined {
  const inputs = groups.flatMap(({ drafts }) => drafts.flatMap(({ input }) => withParts(input!)));
  const stale = inputs.find((input) => input.staleVersion)?.staleVersion;
  if (stale) return staleVersion(stale.segments);
  const changed = changedFrozenFields(write, inputs);
  if (changed.length === 0) return undefined;
  const watched = changed.find(([{ isWatched }]) => isWatched);
  if (watched) return watched[1].subject.frozenWatch!.refusal();
  // The field that is furthest out has the last word.
  for (const [{ bodyPath, refusal }] of changed.toReversed()) {
    write.issues.clearWithin(bodyPath);
    write.issues.report(bodyPath, refusal);
  }
  return write.issues.toError();
}
