import { StreamableFile } from '@nestjs/common';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { logFailure, SerializerConfigError } from '../../errors.js';
import { BATCH_SIZE } from '../../read/list/batches.js';
import { type AnyObject, isObject } from '../../values/objects.js';
import { assertIsRow } from '../response/assert-row.js';
import { connectionOf, type RouteRequest } from '../route-request.js';
import { inThisContext, sendChunks, sendExport } from './send-export.js';
import { AS_SHOWN, showInParts } from './shown-batches.js';

/** How long a batch waits for more rows. Without a wait, each row of a slow source would take its own statements. */
const BATCH_WAIT_MS = 20;

/** Whether a handler has returned a stream or an async iterable that may hold rows. */
export function mayStreamRows(result: unknown): result is AsyncIterable<unknown> {
  if (result instanceof Readable) return result.readableObjectMode;
  return isObject(result) && Symbol.asyncIterator in result;
}

/** Sends a handler's stream: rows through the route's DTO, and text or bytes as they are. */
export async function sendStream(
  routeRequest: RouteRequest,
  source: AsyncIterable<unknown>,
): Promise<StreamableFile> {
  const iterator = source[Symbol.asyncIterator]();
  const close = (): void => {
    // An iterator ends only once its pending step has, which for an idle stream is never.
    if (source instanceof Readable) source.destroy();
    void logFailure('Closing a stream', () => iterator.return?.());
  };
  connectionOf(routeRequest.response).once('close', close);
  const first = await iterator.next();
  if (!first.done && isBytes(first.value))
    return new StreamableFile(
      sendChunks(routeRequest, inThisContext(bytesOf(routeRequest, first, iterator))),
    );
  return sendExport(routeRequest, () => inThisContext(shownItems(routeRequest, first, iterator)));
}

function isBytes(chunk: unknown): chunk is string | Uint8Array {
  return typeof chunk === 'string' || ArrayBuffer.isView(chunk);
}

async function* bytesOf(
  { route }: RouteRequest,
  first: IteratorResult<unknown>,
  iterator: AsyncIterator<unknown>,
): AsyncGenerator<string | Uint8Array> {
  for (let step = first; !step.done; step = await iterator.next()) {
    if (!isBytes(step.value))
      throw new SerializerConfigError(
        route.culprit,
        'its stream mixes bytes with rows',
        'Stream only one of them',
      );
    yield step.value;
  }
}

async function* shownItems(
  routeRequest: RouteRequest,
  first: IteratorResult<unknown>,
  iterator: AsyncIterator<unknown>,
): AsyncGenerator<AnyObject[]> {
  const isShown = (item: unknown): boolean =>
    routeRequest.streamed?.rows.has(item as object) ?? false;
  for await (const items of inBatches(first, iterator)) {
    if (items.every(isShown)) {
      yield items as AnyObject[];
    } else {
      assertIsRow(routeRequest, items);
      yield* showInParts(routeRequest, items as AnyObject[], AS_SHOWN);
    }
  }
}

async function* inBatches(
  first: IteratorResult<unknown>,
  iterator: AsyncIterator<unknown>,
): AsyncGenerator<unknown[]> {
  for (let step = first; !step.done;) {
    const items = [step.value];
    const timeUp = sleep(BATCH_WAIT_MS);
    let next = iterator.next();
    for (;;) {
      const early = await Promise.race([next, timeUp]);
      if (!early || early.done || items.length === BATCH_SIZE) break;
      items.push(early.value);
      next = iterator.next();
    }
    yield items;
    step = await next;
  }
}
