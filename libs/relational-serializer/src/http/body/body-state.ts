import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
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
  /** Whether `request.body` is what the library is going to use. A multipart one is not, until it is asked for. */
  parsed?: boolean;
  /** The bytes of a urlencoded form that Express's parser has read. */
  bytes?: GrowingBuffer;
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
export function isReadByMulter(request: BodyRequest, { peeked }: BodyState): boolean {
  const stream = streamOf(request);
  return peeked ? stream.readableFlowing !== null : stream.readableDidRead;
}

/** A Content-Type for JSON, under which the app's own parser takes a type such as a merge patch's. */
export function asPlainJson(type: string): string {
  return type.replace(/^[^;]*/, 'application/json');
}

function formatOf({ headers: { 'content-type': type = '' } }: BodyRequest): BodyState {
  if (JSON_ALONE.test(type)) return { format: 'json' };
  try {
    const { essence, params } = new MIMEType(type);
    const charset = params.get('charset') ?? undefined;
    if (/^application\/(.+\+)?json$/.test(essence)) return { format: 'json', charset };
    if (essence === 'application/x-www-form-urlencoded') return { format: 'urlencoded', charset };
    return essence === 'multipart/form-data' ? { format: 'multipart' } : {};
  } catch {
    return {};
  }
}
