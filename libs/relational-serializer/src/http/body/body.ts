import type { Readable } from 'node:stream';
import { validationError } from '../../errors.js';
import { assertWithinLimits, tooMany } from '../../write/input/body-limits.js';
import type { SentBody } from '../../write/input/row-input.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import {
  type BodyRequest,
  type BodyState,
  bodyStateOf,
  hasBody,
  isReadByMulter,
  streamOf,
} from './body-state.js';
import { readBytes } from './bytes.js';
import { emptyBody, unsupported } from './errors.js';
import { nestEntries } from './form-keys.js';
import { multerEntries } from './multer.js';
import { multipartEntries } from './multipart.js';
import { parseJson, urlencodedEntries } from './parsers.js';

/** Parses JSON or urlencoded bytes that none of the app's parsers takes into `request.body`. */
export async function parseUnreadBody(
  request: BodyRequest,
  stream: Readable,
  limits: SerializerLimits,
): Promise<void> {
  const state = bodyStateOf(request);
  const { format, charset } = state;
  try {
    const bytes = await readBytes(stream, request.headers, limits.bodyBytes);
    request.body =
      format === 'json'
        ? parseJson(bytes, charset, limits.values)
        : nestEntries(urlencodedEntries(bytes, charset), limits);
    state.parsed = true;
  } catch (error) {
    state.failure = error as Error;
  }
}

/** A request's body. Most of a multipart one is read only now, after guards and any multer have run. */
export async function bodyOf(request: BodyRequest, limits: SerializerLimits): Promise<SentBody> {
  const state = bodyStateOf(request);
  if (state.failure) throw state.failure;
  if (!hasBody(request)) throw emptyBody();
  if (!state.format) {
    const types = 'application/json, application/x-www-form-urlencoded or multipart/form-data';
    throw unsupported(`expected a Content-Type of ${types}`);
  }
  const body =
    state.format === 'multipart' ? await multipartValue(request, state, limits) : request.body;
  const size = assertWithinLimits(body, limits);
  if (size.values >= limits.values) throw tooMany(limits.values, 'values');
  if (state.format === 'json') return { body };
  return {
    body,
    form: {
      size: { ...size, values: size.values + 1 },
      textReadByGuards: state.watched?.jsonTexts,
    },
  };
}

async function multipartValue(
  request: BodyRequest,
  state: BodyState,
  limits: SerializerLimits,
): Promise<unknown> {
  const { headers } = request;
  const { peeked, watched } = state;
  const readByMulter = isReadByMulter(request, state);
  if (peeked === 'whole' && !readByMulter) return watched!.value;
  const entries = readByMulter
    ? await multerEntries(request, limits)
    : await multipartEntries(
        await readBytes(streamOf(request), headers, limits.multipartBytes),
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
