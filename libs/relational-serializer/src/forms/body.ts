import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { MIMEType } from 'node:util';
import type { SerializerLimits } from '../plan/model/limits.js';
import { readBytes } from './bytes.js';
import { emptyBody, unsupported } from './errors.js';
import { nestEntries } from './form-keys.js';
import { multerEntries, type MulterResult } from './multer.js';
import { multipartEntries, parseJson, urlencodedEntries } from './parsers.js';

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

type Format = 'json' | 'urlencoded' | 'multipart';

const failures = new WeakMap<object, unknown>();
const parsedEarly = new WeakSet<object>();

function formatOf({ headers }: BodyRequest): { format?: Format; charset?: string } {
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
 * cut lists short and garble text silently. It says whether that worked. A failure waits for
 * `bodyOf`, so that guards and CORS have their say first.
 */
export async function parseBeforeGuards(
  request: BodyRequest,
  stream: Readable,
  limits: SerializerLimits,
): Promise<boolean> {
  const { format, charset } = formatOf(request);
  if (format !== 'json' && format !== 'urlencoded') return true;
  try {
    const bytes = (request.rawBody = await readBytes(stream, request.headers, limits.bodyBytes));
    request.body =
      format === 'json'
        ? parseJson(bytes, charset)
        : nestEntries(urlencodedEntries(bytes, charset), limits);
    parsedEarly.add(request);
    return true;
  } catch (error) {
    failures.set(request, error);
    return false;
  }
}

/** A request's body. A multipart one is read only now, after guards and any multer have run. */
export async function bodyOf(request: BodyRequest, limits: SerializerLimits): Promise<Body> {
  if (failures.has(request)) throw failures.get(request);
  const { headers } = request;
  const { format } = formatOf(request);
  if (parsedEarly.has(request)) return { value: request.body, isForm: format !== 'json' };
  if (!headers['transfer-encoding'] && !Number(headers['content-length'])) throw emptyBody();
  if (!format) {
    const types = 'application/json, application/x-www-form-urlencoded or multipart/form-data';
    throw unsupported(`expected a Content-Type of ${types}`);
  }
  const stream = request.raw ?? (request as IncomingMessage);
  if (format !== 'multipart') {
    if (stream.readableEnded && !stream.readableDidRead) throw emptyBody();
    if (stream.readableEnded) return { value: request.body, isForm: format !== 'json' };
    await parseBeforeGuards(request, stream, limits);
    return bodyOf(request, limits);
  }
  const entries = stream.readableDidRead
    ? await multerEntries(request)
    : await multipartEntries(
        await readBytes(stream, headers, limits.multipartBytes),
        headers['content-type']!,
        limits.objects,
      );
  return { value: nestEntries(entries, limits), isForm: true };
}
