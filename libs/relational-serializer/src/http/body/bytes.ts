import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { malformed, tooLarge, unsupported } from './errors.js';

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
  assertNotCompressed(headers);
  return new Promise((resolve, reject) => {
    let received = new GrowingBuffer();
    const fail = (error: Error): void => {
      stream.off('data', collect);
      received = new GrowingBuffer();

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
    stream.on('data', collect).on('end', () => resolve(received.bytes));
  });
}

/** Refuses bytes that only one of the app's own parsers could have inflated. */
export function assertNotCompressed(headers: IncomingHttpHeaders): void {
  const encoding = headers['content-encoding']?.toLowerCase() ?? 'identity';
  if (encoding !== 'identity')
    throw unsupported('expected no Content-Encoding; send this body uncompressed');
}
