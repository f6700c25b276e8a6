import type { RowChange } from '../../decorators/serializer-options.js';
import type { FieldValue } from '../input/row-input.js';
import type { Column } from '../../db/schema/column.js';
import { writersOf } from '../../plan/access/shared-columns.js';
import type { Plan } from '../../plan/model/plan.js';
import { type AnyObject, writePath } from '../../values/objects.js';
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

/** A new row's key values as input to the DTO's own fields, so that the rules of those run. */
export function keyEntries(plan: Plan, draft: Draft, columns: readonly Column[]): FieldValue[] {
  return writersOf(plan)
    .filter(
      ({ field, columns: [column], jsonPath, isOmitted }) =>
        !isOmitted &&
        field.content.kind === 'value' &&
        jsonPath.length === 0 &&
        columns.includes(column),
    )
    .map(({ field, columns: [column] }) => ({
      field,
      parentPath: draft.bodyPath,
      value: draft.get(column),
      changed: true,
    }));
}
