import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { MIMEType } from 'node:util';
import { cached } from '../../values/objects.js';
import type { GrowingBuffer } from './bytes.js';
import type { MulterResult } from './multer.js';
import type { WatchedForm } from './watched-form.js';
/** A request of either platform. Fastify keeps Node's own under `raw`. */
export interface BodyRequest extends MulterResult {
  readonly headers: IncomingHttpHeaders;
  readonly raw?: IncomingMessage;
}

/** How far the reading of one request's body has come. */
export interface BodyState {
  readonly format?: 'json' | 'urlencoded' | 'multipart';
  readonly charset?: string;
  /** Why the body is refused. It is thrown once something asks for the body, so that a 401 comes first. */
  failure?: Error;

  /** The bytes of a urlencoded form that the app's parser has read. */
  bytes?: GrowingBuffer;
  /** The stream that a hook of Fastify's has put in the place of the request. */
  payload?: Readable;
  /** The Content-Type that was sent, while the request has another for the app's parsers. */
  sentType?: string;
  /** The form that guards and interceptors are shown. */
  watched?: WatchedForm;
  /** How much of a multipart form was read for them, and put back. */
  peeked?: 'whole' | 'start';
}

/** A body is read before the route is known, so its state is kept beside the platform's request. */
const states = new WeakMap<object, BodyState>();

const JSON_ALONE = /^application\/json(; ?charset=utf-8)?$/i;

/** The state of a request's body. */
export function bodyStateOf(request: BodyRequest): BodyState {
  return cached(states, request, () => formatOf(request));
}

/** Node's own request. */
export function streamOf(request: BodyRequest): IncomingMessage {
  return request.raw ?? (request as IncomingMessage);
}

/** Whether a request says that it has a body. */
export function hasBody({ headers }: BodyRequest): boolean {
  return Boolean(headers['transfer-encoding'] ?? Number(headers['content-length']));
}

/** Whether a request's body may hold files. */
export function isMultipart(request: BodyRequest): boolean {
  return hasBody(request) && bodyStateOf(request).format === 'multipart';
}

/** Puts the plain form back into `request.body`, once guards and interceptors have had their look. */
export function stopWatchingBody(request: BodyRequest): void {
  const state = hasBody(request) ? states.get(request) : undefined;
  const watched = state?.watched;
  if (!watched) return;
  if (request.body === watched.proxy) request.body = watched.value;
  else if (state.peeked && !isReadByMulter(request, state)) watched.value = request.body;
}

/** Whether the app's own multer has taken a multipart body. */
export function isReadByMulter(request: BodyRequest, { peeked, payload }: BodyState): boolean {
  if (payload) return false;

  const stream = streamOf(request);
  return peeked ? stream.readableFlowing !== null : stream.readableDidRead;
}

/** The metadata of a handler that takes `@Input`. */
export const TAKES_INPUT = 'relational-serializer:takes-input';

/** Gives a request another Content-Type until `restoreType`, so that another parser takes it. */
export function disguiseType(request: BodyRequest, type: string): void {
  bodyStateOf(request).sentType = request.headers['content-type'] ?? '';
  streamOf(request).headers['content-type'] = type;
}

/** The same for a type such as a merge patch's, which the app's JSON parser would pass by. */
export function disguiseAsJson(request: BodyRequest): void {
  disguiseType(request, request.headers['content-type']!.replace(/^[^;]*/, 'application/json'));
}

/** Gives a request the Content-Type that it was sent with. */
export function restoreType(request: BodyRequest): void {
  const sentType = states.get(request)?.sentType;
  if (sentType !== undefined) streamOf(request).headers['content-type'] = sentType || undefined;
}

/** Whether a request has a type that ends in `+json`. */
export function hasJsonSuffix({ headers }: BodyRequest): boolean {
  return /^\s*application\/[^;]+\+json\s*(;|$)/i.test(headers['content-type'] ?? '');
}

function formatOf({ headers: { 'content-type': type = '' } }: BodyRequest): BodyState {
  if (JSON_ALONE.test(type)) return { format: 'json' };
  if (!type) return {};
  try {
    const { essence, params } = new MIMEType(type);
    const charset = params.get('charset') ?? undefined;
    if (/^application\/(.+\+)?json$/.test(essence)) return { format: 'json', charset };
    if (essence === 'application/x-www-form-urlencoded') return { format: 'urlencoded', charset };
    return essence === 'multipart/form-data' ? { format: 'multipart' } : { charset };
  } catch {
    return {};
  }
}
