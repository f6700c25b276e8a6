import { randomBytes } from 'node:crypto';
import type { Condition } from '../../db/sql/conditions.js';
import type { Operation } from '../../plan/operation.js';
import type { AnyObject } from '../../values/objects.js';
import { parseWhere, withQueryErrors } from './list-query.js';
import { ListRequest } from './list-request.js';
import { parseOrdering } from './ordering.js';
import { findCursorPage } from './paging/cursor-page.js';

/** The rows that one statement of a stream reads. */
export const BATCH_SIZE = 500;

/**
 * Every row that a list's query matches, in its order, a batch at a time. Each batch starts where
 * the last one ended, as a cursor's page does, so no connection is held in between. `reopen` gives
 * the call for each batch after the first.
 */
export async function* batchesOf(
  first: ListRequest,
  own: Condition,
  reopen: () => Promise<Operation>,
): AsyncGenerator<AnyObject[]> {
  const where = await parseWhere(first, own);
  const ordering = await parseOrdering(first);
  first.issues.throwIfAny();
  // These cursors never leave the process.
  const key = randomBytes(32);
  const query = {
    where,
    ordering,
    limit: BATCH_SIZE,
    sendsCount: false,

    secret: { keyFor: () => key },
    urlOf: (token: string) => token,
  };
  let request = first;
  let token: string | undefined;
  for (;;) {
    const page = await withQueryErrors(request, () => findCursorPage(request, { ...query, token }));
    if (page.results.length > 0) yield page.results;
    if (page.next === null) return;
    token = page.next;
    request = new ListRequest(await reopen(), first.options, first.paging, first.query);
  }
}
