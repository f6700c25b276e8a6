import { staleVersion } from '../../errors.js';
import { type FrozenInput, type RowInput, withParts } from '../input/row-input.js';
import type { DraftGroup } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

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

/**
 * Makes a change of whatever was sent for a value that the user cannot read. Otherwise a rule, a hook
 * or the version would tell whether the guess was right.
 */
export function countGuesses(groups: readonly DraftGroup[]): void {
  for (const { drafts } of groups) {
    for (const draft of drafts) {
      if (!draft.stored || !(draft.input!.guesses ?? draft.input!.parts)) continue;
      const inputs = withParts(draft.input!);
      const guessed = pathsToGuesses(inputs);
      if (guessed.size === 0) continue;
      for (const entry of inputs.flatMap(({ entries }) => entries)) {
        const { field, parentPath, fromServer } = entry;
        if (fromServer || !guessed.has(JSON.stringify(parentPath.at(field.name).segments)))
          continue;
        entry.changed = true;
        draft.markChanged();
        const value = field.content.kind === 'document' ? field.content.value : field.content;
        if (value.kind === 'value' && value.column)
          draft.overwritten = [...draft.overwritten, value.column];
      }
    }
  }
}

/** The place of each guess, and of all that holds one, as JSON. */
function pathsToGuesses(inputs: readonly RowInput[]): Set<string> {
  return new Set(
    inputs
      .flatMap((input) => input.guesses ?? [])
      .flatMap(({ segments }) =>
        segments.map((_, at) => JSON.stringify(segments.slice(0, at + 1))),
      ),
  );
}
