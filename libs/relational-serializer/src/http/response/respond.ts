import { Stream } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { logError, SerializerConfigError, SerializerValidationException } from '../../errors.js';
import { isCommitted } from '../../operation/write.js';
import type { Fetched } from '../../read/fetched.js';
import { FoundPage } from '../../read/list/page.js';
import type { Awaitable } from '../../values/awaitable.js';
import { toJson } from '../../values/format.js';
import { isCollection, isObject } from '../../values/objects.js';
import { mayStreamRows, sendStream } from '../export/returned-stream.js';
import { isReadMethod, type RouteRequest } from '../route-request.js';
import { assertIsRow } from './assert-row.js';
import { type EnvelopeOptions, listEnvelope, wrapList, wrapRow } from './envelope.js';
import { FoundRows, show, showKnown } from './show-rows.js';

/** Makes the body of a response from a handler's result. */
export function respond(request: RouteRequest, returned: unknown): Awaitable<unknown> {
  const result = isCollection(returned) ? [...returned] : returned;
  const own = request.ownResponses?.get(result);
  const isStream = mayStreamRows(result);
  const rows = result instanceof FoundRows ? result.rows : result;
  const isList = own || isStream || Array.isArray(rows) || rows instanceof FoundPage;
  if (isList && request.beforeListResponse.some((check) => check())) return undefined;
  if (own) return own();
  if (isStream) return sendStream(request, result);
  return respondWithRows(
    request,
    rows,
    result instanceof FoundRows || result instanceof FoundPage ? result.fetched : undefined,
  );
}

async function respondWithRows(
  routeRequest: RouteRequest,
  result: unknown,
  fetched?: Fetched,
): Promise<unknown> {
  const { route, request, response, created, responders, destroyed } = routeRequest;
  if (destroyed !== undefined && (result === undefined || response.statusCode === 204)) {
    response.status(200);
    return destroyed;
  }
  if (response.statusCode === 204 || result === undefined || result === response || isRaw(result))
    return result;
  if (created && request.method === 'PUT' && response.statusCode === 200) response.status(201);
  const { key } = route.options;
  const holdsRows =
    key !== undefined && isObject(result) && key in result && !(result instanceof FoundPage);
  const rows = holdsRows ? result[key] : result;
  if (!fetched && !(rows instanceof FoundPage)) assertIsRow(routeRequest, rows);

  const { countHeader } = route.convention;
  const count = rows instanceof FoundPage ? rows.count : Array.isArray(rows) ? rows.length : NaN;
  if (countHeader && !Number.isNaN(count)) routeRequest.expose(countHeader, String(count));

  const bodyWith = (shower: Shower): Promise<unknown> => {
    const shown = (some: unknown): Promise<unknown> => shower(routeRequest, some);
    if (!holdsRows) return wrap(shown, rows, route.envelope, route.pageEnvelope);
    const others = toJson({ ...result, [key]: null }, `The envelope of ${route.dto.name}`);
    const ofPage = listEnvelope(undefined, route.paging.style);
    return wrap(shown, rows, undefined, ofPage).then((body) => ({
      ...(others as object),
      [key]: body,
    }));
  };
  const row = isObject(rows) && !(rows instanceof FoundPage) ? rows : undefined;
  const whole = (): Promise<unknown> =>
    bodyWith((_, some) => show(routeRequest, some, { fetched }));
  try {
    if (!row) return await whole();
    return await responders.reduce<typeof whole>((next, one) => () => one(row, next), whole)();
  } catch (error) {
    const first: unknown = Array.isArray(rows) ? rows[0] : rows;
    // A GET, such as an `@Sse` handler, may return a row that another request has stored.
    const isStored =
      isCommitted(routeRequest.saved) || (!isReadMethod(request.method) && isCommitted(first));
    if (!isStored || isProgrammersMistake(error)) throw error;
    // An error would tell the client to send its write again.
    logError('A write is stored, but its response could not be read', error);
    const body = await bodyWith(showKnown);
    for (const responder of row ? responders : [])
      await responder(row!, async () => body).catch(() => undefined);
    return body;
  }
}

/** Turns a row, or a list of rows, into JSON. */
type Shower = (routeRequest: RouteRequest, rows: unknown) => Promise<unknown>;

/** Shows a row, a list or a page inside an envelope. */
function wrap(
  toJsonRows: (rows: unknown) => Promise<unknown>,
  rows: unknown,
  envelope: EnvelopeOptions | undefined,
  ofPage: EnvelopeOptions,
): Promise<unknown> {
  if (rows instanceof FoundPage)
    return toJsonRows(rows.results).then((shown) => wrapList(ofPage, shown, rows));
  if (!envelope) return toJsonRows(rows);
  return toJsonRows(rows).then((shown) => {
    if (shown === undefined) return shown;
    if (!Array.isArray(shown)) return wrapRow(envelope, shown);
    return wrapList(envelope, shown, { count: shown.length, next: null, previous: null });
  });
}

/** A wrong DTO, or output that `checkOutput` refuses, is there to be noticed. */
function isProgrammersMistake(error: unknown): boolean {
  return (
    error instanceof SerializerConfigError ||
    (error instanceof Error && error.cause instanceof SerializerValidationException)
  );
}

function isRaw(result: unknown): boolean {
  return (
    result instanceof StreamableFile ||
    result instanceof Stream ||
    result instanceof Response ||
    ArrayBuffer.isView(result)
  );
}
