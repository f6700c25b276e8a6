import type { Condition } from '../../db/sql/conditions.js';
import { SerializerConfigError, SerializerValidationException } from '../../errors.js';
import type { Operation } from '../../plan/operation.js';
import type { Fetched, ResponseView } from '../../read/fetched.js';
import { batchesOf, limitsOfBatch } from '../../read/list/batches.js';
import type { ListRequest } from '../../read/list/list-request.js';
import type { FoundPage } from '../../read/list/page.js';
import type { ResponseLimits } from '../../read/load.js';
import { rememberOrigin } from '../../read/row-origin.js';
import { type AnyObject, extend } from '../../values/objects.js';
import { show } from '../response/show-rows.js';
import type { RouteRequest } from '../route-request.js';

/** A list's query, with the handler's own condition. */
export interface OpenList {
  readonly request: ListRequest;
  readonly where: Condition;
}

/** Gives what a stream holds in place of one row that is too large for a batch. */
export type WhenLarge<Large> = (show: () => Promise<AnyObject[]>) => Promise<Large>;

/** Holds a large row as it is shown, for the app's code. */
export const AS_SHOWN: WhenLarge<AnyObject[]> = (show) => show();

/** Every row of a list as the request shows it, a batch at a time. */
export async function* shownBatches<Large>(
  routeRequest: RouteRequest,
  open: () => Promise<OpenList>,
  whenLarge: WhenLarge<Large>,
): AsyncGenerator<AnyObject[] | Large> {
  const { request, where } = await open();
  const table = request.operation.boundDto.table!;
  if (table.primary.length === 0) {
    const cause = 'its rows have no key, so a stream cannot tell where it left off';
    throw new SerializerConfigError(routeRequest.route.dto.name, cause, 'Use `rows.page()`');
  }
  routeRequest.streamed ??= { table, rows: new WeakSet() };
  // The `manager` option is asked for each batch, and may by then give another database.
  const { dataSource } = table.schema;
  const reopen = async (): Promise<Operation> =>
    routeRequest.runtime.open(routeRequest.route.dto, routeRequest.call, 'list', dataSource);
  const responseOf = (operation: Operation): ResponseView | undefined =>
    routeRequest.responseView(operation);
  const prepareToShow = ({ results, fetched }: FoundPage): Fetched | undefined => {
    if (!fetched) rememberOrigin(results, { dataSource });
    for (const row of fetched ? [] : results) routeRequest.checked.add(row);
    // The batch has kept to a budget of its own.
    return fetched && extend(fetched, { bytes: 0 });
  };
  const batches = batchesOf(request, where, {
    reopen,
    responseOf,
    whenLarge: (read) =>
      whenLarge(async () => {
        const page = await read();
        return showWithin(routeRequest, page.results, prepareToShow(page));
      }),
  });
  for await (const page of batches) {
    if ('large' in page) yield page.large;
    else yield* showInParts(routeRequest, page.results, whenLarge, prepareToShow(page));
  }
}

async function showWithin(
  routeRequest: RouteRequest,
  rows: AnyObject[],
  fetched: Fetched | undefined,
  limits: ResponseLimits = routeRequest.runtime.settings.limits,
): Promise<AnyObject[]> {
  return (await show(routeRequest, rows, { isRead: true, fetched, limits })) as AnyObject[];
}

/** A batch whose rows hold too much is shown in halves, so that only one such row is refused. */
export async function* showInParts<Large>(
  routeRequest: RouteRequest,
  rows: AnyObject[],
  whenLarge: WhenLarge<Large>,
  fetched?: Fetched,
): AsyncGenerator<AnyObject[] | Large> {
  const limits = limitsOfBatch(routeRequest.runtime.settings.limits);
  const shown = await showWithin(routeRequest, rows, fetched, limits).catch((error: unknown) => {
    const isTooLarge =
      error instanceof SerializerValidationException && error.issues[0].code === 'limit_exceeded';
    if (!isTooLarge) throw error;
  });
  if (shown) return yield shown;
  if (rows.length === 1)
    return yield await whenLarge(() => showWithin(routeRequest, rows, fetched));
  yield* showInParts(routeRequest, rows.slice(0, rows.length >> 1), whenLarge, fetched);
  yield* showInParts(routeRequest, rows.slice(rows.length >> 1), whenLarge, fetched);
}
