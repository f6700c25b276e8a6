import { Stream } from 'node:stream';
import { InternalServerErrorException, StreamableFile } from '@nestjs/common';
import { SerializerValidationException, validationError } from '../errors.js';
import { FoundPage } from '../list/page.js';
import { TooManyObjects } from '../load/object-count.js';
import { renderRows } from '../operation/show.js';
import { toJson } from '../values/format.js';
import { extend, isObject } from '../values/objects.js';
import { assertIsRow } from './assert-row.js';
import { askedFor } from './client-fields.js';
import { listEnvelope, wrapList, wrapRow, type EnvelopeOptions } from './envelope.js';
import type { RouteRequest } from './route-request.js';

/** The methods that store nothing. */
const READS = ['GET', 'HEAD', 'OPTIONS', 'SEARCH', 'QUERY'];

/** Makes the body of a response from what a handler returned. */
export async function respond(routeRequest: RouteRequest, result: unknown): Promise<unknown> {
  const { route, request, response, created, responders } = routeRequest;
  if (response.statusCode === 204 || result === undefined || result === response || isRaw(result))
    return result;
  if (created && request.method === 'PUT' && response.statusCode === 200) response.status(201);
  const { key } = route.options;
  const holdsRows =
    key !== undefined && isObject(result) && key in result && !(result instanceof FoundPage);
  const rows = holdsRows ? result[key] : result;
  if (!(rows instanceof FoundPage)) assertIsRow(routeRequest, rows);

  const body = async (): Promise<unknown> => {
    if (!holdsRows) return wrap(routeRequest, rows, route.envelope, route.pageEnvelope);
    const others = toJson({ ...result, [key]: null }, `The envelope of ${route.dto.name}`);
    const ofPage = listEnvelope(undefined, route.paging.style);
    return { ...(others as object), [key]: await wrap(routeRequest, rows, undefined, ofPage) };
  };
  if (!isObject(rows) || rows instanceof FoundPage) return body();
  return responders.reduce<typeof body>((next, responder) => () => responder(rows, next), body)();
}

/** Shows a row, a list or a page inside an envelope. */
async function wrap(
  routeRequest: RouteRequest,
  rows: unknown,
  envelope: EnvelopeOptions | undefined,
  ofPage: EnvelopeOptions,
): Promise<unknown> {
  if (rows instanceof FoundPage)
    return wrapList(ofPage, await show(routeRequest, rows.results), rows);
  const shown = await show(routeRequest, rows);
  if (!envelope || shown === undefined) return shown;
  if (!Array.isArray(shown)) return wrapRow(envelope, shown);
  return wrapList(envelope, shown, { count: shown.length, next: null, previous: null });
}

async function show(routeRequest: RouteRequest, rows: unknown): Promise<unknown> {
  const { runtime, route, response, call, checked, dataSource, showsAsUpdate } = routeRequest;
  const { useLoaded, checkOutput } = route.options;
  const { select, expand } = askedFor(routeRequest);
  const options = extend(call, { select, expand, useLoaded, checkOutput, showsAsUpdate });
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
    if (READS.includes(routeRequest.request.method)) {
      const path = options.expand ? ['expand'] : [];
      throw validationError(path, 'limit_exceeded', `${cause}; ask for fewer rows or fields`, {
        max: maxObjects,
      });
    }
    response.header(
      'Serializer-Omitted',
      `${omitLists ? 'all rows' : 'lists of related rows'}; ${cause}`,
    );
  }
  return undefined;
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
    result instanceof ReadableStream ||
    ArrayBuffer.isView(result)
  );
}
