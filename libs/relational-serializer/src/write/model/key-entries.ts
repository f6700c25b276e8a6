import type { FieldValue } from '../../input/row-input.js';
import type { Column } from '../../orm/schema/column.js';
import { writersOf } from '../../plan/access/shared-columns.js';
import type { Plan } from '../../plan/model/plan.js';
import type { Draft } from './draft.js';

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
