import type { RowInput } from '../../input/row-input.js';
import type { DraftGroup } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/** Refuses a body that would change a read-only field whose change may not be dropped unnoticed. */
export function checkFrozenFields({ issues }: WriteContext, groups: readonly DraftGroup[]): void {
  const check = ({ frozen = [], parts = [], subject }: RowInput): void => {
    for (const { bodyPath, entries } of frozen) {
      if (entries.some(({ changed }) => changed) || issues.hasWithin(bodyPath))
        throw subject.frozenWatch!.refusal();
    }
    parts.forEach(check);
  };
  for (const { drafts } of groups) {
    if (drafts[0].input!.subject.frozenWatch) for (const { input } of drafts) check(input!);
  }
}
