import { notFound } from '../errors.js';
import { failureOf } from '../orm/database-error.js';
import type { Cells } from '../orm/dialects/combiner.js';
import { RowSet } from '../orm/entities/row-set.js';
import type { Column } from '../orm/schema/column.js';
import type { Table } from '../orm/schema/table.js';
import { allOf, isFindable, isInTrash, type Condition } from '../orm/sql/conditions.js';
import { entityOrder, type OrderTerm } from '../orm/sql/order-by.js';
import { countWhere, selectWhere } from '../orm/statements/select.js';
import type { Call } from '../plan/model/call.js';
import type { Plan } from '../plan/model/plan.js';
import { extend, type AnyObject } from '../values/objects.js';
import { Batch } from './fetch/batch.js';
import type { FetchNode } from './fetch/fetch-tree.js';
import { canCombine, MAX_TOP_ROWS, split, ungated } from './fetch/split.js';
import { fetchTogether } from './fetch/together.js';
import type { ReadingCall } from './reader.js';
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
  /** Whether to look among the soft-deleted rows. The default is the call's. */
  readonly inTrash?: boolean;
  readonly columns?: readonly Column[];
  /** Whether none of the app's code sees the rows before the response does, so its columns will do. */
  readonly isOnlyShown?: boolean;
  /** Where a cursor's page starts. The count leaves it out. */
  readonly past?: Condition;
  /** Expressions on `ROOT_ALIAS` that each record gets besides. */
  readonly cells?: Cells;
}

/** The rows that a user may see through a DTO, and that meet a condition. */
export async function inScope(
  call: Call,
  plan: Plan,
  where: Condition,
  inTrash = call.inTrash,
): Promise<Condition> {
  const table = plan.table!;
  return allOf([
    inTrash ? isInTrash(table) : isFindable(table),
    where,
    await scopesToCondition(table, [plan.hooks.scope], call.context),
  ]);
}

/** Finds entities within a DTO's scope. */
export async function findRows(call: Call, plan: Plan, search: Search): Promise<RowSet> {
  return (await findAndCount(call, plan, extend(search, { count: false }))).rows;
}

/**
 * Finds entities within a DTO's scope, and counts all that match. Where it can, one statement does
 * both, and fetches what the request's response shows of them.
 */
export async function findAndCount(
  call: ReadingCall,
  plan: Plan,
  search: Search,
): Promise<{ rows: RowSet; count: number }> {
  const table = plan.table!;
  const session = call.session!;
  const { page, lock, cells, past } = search;
  // Rows are locked in the order of their keys, so that two writes cannot wait for each other.
  const order = (lock || search.order?.length ? search.order : entityOrder(table)) ?? [];
  const visible = await inScope(call, plan, search.where, search.inTrash);
  // A list has to search its scope. For one row, or in a write, the scope is only a test.
  const isList = page !== undefined && (page.limit > 1 || search.count !== false);
  const all: Condition = (alias) => visible(alias, isList);
  const condition = past ? allOf([all, past]) : all;
  const counted = search.count === false ? undefined : all;
  const ahead = page && !lock ? call.reader?.ahead(call, table, 'find') : undefined;
  const shown = search.isOnlyShown && ahead ? shownColumns(table, ahead.node) : undefined;
  const columns = search.columns ?? shown ?? table.selected;
  const rowsOf = async (records: readonly AnyObject[]): Promise<RowSet> => {
    const rows = await RowSet.hydrated(session, table, columns, records);
    if (shown) clearInitialValues(table, rows);
    return rows;
  };
  if (page && page.limit <= MAX_TOP_ROWS && !lock && canCombine(table)) {
    const top = { table, condition, rows: { order, ...page }, columns, cells, counted };
    const [share] = ahead ? split(ahead.node, ungated(ahead.node)) : [];
    const batch = (counted || share) && (await fetchTogether(call, top, share));
    if (batch) {
      if (ahead) call.reader!.hold(call, ahead, batch);
      return { rows: await rowsOf(batch.records), count: counted ? batch.count! : NaN };
    }
  }
  const records = await selectWhere(session, table, condition, {
    columns,
    order,
    page,
    // Writes take turns at this lock, so a row that cannot have it is no target.
    lock: lock && 'or-skip',
    cells,
  });
  if (ahead && table.primary.length > 0) call.reader!.hold(call, ahead, new Batch(table, records));
  const rows = await rowsOf(records);
  return { rows, count: counted ? await countWhere(session, table, counted) : NaN };
}

/** What a response reads of its rows at the top, with what makes entities of them. */
function shownColumns(table: Table, { columns: read }: FetchNode): Column[] {
  return table.columns.filter(
    (column) =>
      column.metadata.isPrimary || column === table.discriminator || read.includes(column),
  );
}

/** Clears what a class gave the columns that were not selected, or it would pass for stored values. */
function clearInitialValues(table: Table, { columns, entities }: RowSet): void {
  for (const column of table.columns) {
    if (column.virtual || columns.includes(column)) continue;
    for (const entity of entities!)
      if (column.read(entity) !== undefined) column.write(entity, undefined);
  }
}

/** Finds one entity within a DTO's scope, or throws a 404. */
export async function findOne(
  call: ReadingCall,
  plan: Plan,
  where: Condition,
  isOnlyShown = false,
): Promise<RowSet> {
  const search = { where, page: { limit: 1, offset: 0 }, count: false, isOnlyShown };
  const { rows } = await findAndCount(call, plan, search).catch((error: unknown) => {
    // A key that the database cannot even compare names no row.
    const kind = failureOf(plan.table!.schema, error)?.kind;
    throw kind === 'invalid' || kind === 'out_of_range' ? notFound() : error;
  });
  if (rows.length === 0) throw notFound();
  return rows;
}
