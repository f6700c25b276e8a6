import type { ObjectLiteral } from 'typeorm';
import type { Where } from '../decorators/context.js';
import { refusal, SerializerConfigError } from '../errors.js';
import { ListQuery } from '../list/list-query.js';
import { findPage, type Page } from '../list/page.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import { failureOf } from '../orm/database.js';
import { allOf, matching, type Condition } from '../orm/sql/conditions.js';
import type { Bag } from '../values/objects.js';
import { destroyRow, sameRow, tableOf } from './operations.js';
import type { Exchange } from './route-request.js';
import type { OpenCall } from './runtime.js';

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
export class BoundRows extends SerializerRows<Bag> {
  constructor(readonly exchange: Exchange) {
    super();
  }

  async page(...given: [Where<Bag>?]): Promise<Page<Bag>> {
    const { route, query, confinement, checked } = this.exchange;
    const call = this.open('list');
    await confinement.guard?.(undefined, call.context);
    const search = await new ListQuery(call, route.rows ?? {}, query).read();
    const where = allOf([search.where, this.within(call, given.length > 0 ? given[0] : {})]);
    const page = await findPage(call, { ...search, where }).catch((error: unknown) => {
      // MySQL refuses to compare text that a column's character set cannot hold.
      if (failureOf(tableOf(call).schema, error)?.kind !== 'invalid') throw error;
      throw refusal([], 'invalid', 'the query holds a value that the database cannot compare');
    });
    const { limit, offset } = search.page;
    if (offset + limit < page.count) page.next = this.urlOf(limit, offset + limit);
    if (offset > 0) page.previous = this.urlOf(limit, Math.max(offset - limit, 0));
    for (const row of page.results) checked.add(row);
    return page;
  }

  async one(...given: [Where<Bag>?]): Promise<Bag> {
    const { route, confinement, checked } = this.exchange;
    if (given.length === 0 && !confinement.key) {
      throw new SerializerConfigError(
        route.dto.name,
        'this route has no key in its URL',
        'Give `one` a condition',
      );
    }
    const call = this.open('retrieve');
    const plan = call.blueprint.plan([call.context.action]);
    const found = await findOne(
      call,
      plan,
      this.within(call, given.length > 0 ? given[0] : confinement.key),
    );
    const [row] = found.entities!;
    if (confinement.guard) {
      await attachNeeds(call, tableOf(call), found, plan.hookNeeds);
      await confinement.guard(row, call.context);
    }
    checked.add(row);
    return row;
  }

  destroy(row: Bag): Promise<void> {
    const { runtime, route, call, confinement } = this.exchange;
    const target = sameRow(row, confinement.guard, confinement.within);
    return destroyRow(runtime, route.dto, { target }, { ...call, action: route.action });
  }

  private open(defaultAction: string): OpenCall {
    const { runtime, route, call } = this.exchange;
    return runtime.open(route.dto, call, defaultAction);
  }

  private within(call: OpenCall, where: unknown): Condition {
    const table = tableOf(call);
    return allOf([matching(table, this.exchange.confinement.within), matching(table, where)]);
  }

  private urlOf(limit: number, offset: number): string {
    const { request, query, runtime } = this.exchange;
    const parameters = new URLSearchParams(query);
    parameters.set('limit', String(limit));
    parameters.set('offset', String(offset));
    const { pathname } = new URL(request.originalUrl ?? request.url, 'http://host.invalid');
    const base = runtime.options.baseUrl?.replace(/\/$/, '') ?? '';
    return `${base}${pathname}?${parameters.toString()}`;
  }
}
