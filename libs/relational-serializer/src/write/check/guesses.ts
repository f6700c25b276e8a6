import { withParts, type RowInput } from '../../input/row-input.js';
import type { DraftGroup } from '../model/changes.js';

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
export function pathsToGuesses(inputs: readonly RowInput[]): Set<string> {
  return new Set(
    inputs
      .flatMap((input) => input.guesses ?? [])
      .flatMap(({ segments }) =>
        segments.map((_, at) => JSON.stringify(segments.slice(0, at + 1))),
      ),
  );
}
