import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { SerializerConfigError, validationError } from '../errors.js';
import { parseListQuery } from '../list/list-query.js';
import { findPage, type Page } from '../list/page.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import { failureOf } from '../orm/database-error.js';
import { allOf, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { countWhere } from '../orm/statements/select.js';
import type { OpenCall } from '../plan/model/call.js';
import type { AnyObject } from '../values/objects.js';
import { destroyRow, sameRow, tableOf } from './operations.js';
import type { RouteRequest } from './route-request.js';

/** The rows that the request's user may see through the route's DTO. */
export abstract class SerializerRows<Entity = ObjectLiteral> {
  /** The page that the query string asks for. Return it as it is, and the interceptor shows it. */
  abstract page(where?: Where<Entity>): Promise<Page<Entity>>;
  /** One row, or a 404. In a `ResourceController` the default is the row that the URL names. */
  abstract one(where?: Where<Entity>): Promise<Entity>;
  /** Deletes a row with its links and the rows it owns. One that others still need is a 409. */
  abstract destroy(row: Entity): Promise<void>;
}

/** The `SerializerRows` of one request. */
export class BoundRows extends SerializerRows<AnyObject> {
  constructor(readonly routeRequest: RouteRequest) {
    super();
  }

  async page(...given: [Where<AnyObject>?]): Promise<Page<AnyObject>> {
    const { route, query, restrictions, checked } = this.routeRequest;
    const call = await this.open('list');
    await restrictions.guard?.(undefined, call.context);
    const search = await parseListQuery(call, route.rows ?? {}, query);
    const where = allOf([search.where, this.within(call, given.length > 0 ? given[0] : {})]);
    const page = await findPage(call, { ...search, where }).catch((error: unknown) => {
      // MySQL refuses to compare text that a column's character set cannot hold.
      if (failureOf(tableOf(call).schema, error)?.kind !== 'invalid') throw error;
      throw validationError(
        [],
        'invalid',
        'the query holds a value that the database cannot compare',
      );
    });
    const { limit, offset } = search.page;
    if (offset + limit < page.count) page.next = this.urlOf(limit, offset + limit);
    if (offset > 0) page.previous = this.urlOf(limit, Math.max(offset - limit, 0));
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
    const target = sameRow(row, restrictions.guard, restrictions.within);
    return destroyRow(runtime, route.dto, { target }, { ...call, action: route.action });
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

  private urlOf(limit: number, offset: number): string {
    const { request, query, runtime } = this.routeRequest;
    const parameters = new URLSearchParams(query);
    parameters.set('limit', String(limit));
    parameters.set('offset', String(offset));
    const { pathname } = new URL(request.originalUrl ?? request.url, 'http://host.invalid');
    const base = runtime.options.baseUrl?.replace(/\/$/, '') ?? '';
    return `${base}${pathname}?${parameters.toString()}`;
  }
}
