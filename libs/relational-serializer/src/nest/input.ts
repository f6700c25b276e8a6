import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { validationError } from '../errors.js';
import { bodyOf, type Body, type BodyRequest } from '../forms/body.js';
import type { AnyObject } from '../values/objects.js';
import { unwrapBody } from './contract/envelope.js';
import { assertNoTagExpected, guardWithPreconditions } from './contract/etag.js';
import { sameRow, saveBody, validateBody, type WriteRequest } from './operations.js';
import type { SerializerCall } from './options.js';
import type { RouteRequest } from './route-request.js';
import type { CallOptions } from './runtime.js';

/**
 * The request's body, bound to its DTO, user and action. With `@Input({ bulk: true })`, name the
 * result of `create` as well: `SerializerInput<Book, Book | Book[]>`.
 */
export abstract class SerializerInput<Entity = ObjectLiteral, Created = Entity> {
  /** Runs every check and stores nothing. With a row, the body is checked as an update of it. */
  abstract validate(row?: Entity, call?: SerializerCall): Promise<Partial<Entity>>;
  /** Creates the row, with its links and the rows it owns. */
  abstract create(call?: SerializerCall): Promise<Created>;
  /** Updates a row, and gives a new entity. A row that is missing or out of scope is a 404. */
  abstract update(row: Entity | null, call?: SerializerCall): Promise<Entity>;
}

/** The `SerializerInput` of one request. */
export class BoundInput extends SerializerInput<AnyObject, AnyObject | AnyObject[]> {
  private readonly dto: Type;
  private body?: Promise<Body>;

  constructor(private readonly routeRequest: RouteRequest) {
    super();
    this.dto = routeRequest.route.input?.dto ?? routeRequest.route.dto;
  }

  async validate(row?: AnyObject, call?: SerializerCall): Promise<AnyObject> {
    const request = row ? await this.forUpdate(row) : await this.forCreate(call);
    return (await validateBody(
      this.routeRequest.runtime,
      this.dto,
      request,
      this.callOf(call, !row),
    )) as AnyObject;
  }

  async create(call?: SerializerCall): Promise<AnyObject | AnyObject[]> {
    const request = await this.forCreate(call);
    const rows = await saveBody(
      this.routeRequest.runtime,
      this.dto,
      request,
      this.callOf(call, true),
    );
    this.routeRequest.created = true;
    [this.routeRequest.saved] = rows;
    return Array.isArray(request.body) ? rows : rows[0];
  }

  async update(row: AnyObject | null, call?: SerializerCall): Promise<AnyObject> {
    const request = await this.forUpdate(row ?? {});
    const [saved] = await saveBody(
      this.routeRequest.runtime,
      this.dto,
      request,
      this.callOf(call, false),
    );
    return (this.routeRequest.saved = saved);
  }

  private async forCreate({ manager }: SerializerCall = {}): Promise<WriteRequest> {
    const { runtime, route, restrictions, call } = this.routeRequest;
    const action = route.action ?? 'create';
    if (restrictions.guard) {
      const options = { ...call, action, manager };
      await restrictions.guard(
        undefined,
        (await runtime.forOperation(options)).open(route.dto, options, action).context,
      );
    }
    assertNoTagExpected(this.routeRequest);
    const request = await this.read();
    if (Array.isArray(request.body) && !route.input?.bulk)
      throw validationError([], 'invalid', 'expected an object');
    return request;
  }

  private async forUpdate(row: AnyObject): Promise<WriteRequest> {
    const { within } = this.routeRequest.restrictions;
    const guard = guardWithPreconditions(this.routeRequest, 'update');
    return { ...(await this.read()), target: sameRow(row, guard, within) };
  }

  private async read(): Promise<WriteRequest> {
    const { request, runtime, route } = this.routeRequest;
    const { value, isForm } = await (this.body ??= bodyOf(
      request as unknown as BodyRequest,
      runtime.settings.limits,
    ));
    const envelope = route.envelope ?? runtime.options.envelope;
    return { body: unwrapBody(envelope, value, runtime.settings.unknownFields), isForm };
  }

  private callOf(own: SerializerCall = {}, isNew: boolean): CallOptions {
    const { call, route, restrictions } = this.routeRequest;
    const fields =
      this.dto === route.dto && call.fields ? { ...call.fields, ...own.fields } : own.fields;
    // With no entity there is no row to tell a create from an update, so the method does.
    const implied = this.routeRequest.runtime.planner.strictness.serializerOf(this.dto)?.entity
      ? isNew
        ? 'create'
        : 'update'
      : call.action;
    if (own.manager) this.routeRequest.dataSource = own.manager.connection;
    const action = own.action ?? route.action ?? implied;
    return { ...call, ...own, action, fields, set: { ...own.set, ...restrictions.within } };
  }
}
