import { getLoadedRelation } from '../../db/entities/hydration.js';
import type { Needs, RelationContent } from '../../plan/model/plan.js';
import type { FieldTask } from '../model/changes.js';
import type { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** Whether a rule or a hook may read a relation's whole list, even when a client sends `add`. */
export function isWholeListRead(write: WriteContext, tasks: readonly FieldTask[]): boolean {
  const { field } = tasks[0].entry;
  if (write.onlyValidates || field.checks || field.validate) return true;
  const {
    relations: [relation],
    link,
  } = field.content as RelationContent;
  const isNamedIn = (needs: Needs): boolean => needs.some((path) => path.includes(relation));
  const ofChild = link?.kind === 'owned' ? link.boundDto?.plan([write.context.action]) : undefined;
  if (ofChild && isNamedIn(ofChild.hookNeeds)) return true;
  const reads = (draft: Draft | undefined): boolean => {
    if (!draft?.input) return false;
    const { plan, parts, subject } = draft.input;
    const above = subject.parentFields.at(-1);
    return (
      Boolean(plan.hooks.validate ?? parts ?? above?.checks ?? above?.validate) ||
      isNamedIn(plan.hookNeeds) ||
      reads(draft.owner)
    );
  };
  return tasks.some(
    ({ draft }) => reads(draft) || getLoadedRelation(draft.entity, relation) !== undefined,
  );
}

/** Whether a write has to read only the rows that its `add` and `remove` name. */
export function readsNamedRowsOnly(write: WriteContext, tasks: readonly FieldTask[]): boolean {
  return tasks.every(({ entry }) => !entry.relation!.replaces) && !isWholeListRead(write, tasks);
}
