import type { Condition } from '../../db/sql/conditions.js';
import { boundsOf } from '../../plan/model/limits.js';
import type { Operation } from '../../plan/operation.js';
import { extend } from '../../values/objects.js';
import type { ResponseView } from '../fetched.js';
import type { ResponseLimits } from '../load.js';
import { responseBytes, ResponseTooLarge } from '../object-count.js';
import { parseWhere, withQueryErrors } from './list-query.js';
import { ListRequest } from './list-request.js';
import { parseOrdering } from './ordering.js';
import type { FoundPage } from './page.js';
import { findPastCursor } from './paging/cursor-page.js';
import type { Cursor } from './paging/cursor-token.js';

/** The most rows that one statement of a stream reads. */
export const BATCH_SIZE = 500;
/** The most objects that are shown at once, unless one row has more. */
export const BATCH_OBJECTS = 5000;

/** About how many bytes a batch may fetch. */
const BATCH_BYTES = 1_500_000;

/** The most bytes that a batch of several rows fetches, and again that it shows. */
const MAX_BYTES = 4_000_000;
/** Few sizes make few statements to prepare. */
const SIZES = [BATCH_SIZE, 250, 125, 64, 32, 16, 8, 4, 2, 1];
/** Nothing is known of the first rows, and a few light ones say little about the rest. */
const [FIRST_SIZE, MAX_GROWTH] = [16, 8];

/** How a stream gets its operations, and what it fetches of their response. */
export interface BatchSource {
  /** Gives the operation for each batch after the first. */
  readonly reopen: () => Promise<Operation>;
  readonly responseOf: (operation: Operation) => ResponseView | undefined;
}

/**
 * Every row that a list's query matches, in its order, a batch at a time. Each batch starts where the
 * last one ended, as a cursor's page does, so no connection is held in between. It is sized by what
 * the last one fetched, and is read while that one is sent.
 */
export async function* batchesOf(
  first: ListRequest,
  own: Condition,
  { reopen, responseOf }: BatchSource,
): AsyncGenerator<FoundPage> {
  const where = await parseWhere(first, own);
  const ordering = await parseOrdering(first);
  first.issues.throwIfAny();

  let [limit, bytes] = [FIRST_SIZE, 0];
  const read = async (cursor?: Cursor): ReturnType<typeof findPastCursor> => {
    const opened = cursor ? await reopen() : first.operation;
    const operation = forBatch(opened, limit, (weight) => (bytes += weight));
    const query = { where, ordering, limit, sendsCount: false, response: responseOf(operation) };
    try {
      return await withQueryErrors(first, () => findPastCursor(operation, query, cursor));
    } catch (error) {
      if (!(error instanceof ResponseTooLarge)) throw error;
      if (limit === 1) throw boundsOf(opened.context, opened.settings.limits).bytes!.exceeded();
      limit = sizeWithin(limit / MAX_GROWTH);
      return read(cursor);
    }
  };
  let next: ReturnType<typeof read> | undefined = read();
  try {
    while (next) {
      const { page, next: cursor }: Awaited<ReturnType<typeof read>> = await next;
      const fitting = limit * Math.min(BATCH_BYTES / bytes, MAX_GROWTH);
      [limit, bytes] = [sizeWithin(fitting), 0];
      next = cursor && read(cursor);
      next?.catch(() => undefined);
      if (page.results.length > 0) yield page;
    }
  } finally {
    await next?.catch(() => undefined);
  }
}

function sizeWithin(rows: number): number {
  return SIZES.find((size) => size <= rows) ?? 1;
}

/** The limits on showing several rows of a stream at once. */
export function limitsOfBatch(limits: ResponseLimits): ResponseLimits {
  return {
    responseObjects: Math.min(limits.responseObjects, BATCH_OBJECTS),
    storedRows: Math.min(limits.storedRows, BATCH_OBJECTS),
    storedBytes: Math.min(limits.storedBytes, MAX_BYTES),
  };
}

/** An operation that reports the weight of what it selects, and holds less at once. */
function forBatch(operation: Operation, rows: number, onBytes: (bytes: number) => void): Operation {
  const { session, settings } = operation;
  // A batch of one is selected with the row after it.
  const maxBytes =
    rows > 1 ? limitsOfBatch(settings.limits).storedBytes : 2 * settings.limits.storedBytes;
  const responseObjects = Math.min(settings.limits.responseObjects, 2 * BATCH_OBJECTS);
  return extend(operation, {
    session: session!.with({ bytes: responseBytes(maxBytes), onBytes }),
    settings: extend(settings, { limits: extend(settings.limits, { responseObjects }) }),
  });
}
