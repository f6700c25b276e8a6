import type { BodyPath } from '../../input/issues.js';
import { READ_ONLY } from '../../input/rejected-fields.js';
import type { FrozenInput, RowInput } from '../../input/row-input.js';
import type { DraftGroup } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/** The fields that a body would change although it may only repeat them, each with the object that has it. */
function changedFrozenFields(
  { issues }: WriteContext,
  groups: readonly DraftGroup[],
): [FrozenInput, RowInput][] {
  const frozen: [FrozenInput, RowInput][] = [];
  const guesses: BodyPath[] = [];
  const collect = (input: RowInput): void => {
    input.frozen?.forEach((one) => frozen.push([one, input]));
    input.guesses?.forEach((one) => guesses.push(one));
    input.parts?.forEach(collect);
  };
  for (const { drafts } of groups) for (const { input } of drafts) collect(input!);
  // A guess counts as a change whether or not it is right, or the answer would tell.
  const guessed = new Set(
    guesses.flatMap(({ segments }) =>
      segments.map((_, at) => JSON.stringify(segments.slice(0, at + 1))),
    ),
  );
  return frozen.filter(
    ([{ bodyPath, entries }]) =>
      entries.some(({ changed }) => changed) ||
      issues.hasWithin(bodyPath) ||
      guessed.has(JSON.stringify(bodyPath.segments)),
  );
}

/** The refusal of a body that would change a read-only field whose change may not be dropped unnoticed. */
export function refusalOfFrozenFields(
  write: WriteContext,
  groups: readonly DraftGroup[],
): Error | undefined {
  const changed = changedFrozenFields(write, groups);
  if (changed.length === 0) return undefined;
  const watched = changed.find(([{ isWatched }]) => isWatched);
  if (watched) return watched[1].subject.frozenWatch!.refusal();
  // The field that is furthest out has the last word.
  for (const [{ bodyPath }] of changed.toReversed()) {
    write.issues.clearWithin(bodyPath);
    write.issues.report(bodyPath, READ_ONLY);
  }
  return write.issues.toError();
}
