import type { RelationContent } from '../../plan/model/plan.js';
import type { DraftGroup } from '../model/changes.js';
import type { WriteContext } from '../model/write-context.js';

/**
 * Refuses a flattened field such as `profile.phone` that changes together with its relation. It
 * would be a guess whether the old row or the new one was meant.
 */
export function checkFlattenedFields(write: WriteContext, groups: readonly DraftGroup[]): void {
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
