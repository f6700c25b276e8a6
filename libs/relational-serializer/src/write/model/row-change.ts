import type { RowChange } from '../../decorators/serializer-options.js';
import { writePath, type AnyObject } from '../../values/objects.js';
import type { Draft } from './draft.js';

/** A row's validated input, by entity property. */
export function valuesOf({ entries }: Draft): AnyObject {
  const values: AnyObject = {};
  for (const { field, value } of entries) {
    const { content, property } = field;
    let path: readonly string[] = [property];
    if (content.kind === 'value') path = content.path;
    else if (content.kind === 'document') path = content.value.path;
    else if (
      content.kind === 'relation' &&
      content.relations.length === 1 &&
      content.link?.kind !== 'inline'
    ) {
      path = content.relations[0].propertyPath.split('.');
    }
    if (value !== undefined) writePath(values, path, value);
  }
  return values;
}

/** The entities of drafts. */
export function entitiesOf(drafts: readonly Draft[]): AnyObject[] {
  return drafts.map(({ entity }) => entity);
}

/** What a hook is told of the write to its row. */
export function changeOf(draft: Draft): RowChange<AnyObject> {
  return { values: valuesOf(draft), previous: draft.stored?.entity };
}
