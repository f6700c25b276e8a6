import { getLoadedRelation, setLoadedRelation } from '../orm/entities/hydration.js';
import type { Changes } from './model/changes.js';

/** Clears each child's reference to its parent, so that the result can be serialized. */
export function clearParentReferences({ drafts }: Changes): void {
  for (const { owner, table, entity } of drafts) {
    if (!owner) continue;
    for (const relation of table.metadata.relationsWithJoinColumns) {
      if (getLoadedRelation(entity, relation) === owner.entity)
        setLoadedRelation(entity, relation, undefined);
    }
  }
}
