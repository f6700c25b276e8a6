import { InternalServerErrorException, StreamableFile } from '@nestjs/common';
import { Stream } from 'node:stream';
import {
  logError,
  logFailure,
  SerializerConfigError,
  SerializerValidationException,
  validationError,
} from '../errors.js';
import { FoundPage } from '../list/page.js';
import { TooManyObjects } from '../load/object-count.js';
import type { CallOptions } from '../operation/call.js';
import { renderRows } from '../operation/show.js';
import { isCommitted } from '../operation/write.js';
import { readAccess } from '../plan/access/field-access.js';
import { toJson } from '../values/format.js';
import { extend, isObject } from '../values/objects.js';
import { assertIsRow } from './assert-row.js';
import { askedFor } from './client-fields.js';
import { listEnvelope, wrapList, wrapRow, type EnvelopeOptions } from './envelope.js';
import { isReadMethod, type RouteRequest } from './route-request.js';

/** Makes the body of a response from a handler's result that is no stream of rows. */
export async function respond(routeRequest: RouteRequest, result: unknown): Promise<unknown> {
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
  if (!(rows instanceof FoundPage)) assertIsRow(routeRequest, rows);

  const { countHeader } = route.convention;
  const count = rows instanceof FoundPage ? rows.count : Array.isArray(rows) ? rows.length : NaN;
  if (countHeader && !Number.isNaN(count)) routeRequest.expose(countHeader, String(count));

  const bodyWith = async (shower: Shower): Promise<unknown> => {
    const shown = (some: unknown): Promise<unknown> => shower(routeRequest, some);
    if (!holdsRows) return wrap(shown, rows, route.envelope, route.pageEnvelope);
    const others = toJson({ ...result, [key]: null }, `The envelope of ${route.dto.name}`);
    const ofPage = listEnvelope(undefined, route.paging.style);
    return { ...(others as object), [key]: await wrap(shown, rows, undefined, ofPage) };
  };
  const row = isObject(rows) && !(rows instanceof FoundPage) ? rows : undefined;
  const whole = (): Promise<unknown> => bodyWith(show);
  try {
    if (!row) return await whole();
    return await responders.reduce<typeof whole>((next, one) => () => one(row, next), whole)();
  } catch (error) {
    const isStored = [routeRequest.saved, Array.isArray(rows) ? rows[0] : rows].some(isCommitted);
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
async function wrap(
  toJsonRows: (rows: unknown) => Promise<unknown>,
  rows: unknown,
  envelope: EnvelopeOptions | undefined,
  ofPage: EnvelopeOptions,
): Promise<unknown> {
  if (rows instanceof FoundPage) return wrapList(ofPage, await toJsonRows(rows.results), rows);
  const shown = await toJsonRows(rows);
  if (!envelope || shown === undefined) return shown;
  if (!Array.isArray(shown)) return wrapRow(envelope, shown);
  return wrapList(envelope, shown, { count: shown.length, next: null, previous: null });
}

/** Shows rows as the request asks for them. `more` changes the call that they are shown under. */
export async function show(
  routeRequest: RouteRequest,
  rows: unknown,
  more?: CallOptions,
  isRead = isReadMethod(routeRequest.request.method),
): Promise<unknown> {
  const { runtime, route, call, checked, dataSource, showsAsUpdate } = routeRequest;
  const { useLoaded, checkOutput } = route.options;
  const { select, expand } = askedFor(routeRequest);
  const options = extend(call, { select, expand, useLoaded, checkOutput, showsAsUpdate, ...more });
  const { responseObjects: maxObjects } = runtime.settings.limits;
  const cause = `the response would hold more than ${maxObjects} objects`;
  // A write is stored by now, and an error would tell the client to send it again. It gets less.
  for (const omitLists of [false, true]) {
    try {
      const extras = { checked, dataSource, onBadOutput, maxObjects, omitLists };
      return await renderRows(runtime, route.dto, rows, options, extras);
    } catch (error) {
      if (!(error instanceof TooManyObjects)) throw error;
    }
    if (isRead) {
      const path = options.expand ? ['expand'] : [];
      throw validationError(path, 'limit_exceeded', `${cause}; ask for fewer rows or fields`, {
        max: maxObjects,
      });
    }
    routeRequest.expose(
      'Serializer-Omitted',
      `${omitLists ? 'all rows' : 'lists of related rows'}; ${cause}`,
    );
  }
  return undefined;
}

/** Shows the columns that written rows hold already, which takes no statement, or else nothing. */
async function showKnown(routeRequest: RouteRequest, rows: unknown): Promise<unknown> {
  const { runtime, route, call, checked, dataSource, showsAsUpdate } = routeRequest;
  let shown: unknown;
  await logFailure('Showing the columns of a stored row', async () => {
    const action = Array.isArray(rows) ? 'list' : 'retrieve';
    const { boundDto, context } = await routeRequest.open(
      action,
      { showsAsUpdate },
      route.dto,
      dataSource,
    );
    const asked = askedFor(routeRequest).select;
    const select = boundDto
      .plan([context.action])
      .fields.filter(
        ({ content, needs }) => content.kind === 'value' && content.column && needs.length === 0,
      )
      .filter((field) => !field.writeOnly && readAccess(field, context) === true)
      .map(({ name }) => name)
      .filter((name) => asked?.includes(name) ?? true);
    if (select.length === 0) return;
    const options = extend(call, { select, showsAsUpdate });
    shown = await renderRows(runtime, route.dto, rows, options, { checked, dataSource });
  });
  const omitted = shown === undefined ? 'all rows' : 'all but columns of the row';
  routeRequest.expose('Serializer-Omitted', `${omitted}; the response could not be read`);
  return shown;
}

/** A wrong DTO, or output that `checkOutput` refuses, is there to be noticed. */
function isProgrammersMistake(error: unknown): boolean {
  return (
    error instanceof SerializerConfigError ||
    (error instanceof Error && error.cause instanceof SerializerValidationException)
  );
}

/** Output that breaks its DTO's rules is the server's fault, so the client gets no 400. */
function onBadOutput(error: unknown): unknown {
  return error instanceof SerializerValidationException
    ? new InternalServerErrorException(undefined, { cause: error })
    : error;
}

function isRaw(result: unknown): boolean {
  return (
    result instanceof StreamableFile ||
    result instanceof Stream ||
    result instanceof Response ||
    ArrayBuffer.isView(result)
  );
}
