import type { Column } from '../orm/schema/column.js';
import type { RelationQuery } from '../plan/model/plan.js';
import { hasScopeOrFilter } from './scope-to-sql.js';

/** Whether the parents' foreign keys are all that is wanted, and nothing could hide the target. */
export function isAnsweredByForeignKey(
  relationQuery: RelationQuery,
  columns: readonly Column[],
  entities: boolean,
): boolean {
  const [{ owning, to, toColumns, withDeleted }, ...rest] = relationQuery.joins;
  return (
    owning &&
    rest.length === 0 &&
    !hasScopeOrFilter(relationQuery) &&
    (!to.deleteDate || withDeleted === true) &&
    !entities &&
    columns.every((column) => column.exact && toColumns.includes(column))
  );
}
