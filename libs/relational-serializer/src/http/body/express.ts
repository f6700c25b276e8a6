import type { IncomingMessage } from 'node:http';
import { HttpException } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { requestRefused, validationError } from '../../errors.js';
import { assertSupportedExpress, jsonParsersOf, type Middleware } from '../../internals/express.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { sameValue } from '../../values/objects.js';
import { asPlainJson, type BodyRequest, bodyStateOf } from './body-state.js';
import { assertNotCompressed, GrowingBuffer } from './bytes.js';
import { tooLarge } from './errors.js';
import { type FormEntry, nestEntries } from './form-keys.js';
import { parsedFields } from './multer.js';
import { urlencodedEntries } from './parsers.js';

type ExpressRequest = IncomingMessage &
  BodyRequest & { readonly app: object; readonly path: string; readonly res: unknown };

const URLENCODED = /^\s*application\/x-www-form-urlencoded/i;

/**
 * Keeps a copy of each urlencoded body as Express's parser reads it. That parser runs before the route
 * is known, and takes `items[0].name` for `items[0]`. The request itself stays as it is.
 */
export function installOnExpress(
  adapter: AbstractHttpAdapter,
  { bodyBytes }: SerializerLimits,
): void {
  const app = adapter.getInstance<{ use(middleware: Middleware): void }>();
  const keepFormBytes: Middleware = (request, _response, next) => {
    if (URLENCODED.test(request.headers['content-type'] ?? '') && !request.readableDidRead) {
      const bytes = (bodyStateOf(request).bytes = new GrowingBuffer());
      // Unlike `on`, this does not start the stream.
      request.prependListener('data', (chunk: Buffer | string) => {
        if (bytes.length <= bodyBytes) bytes.append(Buffer.from(chunk));
      });
    }
    next();
  };
  app.use(keepFormBytes);
  assertSupportedExpress(app, keepFormBytes);
}

/** Has the app's own JSON parser read a body of a type that it passed by, such as a merge patch. */
export async function parseWithAppsParser(given: BodyRequest): Promise<void> {
  const request = given as ExpressRequest;
  const { headers } = request;
  const type = headers['content-type']!;
  headers['content-type'] = asPlainJson(type);
  try {
    for (const parse of jsonParsersOf(request.app, request.path))
      await new Promise<void>((resolve, reject) =>
        parse(request, request.res, (error) =>
          error ? reject(asHttpException(error)) : resolve(),
        ),
      );
  } finally {
    headers['content-type'] = type;
  }
}

/** The same status as the parser's error would have had from middleware. */
function asHttpException(error: unknown): Error {
  const { status = 400, message } = error as { status?: number; message: string };
  return error instanceof HttpException
    ? error
    : requestRefused(status, status === 413 ? 'limit_exceeded' : 'invalid', message);
}

/** A form that Express's parser has read, with its keys nested as the library spells them. */
export function nestParsedForm(request: BodyRequest, limits: SerializerLimits): unknown {
  const { bytes, charset } = bodyStateOf(request);
  const parsed = parsedFields(request);
  if (!bytes) return nestEntries(parsed, limits);
  assertNotCompressed(request.headers);
  if (bytes.length > limits.bodyBytes) throw tooLarge(limits.bodyBytes);
  const sent = [...urlencodedEntries(bytes.bytes, charset)];
  const asSent = nestEntries(sent, limits);
  const valuesOf = (entries: readonly FormEntry[]): string[] =>
    entries.map(([, value]) => String(value).replace(/\n$/, '')).sort();
  if (sameValue(valuesOf(sent), valuesOf(parsed))) return asSent;

  // Middleware has changed the form since, and has the last word.
  const [lost] = sent.find(([key]) => key.includes('].')) ?? [];
  if (lost)
    throw validationError(
      [lost],
      'invalid',
      'has to be spelt with brackets alone here, as in a[0][b]',
    );
  return nestEntries(parsed, limits);
}
