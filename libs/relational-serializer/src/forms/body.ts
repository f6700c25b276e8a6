import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { MIMEType } from 'node:util';
import { validationError } from '../errors.js';
import { assertWithinLimits, tooMany } from '../input/body-limits.js';
import { formFacts } from '../input/form-values.js';
import type { SerializerLimits } from '../plan/model/limits.js';
import { cached } from '../values/objects.js';
import { readBytes } from './bytes.js';
import { emptyBody, tooLarge, unsupported } from './errors.js';
import { nestEntries } from './form-keys.js';
import { multerEntries, type MulterResult } from './multer.js';
import { multipartEntries } from './multipart.js';
import { parseJson, urlencodedEntries } from './parsers.js';
import type { WatchedForm } from './watched-form.js';

/** A request of either platform. Fastify keeps Node's own under `raw`. */
export interface BodyRequest extends MulterResult {
  readonly headers: IncomingMessage['headers'];
  readonly raw?: IncomingMessage;
  rawBody?: Buffer;
}

/** A parsed body. */
export interface Body {
  readonly value: unknown;
  readonly isForm: boolean;
}

/** How far the reading of one request's body has come. */
export interface BodyState {
  readonly format?: 'json' | 'urlencoded' | 'multipart';
  readonly charset?: string;
  /** Why the body is refused. It is thrown once something asks for the body, so that a 401 comes first. */
  failure?: Error;
  /** Whether the library's parser has set `request.body`. */
  parsed?: boolean;
  /** The form that guards were shown. */
  watched?: WatchedForm;
  /** How much of a multipart form was read for guards, and put back. */
  peeked?: 'whole' | 'start';
}

const states = new WeakMap<object, BodyState>();

/** The state of a request's body. */
export function bodyStateOf(request: BodyRequest): BodyState {
  return cached(states, request, () => formatOf(request));
}

/** Why the library's parser refused a request's body, if it did. */
export function parseFailureOf(request: object): Error | undefined {
  return states.get(request)?.failure;
}

/** Node's own request. */
export function streamOf(request: BodyRequest): IncomingMessage {
  return request.raw ?? (request as IncomingMessage);
}

/** Whether a request says that it has a body. */
export function hasBody({ headers }: BodyRequest): boolean {
  return Boolean(headers['transfer-encoding'] ?? Number(headers['content-length']));
}

function formatOf({ headers }: BodyRequest): BodyState {
  try {
    const { essence, params } = new MIMEType(headers['content-type'] ?? '');
    const charset = params.get('charset') ?? undefined;
    if (/^application\/(.+\+)?json$/.test(essence)) return { format: 'json', charset };
    if (essence === 'application/x-www-form-urlencoded') return { format: 'urlencoded', charset };
    return essence === 'multipart/form-data' ? { format: 'multipart' } : {};
  } catch {
    return {};
  }
}

/**
 * Parses JSON or urlencoded bytes into `request.body`, in place of the platform's parsers, which
 * cut lists short and garble text silently. It says whether that worked.
 */
export async function parseBeforeGuards(
  request: BodyRequest,
  stream: Readable,
  limits: SerializerLimits,
): Promise<boolean> {
  const state = bodyStateOf(request);
  const { format, charset } = state;
  if (format !== 'json' && format !== 'urlencoded') return true;
  try {
    const bytes = (request.rawBody = await readBytes(stream, request.headers, limits.bodyBytes));
    request.body =
      format === 'json'
        ? parseJson(bytes, charset, limits.values)
        : nestEntries(urlencodedEntries(bytes, charset), limits);
    return (state.parsed = true);
  } catch (error) {
    state.failure = error as Error;
    request.body = {};
    return false;
  }
}

/** A request's body. Most of a multipart one is read only now, after guards and any multer have run. */
export async function bodyOf(request: BodyRequest, limits: SerializerLimits): Promise<Body> {
  const state = bodyStateOf(request);
  const value = await valueOf(request, state, limits);
  const isForm = state.format !== 'json';
  if (isForm || !state.parsed) {
    const size = assertWithinLimits(value, limits);
    if (size.values >= limits.values) throw tooMany(limits.values, 'values');
    formFacts.set(request, {
      size: { ...size, values: size.values + 1 },
      textReadByGuards: state.watched?.jsonTexts,
    });
  }
  return { value, isForm };
}

async function valueOf(
  request: BodyRequest,
  state: BodyState,
  limits: SerializerLimits,
): Promise<unknown> {
  if (state.failure) throw state.failure;
  if (state.parsed) return request.body;
  if (!hasBody(request)) throw emptyBody();
  if (!state.format) {
    const types = 'application/json, application/x-www-form-urlencoded or multipart/form-data';
    throw unsupported(`expected a Content-Type of ${types}`);
  }
  if (state.format === 'multipart') return multipartValue(request, state, limits);
  const stream = streamOf(request);
  if (!stream.readableEnded) {
    await parseBeforeGuards(request, stream, limits);
    return valueOf(request, state, limits);
  }
  // Another parser came first, such as that of an Express app that this one is mounted in.
  if (!stream.readableDidRead) throw emptyBody();
  if (Number(request.headers['content-length']) > limits.bodyBytes)
    throw tooLarge(limits.bodyBytes);
  return request.body;
}

async function multipartValue(
  request: BodyRequest,
  { peeked, watched }: BodyState,
  limits: SerializerLimits,
): Promise<unknown> {
  const { headers } = request;
  const stream = streamOf(request);
  const readByMulter = peeked ? stream.readableFlowing !== null : stream.readableDidRead;
  if (peeked === 'whole' && !readByMulter) return watched!.value;
  const entries = readByMulter
    ? await multerEntries(request, limits)
    : await multipartEntries(
        await readBytes(stream, headers, limits.multipartBytes),
        headers['content-type']!,
        limits,
      );
  const value = nestEntries(entries, limits);
  const unseen = peeked && watched!.differenceFrom(value);
  if (!unseen) return value;
  throw validationError(
    unseen,
    'invalid',
    'was not there for a guard to check; send it once, before the first file',
  );
}
