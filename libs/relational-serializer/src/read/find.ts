import { failureOf } from '../db/database-error.js';
import type { Cells } from '../db/dialects/combiner.js';
import { RowSet } from '../db/entities/row-set.js';
import type { Column } from '../db/schema/column.js';
import { allOfFlight } from '../db/session.js';
import { allOf, type Condition, isFindable, isInTrash } from '../db/sql/conditions.js';
import { entityOrder, firstRowOrder, type OrderTerm } from '../db/sql/order-by.js';
import { countWhere, selectWhere } from '../db/statements/select.js';
import { notFound } from '../errors.js';
import type { Plan } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import { andThen, type Awaitable } from '../values/awaitable.js';
import { memoField } from '../values/memo.js';
import { extend } from '../values/objects.js';
import { Batch } from './fetch/batch.js';
import { type FetchNode, fetchTreeOf } from './fetch/fetch-tree.js';
import { canCombine, firstShareOf, MAX_TOP_ROWS } from './fetch/split.js';
import { fetchTogether } from './fetch/together.js';
import type { Fetched, ResponseView } from './fetched.js';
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
  /** Asks for more, in the round trip of the locking select and behind it. It is given the condition of that select. */
  readonly behindLock?: (condition: Condition) => Promise<unknown>;
  /** Whether to look among the soft-deleted rows. The default is the call's. */
  readonly inTrash?: boolean;
  readonly columns?: readonly Column[];
  /** The response, which the same statement then fetches. */
  readonly response?: ResponseView;
  /** Whether no index can tell which rows meet `where`, as for a search. */
  readonly scansAll?: boolean;
  /** Where a cursor's page starts. The count leaves it out. */
  readonly past?: Condition;
  /** Expressions on `ROOT_ALIAS` that each record gets besides. */
  readonly cells?: Cells;
}

/** The rows that a search has found. */
export interface Found {
  readonly rows: RowSet;
  readonly count: number;
  readonly fetched?: Fetched;
}

/** The rows that a user may see through a DTO, and that meet a condition. */
export function inScope(
  operation: Operation,
  plan: Plan,
  where: Condition,
  inTrash = operation.inTrash,
): Awaitable<Condition> {
  const table = plan.table!;
  return andThen(scopesToCondition(table, [plan.hooks.scope], operation.context), (scope) =>
    allOf([inTrash ? isInTrash(table) : isFindable(table), where, scope]),
  );
}

/** Finds entities within a DTO's scope. */
export async function findRows(operation: Operation, plan: Plan, search: Search): Promise<RowSet> {
  return (await findAndCount(operation, plan, extend(search, { count: false }))).rows;
}

/**
 * Finds entities within a DTO's scope, and counts all that match. Where it can, one statement does
 * both, and fetches what the request's response shows of them.
 */
export async function findAndCount(
  operation: Operation,
  plan: Plan,
  search: Search,
): Promise<Found> {
  const table = plan.table!;
  const session = operation.session!;
  const { page, lock, cells, past } = search;
  // Rows are locked in the order of their keys, so that two writes cannot wait for each other.
  const order = (lock || search.order?.length ? search.order : entityOrder(table)) ?? [];
  const visible = await inScope(operation, plan, search.where, search.inTrash);
  // A list has to search its scope. For one row, or in a write, the scope is only a test.
  const isList = page !== undefined && (page.limit > 1 || search.count !== false);
  const all: Condition = (alias) => visible(alias, isList);
  const condition = past ? allOf([all, past]) : all;
  const counted = search.count === false ? undefined : all;
  const response = page && !lock && table.primary.length > 0 ? search.response : undefined;
  const node = response && fetchTreeOf(response.view, response.guardNeeds);
  // Making entities is most of what a read would cost, so rows that only the response sees stay records.
  const recordColumns =
    node && !node.hasEntities && !response.asEntities ? shownColumns(node) : undefined;
  const columns = search.columns ?? recordColumns ?? table.selected;
  const foundIn = (batch: Batch, count: number): Awaitable<Found> => {
    const { records } = batch;
    const fetched = node && {
      operation: response.operation,
      view: response.view,
      node,
      batch,
      bytes: session.bounds.bytes?.used,
      recordColumns,
    };
    if (recordColumns) return { rows: new RowSet(columns, records, undefined), count, fetched };
    return andThen(RowSet.hydrated(session, table, columns, records), (rows) => ({
      rows,
      count,
      fetched,
    }));
  };

  if (page && page.limit <= MAX_TOP_ROWS && !lock && canCombine(table)) {
    const top = {
      table,
      condition,
      rows: { order, ...page },
      columns,
      cells,
      counted,
      scansAll: search.scansAll && !past,
    };
    const share = node && firstShareOf(node);
    const batch = (counted || share) && (await fetchTogether(operation, top, share));
    if (batch) return foundIn(batch, counted ? batch.count! : NaN);
  }
  const selected = selectWhere(session, table, condition, {
    columns,
    order,
    page,
    // Writes take turns at this lock, so a row that cannot have it is no target.
    lock: lock && 'or-skip',
    cells,
  });
  if (search.behindLock) await allOfFlight([selected, search.behindLock(condition)]);
  return foundIn(
    new Batch(table, await selected),
    counted ? await countWhere(session, table, counted) : NaN,
  );
}

const topColumns = memoField<Column[]>();

/** What a response reads of its rows at the top, with what tells them apart. */
function shownColumns(node: FetchNode): Column[] {
  const { columns, discriminator } = node.table!;
  return topColumns(node, () =>
    columns.filter(
      (column) =>
        column.metadata.isPrimary || column === discriminator || node.columns.includes(column),
    ),
  );
}

/** Finds one row within a DTO's scope, or throws a 404. */
export async function findOne(
  operation: Operation,
  plan: Plan,
  where: Condition,
  response?: ResponseView,
): Promise<Found> {
  const order = operation.inTrash ? firstRowOrder(plan.table!, true) : undefined;
  const search = { where, order, page: { limit: 1, offset: 0 }, count: false, response };
  let found: Found;
  try {
    found = await findAndCount(operation, plan, search);
  } catch (error) {
    // A key that the database cannot even compare names no row.
    const kind = failureOf(plan.table!.schema, error)?.kind;
    throw kind === 'invalid' || kind === 'out_of_range' ? notFound() : error;
  }
  if (found.rows.length === 0) throw notFound();
  return found;
}
