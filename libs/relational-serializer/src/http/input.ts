import type { ExecutionContext } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { SerializerConfigError } from '../errors.js';
import type { SerializerCall } from '../operation/call.js';
import type { AnyObject } from '../values/objects.js';
import type { ImportCounts } from './import/import-rows.js';
import { requireRouteRequest, type RouteRequest } from './route-request.js';
import {
  createRows,
  performOnListedRows,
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

  /** In a resource whose `bulk` names the action, takes it on the rows whose keys the query string has, all or none. */
  abstract performMany(name: string, call?: SerializerCall): Promise<Entity[]>;

  /** In a resource with `import`, creates or updates each row of the file, all or none. Return the counts as they are. */
  abstract import(call?: Pick<SerializerCall, 'set'>): Promise<ImportCounts>;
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

  async performMany(name: string, call: SerializerCall = {}): Promise<AnyObject[]> {
    return (await performOnListedRows(this.request, name, call)).rows;
  }

  async import({ set }: SerializerCall = {}): Promise<ImportCounts> {
    const { request } = this;
    if (!request.importRows)
      throw new SerializerConfigError(
        'input.import',
        'this route is no import',
        'Call it in the `import` of a resource that has that option',
      );
    const counts = await request.importRows(set);
    (request.ownResponses ??= new Map()).set(counts, () => counts);
    return counts;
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
