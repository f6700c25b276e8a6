import { AsyncResource } from 'node:async_hooks';
import type { Where } from '../decorators/context.js';
import { oneOf, SerializerConfigError } from '../errors.js';
import { findListPage } from '../list/list-query.js';
import type { Page } from '../list/page.js';
import { findSummary } from '../list/summary/find-summary.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import type { CallOptions } from '../operation/call.js';
import { tableOf, type Operation } from '../operation/operation.js';
import {
  assertHasTrash,
  destroyRow,
  restoreRow,
  targetOfAll,
  toggleRow,
} from '../operation/write.js';
import { allOf, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { withContext, type OpenCall } from '../plan/model/call.js';
import { inPhase } from '../telemetry/spans.js';
import { extend, type AnyObject } from '../values/objects.js';
import type { Target } from '../write/model/job.js';
import { inThisContext } from './export/request-context.js';
import { sendExport } from './export/send-export.js';
import { shownBatches, type OpenList } from './export/shown-batches.js';
import { show } from './response.js';
import type { RouteRequest } from './route-request.js';
import { noBulkKeys } from './routes/bulk-keys.js';
import { toggleActionsOf } from './routes/toggle-options.js';
import { SerializerRows } from './rows.js';

/** The `SerializerRows` of one request. */
export class BoundRows extends SerializerRows<AnyObject> {
  constructor(readonly routeRequest: RouteRequest) {
    super();
  }

  async page(...given: [Where<AnyObject>?]): Promise<Page<AnyObject>> {
    return this.pageOf(await this.openList(given));
  }

  async trash(...given: [Where<AnyObject>?]): Promise<Page<AnyObject>> {
    const list = await this.openList(given, { inTrash: true });
    const { context } = list.request.call;
    assertHasTrash(list.request.call);
    await this.routeRequest.guard?.(undefined, withContext(context, { action: 'trash' }));
    return this.pageOf(list);
  }

  private async pageOf({ request, where }: OpenList): Promise<Page<AnyObject>> {
    const { runtime, route, checked, url } = this.routeRequest;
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

  async summary(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { summary } = this.routeRequest.route;
    if (!summary)
      throw new SerializerConfigError(
        'rows.summary',
        'there are no totals',
        'Declare them in the `summary` of @Rows',
      );
    const { request, where } = await this.openList(given);
    const totals = await inPhase('summary', () => findSummary(request, where, summary));
    return this.answering(totals, () => totals);
  }

  stream(...given: [Where<AnyObject>?]): AsyncIterable<AnyObject> {
    const batches = AsyncResource.bind(() =>
      inThisContext(shownBatches(this.routeRequest, () => this.openList(given))),
    );
    const rows = {
      async *[Symbol.asyncIterator](): AsyncGenerator<AnyObject> {
        for await (const batch of batches()) yield* batch;
      },
    };
    return this.answering(rows, () => sendExport(this.routeRequest, batches()));
  }

  async one(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { route, guard, checked } = this.routeRequest;
    const named = this.named('one', given);
    const operation = await this.routeRequest.open('retrieve');
    const plan = operation.boundDto.plan([operation.context.action]);
    const where = this.within(operation, named);
    const found = await inPhase('find', () =>
      findOne(operation, plan, where, route.isGenerated && route.action === 'retrieve' && !guard),
    );
    const [row] = found.entities!;
    if (guard) {
      await attachNeeds(operation, tableOf(operation), found, plan.guardNeeds);
      await guard(row, operation.context);
    }
    checked.add(row);
    return row;
  }

  async destroy(row: AnyObject): Promise<void> {
    const { routeRequest } = this;
    const { convention } = routeRequest.route;
    const operation = await this.openDestroy(routeRequest.route.action);
    const showsRow = convention.destroyShowsRow && routeRequest.request.method === 'DELETE';
    const shown = showsRow ? await show(routeRequest, row, { action: 'retrieve' }) : undefined;
    await destroyRow(operation, routeRequest.targetOf(operation, row, 'destroy'));
    routeRequest.destroyed = shown;
  }

  async destroyMany(): Promise<void> {
    const { routeRequest } = this;
    const { bulkKeys, within, route } = routeRequest;
    if (!bulkKeys) throw noBulkKeys('rows.destroyMany');
    const operation = await this.openDestroy(route.action);
    const target = targetOfAll(operation, await bulkKeys.inQuery(operation), within);
    await destroyRow(operation, routeRequest.guarded(operation, target, 'destroy'));
  }

  async restore(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { routeRequest } = this;
    const { guard, checked } = routeRequest;
    const named = this.named('restore', given);
    const operation = await this.openDestroy('destroy');
    assertHasTrash(operation);
    const plan = operation.boundDto.plan(['destroy']);
    const found = await findOne(
      extend(operation, { inTrash: true }),
      plan,
      this.within(operation, named),
    );
    const target: Target = {
      ...routeRequest.targetOf(operation, found.entities![0]),
      async guard(stored, context) {
        for (const action of ['destroy', 'restore'])
          await guard?.(stored, withContext(context, { action }));
      },
    };
    const row = await restoreRow(
      operation,
      routeRequest.withPreconditions({ operation, action: 'destroy', target }),
    );
    checked.add(row);
    return (routeRequest.saved = row);
  }

  async toggle(name: string, row: AnyObject, on?: boolean): Promise<AnyObject> {
    const { routeRequest } = this;
    const { route, request, checked } = routeRequest;
    const known = Object.keys(route.toggles);
    if (!known.includes(name)) {
      const remedy = known.length > 0 ? oneOf(known) : 'Declare it in the `toggles` of @Rows';
      throw new SerializerConfigError('rows.toggle', `there is no toggle "${name}"`, remedy);
    }
    routeRequest.call = { ...routeRequest.call, action: name };
    routeRequest.showsAsUpdate = true;
    const operation = await routeRequest.open(name);
    const toggle = route.toggles[name];
    const stored = await toggleRow(
      operation,
      routeRequest.withPreconditions({ operation, target: routeRequest.targetOf(operation, row) }),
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
  private async openList(given: [Where<AnyObject>?], more?: CallOptions): Promise<OpenList> {
    const { route, query, guard } = this.routeRequest;
    const { convention, list, paging } = route;
    const operation = await this.routeRequest.open('list', more);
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

  private openDestroy(action: string | undefined): Promise<Operation> {
    const toggles = toggleActionsOf(this.routeRequest.route.controller);
    return this.routeRequest.open('destroy', { action, toggles });
  }

  /** The condition that a handler gives, or else that of the URL's key. */
  private named(method: string, given: [Where<AnyObject>?]): unknown {
    const { route, key } = this.routeRequest;
    if (given.length > 0 || key) return given.length > 0 ? given[0] : key;
    throw new SerializerConfigError(
      route.dto.name,
      'this route has no key in its URL',
      `Give \`${method}\` a condition`,
    );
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
