import type { ExecutionContext } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { SerializerCall } from '../operation/call.js';
import type { AnyObject } from '../values/objects.js';
import { requireRouteRequest, type RouteRequest } from './route-request.js';
import {
  createRows,
  performOnRow,
  updateListedRows,
  updateRow,
  validateRequest,
} from './write-rows.js';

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

  /** In a resource with `bulk`, updates the row that each item of the body names, all or none. */
  abstract updateMany(call?: SerializerCall): Promise<Entity[]>;

  /**
   * Takes one of the DTO's declared actions on a row, with the body as its input.
   *
   * @example
   * return input.perform('send', await rows.one());
   */
  abstract perform(name: string, row: Entity | null, call?: SerializerCall): Promise<Entity>;
}

/** The `SerializerInput` of one request. */
export class BoundInput extends SerializerInput<AnyObject, AnyObject | AnyObject[]> {
  constructor(readonly context: ExecutionContext) {
    super();
  }

  private get request(): RouteRequest {
    return requireRouteRequest(this.context);
  }

  async validate(row?: AnyObject, call: SerializerCall = {}): Promise<AnyObject> {
    return validateRequest(this.request, row, call);
  }

  async create(call: SerializerCall = {}): Promise<AnyObject | AnyObject[]> {
    return (await createRows(this.request, call)).rows;
  }

  async update(row: AnyObject | null, call: SerializerCall = {}): Promise<AnyObject> {
    return (await updateRow(this.request, row ?? {}, call)).rows;
  }

  async updateMany(call: SerializerCall = {}): Promise<AnyObject[]> {
    return (await updateListedRows(this.request, call)).rows;
  }

  async perform(
    name: string,
    row: AnyObject | null,
    call: SerializerCall = {},
  ): Promise<AnyObject> {
    return (await performOnRow(this.request, name, row ?? {}, call)).rows;
  }
}
