import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { oneOf, SerializerConfigError } from '../errors.js';
import { findListPage } from '../list/list-query.js';
import { ListRequest } from '../list/list-request.js';
import { pagingOf } from '../list/paging/paging.js';
import type { Page } from '../list/page.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import { allOf, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { countWhere } from '../orm/statements/select.js';
import type { OpenCall } from '../plan/model/call.js';
import type { AnyObject } from '../values/objects.js';
import { destroyRow, sameRow, tableOf } from './operations.js';
import { toggleLink } from '../write/toggle/toggle-link.js';
import { listEnvelope } from './contract/envelope.js';
import { guardWithPreconditions } from './contract/etag.js';
import { planToggle } from './contract/toggle-plan.js';
import { ownUrlOf, type RouteRequest } from './route-request.js';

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
    const { runtime, route, query, restrictions, checked } = this.routeRequest;
    const call = await this.open('list');
    await restrictions.guard?.(undefined, call.context);
    const paging = pagingOf([runtime.options.paging, ...route.paging]);
    const envelope = route.envelope ?? runtime.options.envelope;
    const page = await findListPage(new ListRequest(call, route.list, paging, query), {
      where: this.within(call, given.length > 0 ? given[0] : {}),
      sendsCount: listEnvelope(envelope, paging.style).count !== undefined,
      url: ownUrlOf(this.routeRequest),
      secret: runtime.secret,
      isOnlyShown: route.onlyShowsRows,
    });
    for (const row of page.results) checked.add(row);
    return page;
  }

  async one(...given: [Where<AnyObject>?]): Promise<AnyObject> {
    const { route, restrictions, checked } = this.routeRequest;
    if (given.length === 0 && !restrictions.key) {
      throw new SerializerConfigError(
        route.dto.name,
        'this route has no key in its URL',
        'Give `one` a condition',
      );
    }
    const call = await this.open('retrieve');
    const plan = call.boundDto.plan([call.context.action]);
    const found = await findOne(
      call,
      plan,
      this.within(call, given.length > 0 ? given[0] : restrictions.key),
      route.onlyShowsRows && !restrictions.guard,
    );
    const [row] = found.entities!;
    if (restrictions.guard) {
      await attachNeeds(call, tableOf(call), found, plan.hookNeeds);
      await restrictions.guard(row, call.context);
    }
    checked.add(row);
    return row;
  }

  destroy(row: AnyObject): Promise<void> {
    const { runtime, route, call, restrictions } = this.routeRequest;
    const target = sameRow(
      row,
      guardWithPreconditions(this.routeRequest, 'destroy'),
      restrictions.within,
    );
    return destroyRow(runtime, route.dto, { target }, { ...call, action: route.action });
  }

  override async toggle(name: string, row: AnyObject, on?: boolean): Promise<AnyObject> {
    const { routeRequest } = this;
    const { runtime, route, request, restrictions, checked } = routeRequest;
    if (!Object.hasOwn(route.toggles, name)) throw unknownToggle(name, Object.keys(route.toggles));
    const options = (routeRequest.call = { ...routeRequest.call, action: name });
    const operation = await runtime.forOperation(options);
    const call = operation.open(route.dto, options, name);
    const table = tableOf(call);
    const toggle = route.toggles[name];
    const target = sameRow(row, restrictions.guard, restrictions.within)(table);
    const stored = await toggleLink(
      { ...call, session: call.session!, body: undefined, isForm: false, set: [], target },
      {
        field: planToggle(operation.planner, table, name, toggle),
        linkedTo: (context) => toggle.target(context),
        on: on ?? request.method !== 'DELETE',
      },
    );
    checked.add(stored);
    return stored;
  }

  /** Whether any row has the key in the URL, whoever may see it and although it is soft-deleted. */
  async isKeyTaken(): Promise<boolean> {
    const call = await this.open('retrieve');
    const table = tableOf(call);
    const { key, within } = this.routeRequest.restrictions;
    // A key that is unique only within its parent may be in use under another.
    const isGlobal = table.uniqueKeys.some(
      ({ columns }) => columns.length === 1 && columns[0].read(key!) !== undefined,
    );
    return (
      (await countWhere(
        call.session!,
        table,
        whereToCondition(table, isGlobal ? key : { ...within, ...key }),
      )) > 0
    );
  }

  private async open(defaultAction: string): Promise<OpenCall> {
    const { runtime, route, call } = this.routeRequest;
    return (await runtime.forOperation(call)).open(route.dto, call, defaultAction);
  }

  private within(call: OpenCall, where: unknown): Condition {
    const table = tableOf(call);
    return allOf([
      whereToCondition(table, this.routeRequest.restrictions.within),
      whereToCondition(table, where),
    ]);
  }
}
