import type { Readable } from 'node:stream';
import { validationError } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { sameValue } from '../../values/objects.js';
import { tooMany } from '../../write/input/body-limits.js';
import { type BodyRequest, bodyStateOf } from './body-state.js';
import { assertNotCompressed, GrowingBuffer } from './bytes.js';
import { tooLarge, unsupported } from './errors.js';
import { type FormEntry, nestEntries } from './form-keys.js';
import { parsedFields } from './multer.js';
import { urlencodedEntries } from './parsers.js';

/** Nest 10 on Fastify parses with `node:querystring`, which drops the fields after this many. */
const QUERYSTRING_KEYS = 1000;

/**
 * Keeps a copy of a urlencoded body as the app's parser reads it. Express's takes `items[0].name` for
 * `items[0]`, and both platforms' garble bytes that are not text.
 */
export function keepFormBytes(
  request: BodyRequest,
  stream: Readable,
  { bodyBytes }: SerializerLimits,
): void {
  const bytes = (bodyStateOf(request).bytes = new GrowingBuffer());
  // Unlike `on`, this does not start the stream.
  stream.prependListener('data', (chunk: Buffer | string) => {
    if (bytes.length <= bodyBytes) bytes.append(Buffer.from(chunk));
  });
}

/** A form that the app's parser has read, with its keys nested as the library spells them. */
export function nestParsedForm(request: BodyRequest, limits: SerializerLimits): unknown {
  const { bytes, charset = 'utf-8' } = bodyStateOf(request);
  const parsed = parsedFields(request);
  if (!bytes) return nestEntries(parsed, limits);
  assertNotCompressed(request.headers);
  if (bytes.length > limits.bodyBytes) throw tooLarge(limits.bodyBytes);
  const sent = [...urlencodedEntries(bytes.bytes, charset)];
  const asSent = nestEntries(sent, limits);
  const valuesOf = (entries: readonly FormEntry[]): string[] =>
    entries.map(([, value]) => String(value).replace(/\n$/, '')).sort();
  const isCut = parsed.length === QUERYSTRING_KEYS && sent.length > QUERYSTRING_KEYS;
  const seen = isCut ? sent.slice(0, QUERYSTRING_KEYS) : sent;
  if (Buffer.isBuffer(request.body) || sameValue(valuesOf(seen), valuesOf(parsed))) return asSent;
  if (isCut) throw tooMany(QUERYSTRING_KEYS, 'fields');
  if (!/^utf-?8$/i.test(charset))
    throw unsupported(`the charset ${JSON.stringify(charset)} is not supported; send UTF-8`);

  // Middleware has changed the form since, and has the last word.
  const [lost] = sent.find(([key]) => key.includes('].') && !request.raw) ?? [];
  if (lost)
    throw validationError(
      [lost],
      'invalid',
      'has to be spelt with brackets alone here, as in a[0][b]',
    );
  return nestEntries(parsed, limits);
}
