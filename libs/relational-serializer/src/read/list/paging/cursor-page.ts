import type { Table } from '../../../db/schema/table.js';
import type { Condition } from '../../../db/sql/conditions.js';
import { ROOT_ALIAS } from '../../../db/sql/fragment.js';
import { entityOrder } from '../../../db/sql/order-by.js';
import { validationError } from '../../../errors.js';
import type { Operation } from '../../../plan/operation.js';
import { type AnyObject, flatMap } from '../../../values/objects.js';
import type { ResponseView } from '../../fetched.js';
import { findAndCount } from '../../find.js';
import type { ListRequest } from '../list-request.js';
import type { Ordering } from '../ordering.js';
import { FoundPage } from '../page.js';
import { showsColumn } from '../paths/visible-path.js';
import { type Cursor, openCursor, sealCursor } from './cursor-token.js';
import { isPast, type SortKey, sortKeysOf } from './sort-key.js';

/** Gives the key for cursors or tags. One that guards hidden values is never a public one. */
export interface KeySource {
  keyFor(purpose: string, guardsHiddenValues: boolean): Buffer;
}

/** The page that a cursor asks for. */
export interface CursorQuery {
  readonly where: Condition;
  readonly ordering: Ordering;
  readonly limit: number;
  /** The cursor as the client sent it. The first page has none. */
  readonly token?: string;
  readonly sendsCount: boolean;
  readonly response?: ResponseView;
  readonly secret: KeySource;
  /** The URL of the page at another cursor. */
  readonly urlOf: (token: string) => string;
}

/** Finds the page that a client's cursor names, with links to those beside it. */
export async function findCursorPage(request: ListRequest, query: CursorQuery): Promise<FoundPage> {
  const { operation } = request;
  const { ordering, token } = query;
  const table = operation.boundDto.table!;
  const keys = cursorKeysOf(table, ordering);
  const isVisible =
    ordering.isVisible &&
    keys.slice(ordering.terms.length).every(({ term }) => showsColumn(operation, term.column!));
  const key = query.secret.keyFor('cursor', !isVisible);
  const orderingName = JSON.stringify([table.label, ordering.keys]);
  const cursor = token === undefined ? undefined : openCursor(token, orderingName, key);
  if (token !== undefined && cursor?.values.length !== keys.length) {
    const message = 'is not a cursor of this list in this order';
    throw validationError([request.paging.params.cursor], 'invalid', message);
  }
  const { page, next, previous } = await findPastCursor(operation, query, cursor);
  if (next) page.next = query.urlOf(sealCursor(next, orderingName, key));
  if (previous) page.previous = query.urlOf(sealCursor(previous, orderingName, key));
  return page;
}

/** Finds the page after or before a cursor, by its values rather than by skipping rows. */
export async function findPastCursor(
  operation: Operation,
  query: Omit<CursorQuery, 'token' | 'secret' | 'urlOf'>,
  cursor: Cursor | undefined,
): Promise<{ page: FoundPage; next?: Cursor; previous?: Cursor }> {
  const { ordering, limit } = query;
  const plan = operation.boundDto.plan([operation.context.action]);
  const keys = cursorKeysOf(plan.table!, ordering);
  const isBackward = cursor?.isBackward ?? false;
  const walked = isBackward ? keys.map((one) => one.reversed()) : keys;
  // The sort values are selected with the rows, so that no write can come between the two.
  const { rows, count, fetched } = await findAndCount(operation, plan, {
    where: query.where,
    past: cursor && isPast(walked, cursor),
    order: walked.map(({ term }) => term),
    // One row too many says whether the list goes on.
    page: { limit: limit + 1, offset: 0 },
    cells: Object.fromEntries(flatMap(keys, (one) => one.cells(ROOT_ALIAS))),
    count: query.sendsCount,
    response: query.response,
  });
  const onPage = <Item>(found: readonly Item[]): Item[] =>
    isBackward ? found.slice(0, limit).reverse() : found.slice(0, limit);
  const records = onPage(rows.records!);
  // A page whose rows have all gone leads back from the place that it was asked for.
  const cursorFrom = (record: AnyObject | undefined, backward: boolean): Cursor => ({
    values: record ? keys.map((one) => one.read(record)) : cursor!.values,
    isInclusive: !record && !cursor!.isInclusive,
    isBackward: backward,
  });
  const goesOn = rows.length > limit;
  return {
    page: new FoundPage(count, rows.entities ? onPage(rows.entities) : records, fetched),
    next: isBackward || goesOn ? cursorFrom(records.at(-1), false) : undefined,
    previous: (isBackward ? goesOn : cursor) ? cursorFrom(records[0], true) : undefined,
  };
}

function cursorKeysOf(table: Table, { terms }: Ordering): SortKey[] {
  return sortKeysOf(table, terms.length > 0 ? terms : entityOrder(table));
}
