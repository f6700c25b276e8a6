import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { oneOf, SerializerConfigError } from '../errors.js';
import { findListPage } from '../list/list-query.js';
import type { Page } from '../list/page.js';
import { findSummary } from '../list/summary/find-summary.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import { tableOf } from '../operation/operation.js';
import { destroyRow, toggleRow } from '../operation/write.js';
import { allOf, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import type { OpenCall } from '../plan/model/call.js';
import { inPhase } from '../telemetry/spans.js';
import type { AnyObject } from '../values/objects.js';
import { sendExport } from './export/send-export.js';
import { shownBatches, type OpenList } from './export/shown-batches.js';
import { show } from './response.js';
import type { RouteRequest } from './route-request.js';
import { toggleActionsOf } from './routes/toggle-options.js';

/** The rows that the request's user may see through the route's DTO. */
export abstract class SerializerRows<Entity = ObjectLiteral> {
  /** The page that the query string asks for. Return it as it is, and the interceptor shows it. */
  abstract page(where?: Where<Entity>): Promise<Page<Entity>>;
  /** One row, or a 404. In a `ResourceController` the default is the row that the URL names. */
  abstract one(where?: Where<Entity>): Promise<Entity>;
  /** Deletes a row with its links and the rows it owns. One that others still need is a 409. */
  abstract destroy(row: Entity): Promise<void>;

  /**
   * Makes or breaks the link of one of the route's `toggles`, and gives the row. Unless `on` says
   * otherwise, a DELETE breaks the link and any other method makes it.
   *
   * @example
   * return rows.toggle('like', await rows.one({ id }));
   */
  toggle(name: string, row: Entity, on?: boolean): Promise<Entity>;
  toggle(name: string): Promise<Entity> {
    // A subclass that stands in for this one in a test has no toggles, and need not have the method.
    return Promise.reject(unknownToggle(name, []));
  }

  /**
   * The totals that `summary` declares, over every row that the query's filters and search match.
   * Return them as they are.
   *
   * @example
   * @Get('totals') totals(@Rows({ summary: { rows: { fn: 'count' } } }) rows: SerializerRows) { return rows.summary(); }
   */
  summary(where?: Where<Entity>): Promise<Record<string, unknown>>;
  summary(): Promise<Record<string, unknown>> {
    return Promise.reject(noSummary());
  }

  /**
   * Every row that the query's filters and search match, in its order and as it is shown. Rows are
   * read in batches as they are asked for. Returned from a handler, they are sent as NDJSON, or as
   * CSV if the path ends in `.csv`.
   *
   * @example
   * for await (const invoice of rows.stream()) sheet.addRow(invoice);
   */
  stream(where?: Where<Entity>): AsyncIterable<Record<string, unknown>>;
  stream(): AsyncIterable<Record<string, unknown>> {
    throw new SerializerConfigError(
      'rows.stream',
      'this stand-in has no rows',
      'Give it a `stream`',
    );
  }
}

function noSummary(): SerializerConfigError {
  return new SerializerConfigError(
    'rows.summary',
    'there are no totals',
    'Declare them in the `summary` of @Rows',
  );
}

function unknownToggle(name: string, known: readonly string[]): SerializerConfigError {
  const remedy = known.length > 0 ? oneOf(known) : 'Declare it in the `toggles` of @Rows';
  return new SerializerConfigError('rows.toggle', `there is no toggle "${name}"`, remedy);
}

/** The `SerializerRows` of one request. */
export class BoundRows extends SerializerRows<AnyObject> {
  constructor(readonly routeRequest: RouteRequest) {
    super();
  }

  async page(...given: [Where<AnyObject>?]): Promise<Page<AnyObject>> {
    const { runtime, route, checked, url } = this.routeRequest;
    const { request, where } = await this.openList(given);
    const page = await inPhase('find', () =>
      findListPage(request, {
        where,
        sendsCount: (route.pageEnvelope.count ?? route.convention.countHeader) !== undefined,
        url,
        secret: runtime.secret,
        isOnlyShown: route.isGenerated,
      }),
    );
    for (const row of page.results) checked.add(row);
    return page;
  }

  override async summary(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { summary } = this.routeRequest.route;
    if (!summary) throw noSummary();
    const { request, where } = await this.openList(given);
    const totals = await inPhase('summary', () => findSummary(request, where, summary));
    return this.answering(totals, () => totals);
  }

  override stream(...given: [Where<AnyObject>?]): AsyncIterable<AnyObject> {
    const batches = (): AsyncGenerator<AnyObject[]> =>
      shownBatches(this.routeRequest, () => this.openList(given));
    const rows = {
      async *[Symbol.asyncIterator](): AsyncGenerator<AnyObject> {
        for await (const batch of batches()) yield* batch;
      },
    };
    return this.answering(rows, () => sendExport(this.routeRequest, batches()));
  }

  async one(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { route, key, guard, checked } = this.routeRequest;
    if (given.length === 0 && !key) {
      throw new SerializerConfigError(
        route.dto.name,
        'this route has no key in its URL',
        'Give `one` a condition',
      );
    }
    const operation = await this.routeRequest.open('retrieve');
    const plan = operation.boundDto.plan([operation.context.action]);
    const where = this.within(operation, given.length > 0 ? given[0] : key);
    const found = await inPhase('find', () =>
      findOne(operation, plan, where, route.isGenerated && route.action === 'retrieve' && !guard),
    );
    const [row] = found.entities!;
    if (guard) {
      await attachNeeds(operation, tableOf(operation), found, plan.hookNeeds);
      await guard(row, operation.context);
    }
    checked.add(row);
    return row;
  }

  async destroy(row: AnyObject): Promise<void> {
    const { routeRequest } = this;
    const { action, controller, convention } = routeRequest.route;
    const operation = await routeRequest.open('destroy', {
      action,
      toggles: toggleActionsOf(controller),
    });
    const showsRow = convention.destroyShowsRow && routeRequest.request.method === 'DELETE';
    const shown = showsRow ? await show(routeRequest, row, { action: 'retrieve' }) : undefined;
    await destroyRow(operation, routeRequest.targetOf(operation, row, 'destroy'));
    routeRequest.destroyed = shown;
  }

  override async toggle(name: string, row: AnyObject, on?: boolean): Promise<AnyObject> {
    const { routeRequest } = this;
    const { route, request, checked } = routeRequest;
    if (!Object.hasOwn(route.toggles, name)) throw unknownToggle(name, Object.keys(route.toggles));
    routeRequest.call = { ...routeRequest.call, action: name };
    routeRequest.showsAsUpdate = true;
    const operation = await routeRequest.open(name);
    const toggle = route.toggles[name];
    const stored = await toggleRow(
      operation,
      routeRequest.targetOf(operation, row),
      toggle.relation,
      {
        linkedTo: (context) => toggle.target(context),
        on: on ?? request.method !== 'DELETE',
      },
    );
    checked.add(stored);
    return stored;
  }

  /** Every way to list rows starts here, so that each passes the route's guard and its parent. */
  private async openList(given: [Where<AnyObject>?]): Promise<OpenList> {
    const { route, query, guard } = this.routeRequest;
    const { convention, list, paging } = route;
    const operation = await this.routeRequest.open('list');
    await guard?.(undefined, operation.context);
    const where = this.within(operation, given.length > 0 ? given[0] : {});
    return {
      request: convention.readList(
        operation,
        convention.listOptions(operation, list),
        paging,
        query,
      ),
      where,
    };
  }

  private answering<Result>(result: Result, respond: () => unknown): Result {
    (this.routeRequest.ownResponses ??= new Map()).set(result, respond);
    return result;
  }

  private within(call: OpenCall, where: unknown): Condition {
    const table = tableOf(call);
    return allOf([
      whereToCondition(table, this.routeRequest.within),
      whereToCondition(table, where),
    ]);
  }
}
