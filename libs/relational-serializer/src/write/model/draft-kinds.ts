import { isNil } from '../../values/objects.js';
import type { Draft } from './draft.js';

/** Whether the rules take a draft for a new row. Bringing back a soft-deleted join row creates a link. */
export function isCreated(draft: Draft): boolean {
  const { deleteDate } = draft.table;
  if (!draft.stored) return true;
  const isLinkOnly = !draft.input || draft.input.subject.isNew;
  return (
    !!deleteDate &&
    isLinkOnly &&
    draft.get(deleteDate) === null &&
    !isNil(draft.stored.get(deleteDate))
  );
}

/** Whether a stored row only gives up foreign keys, and so belongs to nobody afterwards. */
export function isDetached(draft: Draft): boolean {
  if (!draft.stored || draft.input || draft.owner) return false;
  const keys = draft.changedColumns().filter(({ metadata }) => metadata.referencedColumn);
  return keys.length > 0 && keys.every((column) => draft.get(column) === null);
}
