import type { Readable } from 'node:stream';
import { validationError } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { assertWithinLimits, tooMany } from '../../write/input/body-limits.js';
import type { SentBody } from '../../write/input/row-input.js';
import {
  type BodyRequest,
  type BodyState,
  bodyStateOf,
  hasBody,
  hasJsonSuffix,
  isReadByMulter,
  streamOf,
} from './body-state.js';
import { readBytes } from './bytes.js';
import { emptyBody, unsupported } from './errors.js';
import { nestEntries } from './form-keys.js';
import { multerEntries } from './multer.js';
import { multipartEntries } from './multipart.js';
import { parseJson, urlencodedEntries } from './parsers.js';

/** Parses a JSON or urlencoded body that none of the app's parsers has taken. */
export async function parseUnreadBody(
  request: BodyRequest,
  stream: Readable,
  limits: SerializerLimits,
): Promise<unknown> {
  const { format, charset, sentType } = bodyStateOf(request);
  // Middleware has rewritten the URL, so the app's JSON parser and its checks have been passed by.
  if (hasJsonSuffix(request) && sentType === undefined)
    throw unsupported('expected a Content-Type of application/json here');
  const bytes = await readBytes(stream, request.headers, limits.bodyBytes);
  return format === 'json'
    ? parseJson(bytes, charset, limits.values)
    : nestEntries(urlencodedEntries(bytes, charset), limits);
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
