import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { logError } from '../../errors.js';
import { selectionOf } from '../../plan/view/field-selection.js';
import { viewOf } from '../../plan/view/view.js';
import type { AnyObject } from '../../values/objects.js';
import { askedFor } from '../client-fields.js';
import type { RouteRequest } from '../route-request.js';
import { CsvWriter } from './csv.js';

/** How rows become the text of a file. */
interface Format {
  readonly extension: string;
  readonly type: string;
  header(): string;
  rows(rows: readonly AnyObject[]): string;
}

const NDJSON: Format = {
  extension: 'ndjson',
  type: 'application/x-ndjson',
  header: () => '',
  rows: (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join(''),
};

/** Streams batches of rows at the client's pace. The first is read before any header is sent, so a refusal keeps its status. */
export async function sendExport(
  routeRequest: RouteRequest,
  batches: AsyncGenerator<AnyObject[]>,
): Promise<StreamableFile> {
  const { request, route, runtime } = routeRequest;
  const first = await batches.next();
  const format = /\.csv\/?$/i.test(routeRequest.url) ? await csvFor(routeRequest) : NDJSON;
  const response = routeRequest.response as unknown as ServerResponse & { raw?: ServerResponse };
  const connection = response.raw ?? response;

  async function* chunks(): AsyncGenerator<string> {
    try {
      if (request.method === 'HEAD') return;
      yield format.header() + (first.done ? '' : format.rows(first.value));
      for await (const rows of batches) yield format.rows(rows);
    } catch (error) {
      // Ending the response in the usual way would pass half a file off as the whole.
      logError(`An export of ${route.dto.name} failed`, error);
      connection.destroy();
    } finally {
      await batches.return(undefined);
    }
  }
  const stream = Readable.from(chunks(), { objectMode: false });
  if (connection.destroyed) stream.destroy();
  connection.once('close', () => stream.destroy());
  const name = (runtime.entityNameOf(route.dto) ?? 'export').replace(/[^\w-]/g, '_').toLowerCase();
  routeRequest.expose('Content-Disposition', `attachment; filename="${name}.${format.extension}"`);
  return new StreamableFile(stream, { type: format.type });
}

async function csvFor(routeRequest: RouteRequest): Promise<Format> {
  const { select, expand } = askedFor(routeRequest);
  const { boundDto, context } = await routeRequest.open('list');
  const writer = new CsvWriter(viewOf(boundDto, context, selectionOf(select, expand)).view);
  return {
    extension: 'csv',
    type: 'text/csv; charset=utf-8',
    header: () => writer.header(),
    rows: (rows) => writer.rows(rows),
  };
}
