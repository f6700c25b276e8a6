import type { Join } from '../../db/schema/table.js';
import type { RowSerializers } from '../../plan/model/plan.js';
import type { DroppedRow } from '../model/changes.js';
import { Draft } from '../model/draft.js';
import type { WriteContext } from '../model/write-context.js';

/** Gives the draft that clears a stored row's foreign key, unless that key cannot be null. */
export function detach(
  write: WriteContext,
  join: Join,
  { row, bodyPath }: DroppedRow,
  serializers: RowSerializers | undefined,
): Draft[] {
  if (!join.fromColumns.some(({ metadata }) => metadata.isNullable)) {
    const message = `a ${row.table.label} cannot be left with no ${join.to.label}`;
    write.issues.add(bodyPath, 'protected', message);
    return [];
  }
  const draft = new Draft(row.table, bodyPath, row);
  draft.setForeignKey(join, null);
  draft.serializers = serializers;
  return [draft];
}
