import type { IncomingHttpHeaders } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { malformed, tooLarge, unsupported } from './errors.js';

const INFLATERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

/** Bytes that arrive in chunks. They are copied together, as a client can send millions of tiny ones. */
export class GrowingBuffer {
  length = 0;
  private room = Buffer.alloc(0);

  get bytes(): Buffer {
    return this.room.subarray(0, this.length);
  }

  append(chunk: Buffer): void {
    const needed = this.length + chunk.length;
    if (needed > this.room.length)
      this.room = Buffer.concat([this.bytes], Math.max(needed, 2 * this.length));
    this.length += chunk.copy(this.room, this.length);
  }
}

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
    let received = new GrowingBuffer();
    const fail = (error: Error): void => {
      source.off('data', collect);
      received = new GrowingBuffer();
      if (inflater) stream.unpipe(inflater);
      inflater?.destroy();
      stream.resume();
      reject(error);
    };
    const collect = (chunk: Buffer): void => {
      if (received.length + chunk.length > limit) fail(tooLarge(limit));
      else received.append(chunk);
    };
    const cutShort = (): void => fail(malformed('the body was cut short'));
    if (stream.destroyed) return cutShort();
    stream.on('error', cutShort);
    inflater?.on('error', () => fail(malformed(`the body is not valid ${encoding}`)));
    source.on('data', collect).on('end', () => resolve(received.bytes));
  });
}
