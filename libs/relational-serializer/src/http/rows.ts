import type { ExecutionContext } from '@nestjs/common';
import { AsyncResource } from 'node:async_hooks';
import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import type { Page } from '../read/list/page.js';
import { findSummary } from '../read/list/summary/find-summary.js';
import { inPhase } from '../telemetry/spans.js';
import type { AnyObject } from '../values/objects.js';
import { inThisContext, sendExport } from './export/send-export.js';
import { AS_SHOWN, shownBatches, type WhenLarge } from './export/shown-batches.js';
import { type GivenWhere, openList, readDeletedRow, readOneRow, readPage } from './read-rows.js';
import { requireRouteRequest, type RouteRequest } from './route-request.js';
import {
  destroyListedRows,
  destroyRow,
  purgeDeletedRow,
  restoreDeletedRow,
  toggleLink,
} from './write-rows.js';

/** The rows that the request's user may see through the route's DTO. */
export abstract class SerializerRows<Entity = ObjectLiteral> {
  /** The page that the query string asks for. Return it as it is, and the interceptor shows it. */
  abstract page(where?: Where<Entity>): Promise<Page<Entity>>;
  /** One row, or a 404. In a `ResourceController` the default is the row that the URL names. */
  abstract one(where?: Where<Entity>): Promise<Entity>;
  /** Deletes a row with its links and the rows it owns. One that others still need is a 409. */
  abstract destroy(row: Entity): Promise<void>;

  /** In a resource with `bulk`, deletes the rows whose keys the query string has, all or none. */
  abstract destroyMany(): Promise<void>;

  /** The same as `page`, over the soft-deleted rows. */
  abstract trash(where?: Where<Entity>): Promise<Page<Entity>>;

  /**
   * Brings a soft-deleted row back, with the owned rows that were deleted with it, or is a 404. In a
   * `ResourceController` the default is the row that the URL names.
   */
  abstract restore(where?: Where<Entity>): Promise<Entity>;

  /**
   * Deletes a soft-deleted row for good, with the rows it owns and their files, or is a 404. In a
   * `ResourceController` the default is the row that the URL names.
   */
  abstract purge(where?: Where<Entity>): Promise<void>;

  /**
   * Makes or breaks the link of one of the route's `toggles`, and gives the row. Unless `on` says
   * otherwise, a DELETE breaks the link and any other method makes it.
   *
   * @example
   * return rows.toggle('like', await rows.one({ id }));
   */
  abstract toggle(name: string, row: Entity, on?: boolean): Promise<Entity>;

  /**
   * The totals that `summary` declares, over every row that the query's filters and search match.
   * Return them as they are.
   *
   * @example
   * @Get('totals') totals(@Rows({ summary: { rows: { fn: 'count' } } }) rows: SerializerRows) { return rows.summary(); }
   */
  abstract summary(where?: Where<Entity>): Promise<Record<string, unknown>>;

  /**
   * Every row that the query's filters and search match, in its order and as it is shown. Rows are
   * read in batches as they are asked for. Returned from a handler, they are sent as NDJSON, or as
   * CSV if the path ends in `.csv`.
   *
   * @example
   * for await (const invoice of rows.stream()) sheet.addRow(invoice);
   */
  abstract stream(where?: Where<Entity>): AsyncIterable<Record<string, unknown>>;
}

/** The `SerializerRows` of one request. */
export class BoundRows extends SerializerRows<AnyObject> {
  constructor(readonly context: ExecutionContext) {
    super();
  }

  /** The request that it belongs to. */
  get request(): RouteRequest {
    return requireRouteRequest(this.context);
  }

  async page(...where: GivenWhere): Promise<Page<AnyObject>> {
    return readPage(this.request, { where });
  }

  async trash(...where: GivenWhere): Promise<Page<AnyObject>> {
    return readPage(this.request, { where, inTrash: true });
  }

  async one(...where: GivenWhere): Promise<AnyObject> {
    return (await readOneRow(this.request, { where })).rows;
  }

  async summary(...where: GivenWhere): Promise<AnyObject> {
    const { summary } = this.request.route;
    if (!summary)
      throw new SerializerConfigError(
        'rows.summary',
        'there are no totals',
        'Declare them in the `summary` of @Rows',
      );
    const list = await openList(this.request, { where });
    const totals = await inPhase('summary', () => findSummary(list.request, list.where, summary));
    return this.answering(totals, () => totals);
  }

  stream(...where: GivenWhere): AsyncIterable<AnyObject> {
    const { request } = this;
    const batches = AsyncResource.bind(<Large>(whenLarge: WhenLarge<Large>) =>
      inThisContext(shownBatches(request, () => openList(request, { where }), whenLarge)),
    );
    const rows = {
      async *[Symbol.asyncIterator](): AsyncGenerator<AnyObject> {
        for await (const batch of batches(AS_SHOWN)) {
          // The app's code may return them, and they are then not shown again.
          for (const row of batch) request.streamed!.rows.add(row);
          yield* batch;
        }
      },
    };
    return this.answering(rows, () => sendExport(request, batches));
  }

  async destroy(row: AnyObject): Promise<void> {
    return destroyRow(this.request, row);
  }

  async destroyMany(): Promise<void> {
    return destroyListedRows(this.request);
  }

  async restore(...where: GivenWhere): Promise<AnyObject> {
    const { request } = this;
    return (await restoreDeletedRow(request, await readDeletedRow(request, where))).rows;
  }

  async purge(...where: GivenWhere): Promise<void> {
    return purgeDeletedRow(this.request, await readDeletedRow(this.request, where, 'purge'));
  }

  async toggle(name: string, row: AnyObject, on?: boolean): Promise<AnyObject> {
    return (await toggleLink(this.request, name, row, { on })).rows;
  }

  private answering<Result>(result: Result, respond: () => unknown): Result {
    (this.request.ownResponses ??= new Map()).set(result, respond);
    return result;
  }
}
