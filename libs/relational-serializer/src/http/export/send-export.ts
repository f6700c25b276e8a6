import { StreamableFile } from '@nestjs/common';
import { AsyncResource } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { logError } from '../../errors.js';
import type { AnyObject } from '../../values/objects.js';
import { connectionOf, type RouteRequest } from '../route-request.js';
import { CsvWriter } from './csv.js';
import type { WhenLarge } from './shown-batches.js';

/** How rows become the text of a file. */
interface Format {
  readonly extension: string;
  readonly type: string;
  header(): string;
  line(row: AnyObject): string;
}

const NDJSON: Format = {
  extension: 'ndjson',
  type: 'application/x-ndjson',
  header: () => '',
  line: (row) => `${JSON.stringify(row)}\n`,
};

/** A batch's text may be far longer than what it has fetched, where its rows repeat a value. */
const CHUNK_LENGTH = 2 ** 16;

/** Streams batches of rows at the client's pace. The first is read before any header is sent, so a refusal keeps its status. */
export async function sendExport(
  routeRequest: RouteRequest,
  open: (whenLarge: WhenLarge<Buffer>) => AsyncGenerator<AnyObject[] | Buffer>,
): Promise<StreamableFile> {
  const { response, route, runtime } = routeRequest;

  const format = /\.csv\/?$/i.test(routeRequest.url) ? await csvFor(routeRequest) : NDJSON;
  // Only one export at a time has a large row on the heap. It waits for its client as bytes.
  const batches = open((show) =>
    runtime.streams.inTurn(async () =>
      Buffer.from((await show()).map((row) => format.line(row)).join('')),
    ),
  );
  let step = await batches.next();
  async function* text(): AsyncGenerator<string | Buffer> {
    try {
      let chunk = format.header();
      for (; !step.done; step = await batches.next()) {
        if (Buffer.isBuffer(step.value)) {
          if (chunk) yield chunk;
          chunk = '';
          for (let at = 0; at < step.value.length; at += CHUNK_LENGTH)
            yield step.value.subarray(at, at + CHUNK_LENGTH);
          continue;
        }
        // Each row is let go once it is written, since a stalled client keeps this batch alive.
        for (const rows = step.value.reverse(); rows.length > 0;) {
          chunk += format.line(rows.pop()!);
          if (chunk.length < CHUNK_LENGTH && rows.length > 0) continue;
          yield chunk;
          chunk = '';
        }
      }
      if (chunk) yield chunk;
    } finally {
      await batches.return(undefined);
    }
  }

  const name = (runtime.entityNameOf(route.dto) ?? 'export').replace(/[^\w-]/g, '_').toLowerCase();
  const disposition =
    response.getHeader('Content-Disposition') ??
    `attachment; filename="${name}.${format.extension}"`;
  routeRequest.expose('Content-Disposition', String(disposition));
  return new StreamableFile(sendChunks(routeRequest, text()), { type: format.type });
}

/** The body of a streamed response. It stops when the client leaves, and a failure breaks the connection. */
export function sendChunks(
  { request, response, route, runtime }: RouteRequest,
  chunks: AsyncGenerator<string | Uint8Array>,
): Readable {
  const connection = connectionOf(response);
  async function* guarded(): typeof chunks {
    try {
      for await (const chunk of request.method === 'HEAD' ? [] : chunks) {
        runtime.streams.noteProgress(connection);
        yield chunk;
      }
    } catch (error) {
      // Ending the response in the usual way would pass half a file off as the whole.
      if (!connection.destroyed) logError(`An export of ${route.dto.name} failed`, error);
      connection.destroy();
    }
  }

  const stream = Readable.from(guarded(), { objectMode: false });
  if (connection.destroyed) stream.destroy();
  connection.once('close', () => stream.destroy());
  return stream;
}

async function csvFor(routeRequest: RouteRequest): Promise<Format> {
  const writer = new CsvWriter(routeRequest.viewFor(await routeRequest.open('list')).view);
  return {
    extension: 'csv',
    type: 'text/csv; charset=utf-8',
    header: () => writer.header(),
    line: (row) => writer.line(row),
  };
}

/**
 * Has each step of a generator run in the async context of this call. A response asks for further
 * batches from its socket's context, where a store such as nestjs-cls has no tenant.
 */
export function inThisContext<Item>(steps: AsyncGenerator<Item>): AsyncGenerator<Item> {
  return Object.assign(steps, { next: AsyncResource.bind(steps.next.bind(steps)) });
}
