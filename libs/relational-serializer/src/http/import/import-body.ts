import { refusalOf, validationError } from '../../errors.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { Problem } from '../../values/problem.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { type BodyRequest, bodyStateOf, hasBody, streamOf } from '../body/body-state.js';
import { bodyOf } from '../body/body.js';
import { readBytes } from '../body/bytes.js';
import { emptyBody, unsupported } from '../body/errors.js';
import { decodeText, parseJsonString } from '../body/parsers.js';
import { unwrapBody } from '../response/envelope.js';
import type { RouteRequest } from '../route-request.js';

const TEXT_TYPES =
  /^\s*(text\/|application\/(csv|vnd\.ms-excel|(x-)?(ndjson|jsonl|jsonlines)|octet-stream))/i;
const CSV_NAME = /(csv|tsv|tab-separated-values|excel)\b/i;

/** What an import was sent. */
export type ImportBody =
  | { readonly list: readonly unknown[] }
  | { readonly format: 'csv' | 'ndjson'; readonly text: string };

/** One row of an import. */
export interface ImportRow {
  /** Its place among the rows, from 0. */
  readonly index: number;
  readonly line?: number;
  /** An object, or for a CSV its cells. */
  readonly sent: unknown;
}

/** Reads an import's body, or its form's one file. */
export async function readImportBody({
  request: sent,
  route,
  runtime,
}: RouteRequest): Promise<ImportBody> {
  const request: BodyRequest = sent;
  const { limits, unknownFields } = runtime.settings;
  const { format, charset, payload } = bodyStateOf(request);
  const type = request.headers['content-type'] ?? '';
  if (!hasBody(request)) throw emptyBody();
  if (format === 'json') {
    const { body } = await bodyOf(request, limits);
    return asList(
      Array.isArray(body) ? body : unwrapBody(route.envelope, body, unknownFields, (held) => held),
    );
  }
  if (format === 'multipart') {
    const files = Object.values((await bodyOf(request, limits)).body as object)
      .flat()
      .filter((value) => value instanceof UploadedFile);
    if (files.length !== 1)
      throw validationError(
        [],
        files.length > 0 ? 'invalid' : 'required',
        'expected a form with one file',
      );
    const [{ buffer, filename, mimeType }] = files;
    return asFile(decodeText(buffer), `${filename.split('.').at(-1)} ${mimeType}`, limits);
  }
  if (!TEXT_TYPES.test(type))
    throw unsupported(
      'expected a Content-Type of text/csv, application/x-ndjson, application/json or multipart/form-data',
    );
  // One of the app's own parsers may have taken it.
  const read: unknown = streamOf(request).readableDidRead && !payload ? request.body : undefined;
  if (typeof read === 'string') return asFile(read, type, limits);
  const bytes = Buffer.isBuffer(read)
    ? read
    : await readBytes(payload ?? streamOf(request), request.headers, limits.multipartBytes);
  return asFile(decodeText(bytes, charset), type, limits);
}

/** A browser labels a file by its name at best, so what is not named as CSV is told by its first character. */
function asFile(text: string, label: string, limits: SerializerLimits): ImportBody {
  const first = /\S/.exec(text)?.[0];
  if (first === undefined) throw validationError([], 'required', 'the file is empty');
  if (CSV_NAME.test(label) || (first !== '[' && first !== '{' && !/json/i.test(label)))
    return { format: 'csv', text };
  return first === '[' ? asList(parseJsonString(text, limits.values)) : { format: 'ndjson', text };
}

function asList(list: unknown): ImportBody {
  if (Array.isArray(list)) return { list };
  throw validationError([], 'invalid', 'expected a list');
}

/** The rows of NDJSON, each parsed as it is asked for. */
export function* ndjsonRows(text: string, limits: SerializerLimits): Generator<ImportRow> {
  let [index, line] = [0, 0];
  for (const [whole] of text.matchAll(/[^\r\n]*(?:\r\n?|\n|$)/g)) {
    line++;
    if (whole.trim() === '') continue;
    let sent: unknown;
    try {
      sent = parseJsonString(whole, limits.values);
    } catch (error) {
      const { code, message } = refusalOf(error)!.issues[0];
      sent = new Problem(code, message.replace('the body', 'the line'));
    }
    yield { index: index++, line, sent };
  }
}
