import type { IncomingHttpHeaders } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { malformed, tooLarge, unsupported } from './errors.js';

const INFLATERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

/** Reads a whole body, and gives up as soon as it is known to pass a limit. */
export async function readBytes(
  stream: Readable,
  headers: IncomingHttpHeaders,
  limit: number,
): Promise<Buffer> {
  if (Number(headers['content-length']) > limit) throw tooLarge(limit);
  const encoding = headers['content-encoding']?.toLowerCase() ?? 'identity';
  // Another plugin may have inflated the body already.
  const inflater = 'headers' in stream ? INFLATERS.get(encoding)?.() : undefined;
  if (encoding !== 'identity' && !INFLATERS.has(encoding)) {
    throw unsupported('expected a Content-Encoding of gzip, deflate or br');
  }
  const source = inflater ? stream.pipe(inflater) : stream;
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const fail = (error: Error): void => {
      source.off('data', collect);
      chunks.length = 0;
      if (inflater) stream.unpipe(inflater);
      inflater?.destroy();
      stream.resume();
      reject(error);
    };
    const collect = (chunk: Buffer): void => {
      if ((size += chunk.length) > limit) fail(tooLarge(limit));
      else chunks.push(chunk);
    };
    const cutShort = (): void => fail(malformed('the body was cut short'));
    if (stream.destroyed) return cutShort();
    stream.on('error', cutShort);
    inflater?.on('error', () => fail(malformed(`the body is not valid ${encoding}`)));
    source.on('data', collect).on('end', () => resolve(Buffer.concat(chunks)));
  });
}
