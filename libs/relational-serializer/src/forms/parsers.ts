import { Busboy } from '@fastify/busboy';
import { UploadedFile } from '../values/uploaded-file.js';
import { emptyBody, malformed, unsupported } from './errors.js';
import type { FormEntry } from './form-keys.js';
import { decodeText, markedCharset } from './text.js';

/** Parses JSON. Its error gives a position and, unlike the engine's, none of the text. */
export function parseJson(bytes: Buffer, charset?: string): unknown {
  const text = decodeText(bytes, markedCharset(bytes) ?? charset);
  if (text.trim() === '') throw emptyBody();
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position \d+/.exec((error as Error).message)?.[0];
    throw malformed(`the body is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

/** Browsers send every line break of a form as CRLF. */
export function formText(text: string): string {
  return text.replaceAll('\r\n', '\n');
}

/** Splits a urlencoded body into its fields. */
export function* urlencodedEntries(bytes: Buffer, declared?: string): Iterable<FormEntry> {
  const marked = markedCharset(bytes);
  const charset = marked ? 'utf-8' : declared;
  // One character for each byte, since escapes have to be undone before the charset applies.
  const body = (marked ? Buffer.from(decodeText(bytes, marked)) : bytes).toString('latin1');
  if (/^\s*(\{|\[\s*[{"])/.test(body)) {
    throw unsupported('the body looks like JSON; send it with Content-Type: application/json');
  }
  const decode = (escaped: string): string => {
    const plain = escaped
      .replaceAll('+', ' ')
      .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
    return formText(decodeText(Buffer.from(plain, 'latin1'), charset));
  };
  const pairs = body
    .replace(/\r?\n$/, '')
    .split('&')
    .filter((pair) => pair !== '');
  if (pairs.length === 0) throw emptyBody();
  for (const pair of pairs) {
    const split = pair.includes('=') ? pair.indexOf('=') : pair.length;
    yield [decode(pair.slice(0, split)), decode(pair.slice(split + 1))];
  }
}

/** Splits a multipart body into its fields and files. */
export async function multipartEntries(
  bytes: Buffer,
  contentType: string,
  maxParts: number,
): Promise<FormEntry[]> {
  const entries: [string, unknown][] = [];
  await new Promise<void>((resolve, reject) => {
    const fail = (): void => reject(malformed('the body is not a valid multipart form'));
    try {
      const parser = new Busboy({
        headers: { 'content-type': contentType },
        limits: { fieldSize: Infinity, parts: maxParts },
        isPartAFile: (_name, _type, filename) => filename !== undefined,
      });
      parser.on('field', (name, text) => entries.push([name ?? '', formText(text)]));
      parser.on('file', (name, stream, filename, _encoding, mimeType) => {
        const entry = entries[entries.push([name ?? '', undefined]) - 1];
        const chunks: Buffer[] = [];
        stream.on('error', fail).on('data', (chunk: Buffer) => chunks.push(chunk));
        stream.on('end', () => {
          // A file input that was left empty is sent as a part with no name and no bytes.
          if (filename || chunks.length > 0)
            entry[1] = new UploadedFile(filename, mimeType, Buffer.concat(chunks));
        });
      });
      parser.on('partsLimit', () => reject(malformed(`expected at most ${maxParts} parts`)));
      parser.on('error', fail).on('finish', resolve).end(bytes);
    } catch {
      fail();
    }
  });
  if (entries.length === 0) throw emptyBody();
  return entries.filter(([, value]) => value !== undefined);
}
