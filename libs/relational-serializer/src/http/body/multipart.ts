import type { IncomingMessage } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { MIMEType } from 'node:util';
import { Busboy } from '@fastify/busboy';
import { tooMany } from '../../write/input/body-limits.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { UploadedFile } from '../../values/uploaded-file.js';
import { GrowingBuffer } from './bytes.js';
import { emptyBody, malformed } from './errors.js';
import type { FormEntry } from './form-keys.js';
import { formText } from './parsers.js';

/** Busboy makes a stream for every part of what it is given at once, even past its limits. */
const SLICE_BYTES = 64 * 1024;
const FILE_HEADER = 'filename=';
const HEADERS_END = '\r\n\r\n';

/** Splits a multipart body into its fields and files. */
export async function multipartEntries(
  bytes: Buffer,
  contentType: string,
  limits: SerializerLimits,
): Promise<FormEntry[]> {
  const entries: [string, unknown][] = [];
  await new Promise<void>((resolve, reject) => {
    let refused = false;
    const refuse = (error: Error): void => {
      refused = true;
      reject(error);
    };
    const fail = (): void => refuse(malformed('the body is not a valid multipart form'));
    const parse = async (): Promise<void> => {
      const parser = new Busboy({
        headers: { 'content-type': contentType },
        limits: { fieldSize: Infinity, parts: limits.objects },
        isPartAFile: (_name, _type, filename) => filename !== undefined,
      });
      let files = 0;
      parser.on('field', (name, text) => entries.push([name ?? '', formText(text)]));
      parser.on('file', (name, stream, filename, _encoding, mimeType) => {
        const entry = entries[entries.push([name ?? '', undefined]) - 1];
        const chunks: Buffer[] = [];
        stream.on('error', fail).on('data', (chunk: Buffer) => chunks.push(chunk));
        stream.on('end', () => {
          // A file input that was left empty is sent as a part with no name and no bytes.
          if (!filename && chunks.length === 0) return;
          if (++files > limits.files) refuse(tooMany(limits.files, 'files'));
          else entry[1] = new UploadedFile(filename, mimeType, Buffer.concat(chunks));
        });
      });
      parser.on('partsLimit', () => refuse(tooMany(limits.objects, 'parts')));
      parser.on('error', fail).on('finish', resolve);
      let at = 0;
      for (; at + SLICE_BYTES < bytes.length; at += SLICE_BYTES) {
        parser.write(bytes.subarray(at, at + SLICE_BYTES));
        await setImmediate();
        if (refused) return;
      }
      parser.end(bytes.subarray(at));
    };
    parse().catch(fail);
  });
  if (entries.length === 0) throw emptyBody();
  return entries.filter(([, value]) => value !== undefined);
}

/** The start of a multipart form. */
export interface FormStart {
  readonly entries: readonly FormEntry[];
  readonly isWhole: boolean;
}

/**
 * Reads as much of a form as is cheap, and leaves the request unread for multer or `readBytes`.
 * A form within `bodyBytes` is read whole. Of a longer one, this gives the fields before the first
 * file, and that file with no bytes.
 */
export async function peekAtForm(
  stream: IncomingMessage,
  limits: SerializerLimits,
): Promise<FormStart> {
  const { headers } = stream;
  if ((headers['content-encoding'] ?? 'identity') !== 'identity')
    return { entries: [], isWhole: false };
  const maxBytes = Math.min(limits.bodyBytes, limits.multipartBytes);
  const isWhole = Number(headers['content-length']) <= maxBytes;
  const findFile = firstFileFinder();
  const bytes = await peek(
    stream,
    (read) => !isWhole && (read.length > maxBytes || findFile(read) >= 0),
  );
  const type = headers['content-type']!;
  if (isWhole) return { entries: await multipartEntries(bytes, type, limits), isWhole };

  const delimiter = `\r\n--${new MIMEType(type).params.get('boundary')}`;
  const end = findFile(bytes) >= 0 ? findFile(bytes) : bytes.lastIndexOf(delimiter);
  if (end <= 0) return { entries: [], isWhole };
  const closed = Buffer.concat([bytes.subarray(0, end), Buffer.from(`${delimiter}--\r\n`)]);
  return { entries: await multipartEntries(closed, type, limits), isWhole };
}

/** Builds a search for where the first file's bytes begin, which resumes as more bytes arrive. */
function firstFileFinder(): (bytes: Buffer) => number {
  const marks = [FILE_HEADER, HEADERS_END];
  let from = 0;
  return (bytes) => {
    while (marks.length > 0) {
      const at = bytes.indexOf(marks[0], from);
      if (at < 0) {
        from = Math.max(from, bytes.length - marks[0].length);
        return -1;
      }
      from = at + marks.shift()!.length;
    }
    return from;
  };
}

/** Reads a request until it ends or there is enough, and puts the bytes back. */
function peek(stream: IncomingMessage, isEnough: (bytes: Buffer) => boolean): Promise<Buffer> {
  const received = new GrowingBuffer();
  const declared = Number(stream.headers['content-length']);
  return new Promise((resolve, reject) => {
    const stop = (): unknown =>
      stream.off('readable', read).off('close', cutShort).off('end', read);
    const cutShort = (): void => {
      stop();
      reject(malformed('the body was cut short'));
    };
    const read = (): void => {
      let chunk: Buffer | null;
      while ((chunk = stream.read() as Buffer | null)) received.append(chunk);
      const ended = stream.complete || stream.readableEnded || received.length >= declared;
      if (!ended && !isEnough(received.bytes)) return;
      stop();
      // Bytes that go back in the same tick as the last read keep the stream from ending.
      if (!stream.readableEnded) stream.unshift(received.bytes);
      resolve(received.bytes);
    };
    if (stream.destroyed) return cutShort();
    stream.on('readable', read).on('close', cutShort).on('end', read);
  });
}
