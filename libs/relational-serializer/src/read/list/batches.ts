import type { Condition } from '../../db/sql/conditions.js';
import { boundsOf } from '../../plan/model/limits.js';
import type { Operation } from '../../plan/operation.js';
import { extend } from '../../values/objects.js';
import type { ResponseView } from '../fetched.js';
import type { ResponseLimits } from '../load.js';
import { responseBytes, ResponseTooLarge } from '../object-count.js';
import { parseWhere, withQueryErrors } from './list-query.js';
import type { ListRequest } from './list-request.js';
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

/** The most bytes that a batch fetches, and again that it shows. */
const MAX_BYTES = 4_000_000;
/** Few sizes make few statements to prepare. */
const SIZES = [BATCH_SIZE, 250, 125, 64, 32, 16, 8, 4, 2, 1];
/** Nothing is known of the first rows, and a few light ones say little about the rest. */
const [FIRST_SIZE, MAX_GROWTH] = [16, 8];

/** How a stream gets its operations, and what it fetches of their response. */
export interface BatchSource<Large> {
  /** Reads one row that is too large for a batch, and gives what stands for it. */
  readonly whenLarge: (read: () => Promise<FoundPage>) => Promise<Large>;
  /** Gives the operation for each batch after the first. */
  readonly reopen: () => Promise<Operation>;
  readonly responseOf: (operation: Operation) => ResponseView | undefined;
}

/**
 * Every row that a list's query matches, in its order, a batch at a time. Each batch starts where the
 * last one ended, as a cursor's page does, so no connection is held in between. It is sized by what
 * the last one fetched, and is read while that one is sent.
 */
export async function* batchesOf<Large>(
  first: ListRequest,
  own: Condition,
  { reopen, responseOf, whenLarge }: BatchSource<Large>,
): AsyncGenerator<FoundPage | { large: Large }> {
  const where = await parseWhere(first, own);
  const ordering = await parseOrdering(first);
  first.issues.throwIfAny();

  let [limit, bytes] = [FIRST_SIZE, 0];
  const read = async (
    cursor?: Cursor,
  ): Promise<{ page: FoundPage | { large: Large }; next?: Cursor }> => {
    const opened = cursor ? await reopen() : first.operation;
    const { limits } = opened.settings;
    const find = (maxBytes: number): ReturnType<typeof findPastCursor> => {
      const operation = forBatch(opened, maxBytes, (weight) => (bytes += weight));
      const query = { where, ordering, limit, sendsCount: false, response: responseOf(operation) };
      return withQueryErrors(first, () => findPastCursor(operation, query, cursor));
    };
    try {
      return await find(limitsOfBatch(limits).storedBytes);
    } catch (error) {
      if (!(error instanceof ResponseTooLarge)) throw error;
    }
    if (limit > 1) {
      limit = sizeWithin(limit / MAX_GROWTH);
      return read(cursor);
    }
    let next: Cursor | undefined;
    const large = await whenLarge(async () => {
      // A batch of one is selected with the row after it.
      const found = await find(2 * limits.storedBytes).catch((error: unknown) => {
        throw error instanceof ResponseTooLarge
          ? boundsOf(opened.context, limits).bytes!.exceeded()
          : error;
      });
      next = found.next;
      return found.page;
    });
    return { page: { large }, next };
  };
  let next: ReturnType<typeof read> | undefined = read();
  try {
    while (next) {
      const { page, next: cursor }: Awaited<ReturnType<typeof read>> = await next;
      const fitting = limit * Math.min(BATCH_BYTES / bytes, MAX_GROWTH);
      [limit, bytes] = [sizeWithin(fitting), 0];
      // Nothing is read ahead of a large row, since the next is likely to be large too.
      if ('large' in page) yield page;
      next = cursor && read(cursor);
      next?.catch(() => undefined);
      if ('results' in page && page.results.length > 0) yield page;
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
function forBatch(
  operation: Operation,
  maxBytes: number,
  onBytes: (bytes: number) => void,
): Operation {
  const { session, settings } = operation;

  const responseObjects = Math.min(settings.limits.responseObjects, 2 * BATCH_OBJECTS);
  return extend(operation, {
    session: session!.with({ bytes: responseBytes(maxBytes), onBytes }),
    settings: extend(settings, { limits: extend(settings.limits, { responseObjects }) }),
  });
}
