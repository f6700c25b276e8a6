import { foreignKeysTo } from '../../orm/schema/foreign-keys.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { selectByKeys } from '../../orm/statements/select.js';
import type { RemovalContext } from '../links/cascade.js';
import type { DroppedRow, Removal } from '../model/changes.js';

/** The rows of a shared removal that nothing else refers to any more. */
export async function unreferencedRows(
  { write, linked }: RemovalContext,
  removal: Removal,
): Promise<DroppedRow[]> {
  let rows = removal.rows.filter(({ row }) => !linked.get(row));
  for (const join of foreignKeysTo(removal.table)) {
    const query = {
      table: join.from,
      keyColumns: ownColumns(join.fromColumns),
      columns: [],
      // A subquery's rows are not locked, so a locking read takes them all.
      limit: write.needsLockForFreshRows ? undefined : 1,
      lock: write.needsLockForFreshRows,
    };
    const keys = rows.map(({ row }) => row.key(join.toColumns));
    const { of } = await selectByKeys(write.session, query, keys);
    rows = rows.filter((_, index) => of[index].length === 0);
  }
  return rows;
}
