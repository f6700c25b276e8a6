import { notFound } from '../errors.js';
import { failureOf } from '../orm/database-error.js';
import { RowSet } from '../orm/entities/row-set.js';
import type { Column } from '../orm/schema/column.js';
import { allOf, isFindable, type Condition } from '../orm/sql/conditions.js';
import { entityOrder, type OrderTerm } from '../orm/sql/order-by.js';
import { countWhere, selectWhere } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import type { Plan } from '../plan/model/plan.js';
import { scopesToCondition } from './scope-to-sql.js';

/** Which of the rows in a DTO's scope to find. */
export interface Search {
  readonly where: Condition;
  readonly order?: readonly OrderTerm[];
  readonly page?: { limit: number; offset: number };
  /** The query parameter that each value in `where` came from, should the database refuse it. */
  readonly parameterNames?: ReadonlyMap<unknown, string>;
  /** With `false`, a page sends no count, and its `count` is NaN. */
  readonly count?: boolean;
  readonly lock?: boolean;
  readonly columns?: readonly Column[];
}

/** The rows that a user may see through a DTO, and that meet a condition. */
async function inScope(call: Call, plan: Plan, where: Condition): Promise<Condition> {
  const table = plan.table!;
  return allOf([
    isFindable(table),
    where,
    await scopesToCondition(table, [plan.hooks.scope], call.context),
  ]);
}

/** Finds entities within a DTO's scope. */
export async function findRows(call: Call, plan: Plan, search: Search): Promise<RowSet> {
  const table = plan.table!;
  const session = call.session!;
  const { columns = table.selected } = search;
  // Rows are locked in the order of their keys, so that two writes cannot wait for each other.
  const order = search.lock || search.order?.length ? search.order : entityOrder(table);
  const condition = await inScope(call, plan, search.where);
  const records = await selectWhere(session, table, condition, { ...search, columns, order });
  return RowSet.hydrated(session, table, columns, records);
}

/** Finds one entity within a DTO's scope, or throws a 404. */
export async function findOne(call: Call, plan: Plan, where: Condition): Promise<RowSet> {
  const found = await findRows(call, plan, { where, page: { limit: 1, offset: 0 } }).catch(
    (error: unknown) => {
      // A key that the database cannot even compare names no row.
      const kind = failureOf(plan.table!.schema, error)?.kind;
      throw kind === 'invalid' || kind === 'out_of_range' ? notFound() : error;
    },
  );
  if (found.length === 0) throw notFound();
  return found;
}

/** Counts rows within a DTO's scope. */
export async function countRows(call: Call, plan: Plan, where: Condition): Promise<number> {
  return countWhere(call.session!, plan.table!, await inScope(call, plan, where));
}
