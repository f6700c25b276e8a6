import type { Condition } from '../../db/sql/conditions.js';
import { SerializerConfigError, SerializerValidationException } from '../../errors.js';
import type { Operation } from '../../plan/operation.js';
import type { Fetched, ResponseView } from '../../read/fetched.js';
import { batchesOf, limitsOfBatch } from '../../read/list/batches.js';
import type { ListRequest } from '../../read/list/list-request.js';
import { rememberOrigin } from '../../read/row-origin.js';
import type { AnyObject } from '../../values/objects.js';
import { extend } from '../../values/objects.js';
import { show } from '../response/show-rows.js';
import type { RouteRequest } from '../route-request.js';

/** A list's query, with the handler's own condition. */
export interface OpenList {
  readonly request: ListRequest;
  readonly where: Condition;
}

/** Every row of a list as the request shows it, a batch at a time. */
export async function* shownBatches(
  routeRequest: RouteRequest,
  open: () => Promise<OpenList>,
  /** Whether the app's code gets the rows, and may return them. */
  isForApp: boolean,
): AsyncGenerator<AnyObject[]> {
  const { request, where } = await open();
  const table = request.operation.boundDto.table!;
  if (table.primary.length === 0) {
    const cause = 'its rows have no key, so a stream cannot tell where it left off';
    throw new SerializerConfigError(routeRequest.route.dto.name, cause, 'Use `rows.page()`');
  }
  const streamed = (routeRequest.streamed ??= { table, rows: new WeakSet() });
  // The `manager` option is asked for each batch, and may by then give another database.
  const { dataSource } = table.schema;
  const reopen = (): Promise<Operation> =>
    routeRequest.runtime.open(routeRequest.route.dto, routeRequest.call, 'list', dataSource);
  const responseOf = (operation: Operation): ResponseView | undefined =>
    routeRequest.responseView(operation);
  for await (const { results, fetched } of batchesOf(request, where, { reopen, responseOf })) {
    if (!fetched) rememberOrigin(results, { dataSource });
    for (const row of fetched ? [] : results) routeRequest.checked.add(row);
    // The batch has kept to a budget of its own.
    const held = fetched && extend(fetched, { bytes: 0 });
    for await (const shown of showInParts(routeRequest, results, held)) {
      for (const row of isForApp ? shown : []) streamed.rows.add(row);
      yield shown;
    }
  }
}

/** A batch whose rows hold too much is shown in halves, so that only one such row is refused. */
export async function* showInParts(
  routeRequest: RouteRequest,
  rows: AnyObject[],
  fetched?: Fetched,
): AsyncGenerator<AnyObject[]> {
  const { limits: whole } = routeRequest.runtime.settings;
  const limits = rows.length > 1 ? limitsOfBatch(whole) : whole;
  const shown = await show(routeRequest, rows, { isRead: true, fetched, limits }).catch(
    (error: unknown) => {
      const isTooLarge =
        error instanceof SerializerValidationException && error.issues[0].code === 'limit_exceeded';
      if (!isTooLarge || rows.length === 1) throw error;
    },
  );
  if (shown) return yield shown as AnyObject[];
  yield* showInParts(routeRequest, rows.slice(0, rows.length >> 1), fetched);
  yield* showInParts(routeRequest, rows.slice(rows.length >> 1), fetched);
}
