import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { refusalOf, SerializerConfigError, validationError } from '../errors.js';
import { bodyOf, bodyStateOf, hasBody, type BodyRequest } from '../forms/body.js';
import { fromEnvelopeOfForm } from '../input/form-values.js';
import type { SerializerCall } from '../operation/call.js';
import type { Operation } from '../operation/operation.js';
import {
  performAction,
  saveBody,
  targetOfAll,
  targetOfKey,
  validateBody,
  type WriteRequest,
} from '../operation/write.js';
import { serializerOf } from '../plan/compile/inheritance.js';
import { sameValue, type AnyObject } from '../values/objects.js';
import { isInDryRun } from '../write/dry-run.js';
import { unwrapBody } from './envelope.js';
import type { RouteRequest } from './route-request.js';
import { noBulkKeys } from './routes/bulk-keys.js';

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
  private readonly dto: Type;
  private body?: Promise<WriteRequest>;

  constructor(readonly routeRequest: RouteRequest) {
    super();
    this.dto = routeRequest.route.input?.dto ?? routeRequest.route.dto;
  }

  /** Whether the body was read and parsed before the handler, as a multipart one is not. */
  get isBodyParsed(): boolean {
    return bodyStateOf(this.routeRequest.request as unknown as BodyRequest).parsed === true;
  }

  async validate(row?: AnyObject, call?: SerializerCall): Promise<AnyObject> {
    const [operation, request] = row ? await this.forUpdate(row, call) : await this.forCreate(call);
    return (await validateBody(operation, request)) as AnyObject;
  }

  async create(call?: SerializerCall): Promise<AnyObject | AnyObject[]> {
    const [operation, request] = await this.forCreate(call);
    const rows = await saveBody(operation, request);
    this.routeRequest.created = true;
    [this.routeRequest.saved] = rows;
    return Array.isArray(request.body) ? rows : rows[0];
  }

  async update(row: AnyObject | null, call?: SerializerCall): Promise<AnyObject> {
    const [saved] = await saveBody(...(await this.forUpdate(row ?? {}, call)));
    return (this.routeRequest.saved = saved);
  }

  /** Updates the row that a URL's key names, without reading it first. */
  async updateByKey(key: AnyObject): Promise<AnyObject> {
    const { routeRequest } = this;
    const { body, isForm } = await this.read();
    const operation = await this.open('update', {});
    const named = targetOfKey(operation, key, routeRequest.within);
    const target = routeRequest.guarded(operation, named, 'update');
    [routeRequest.saved] = await saveBody(operation, { body, isForm, target });
    return routeRequest.saved as AnyObject;
  }

  async updateMany(call: SerializerCall = {}): Promise<AnyObject[]> {
    const { routeRequest } = this;
    const { bulkKeys, within } = routeRequest;
    if (!bulkKeys) throw noBulkKeys('input.updateMany');
    const { body, isForm } = await this.read();
    const operation = await this.open('update', call);
    const { rows, bodies } = await bulkKeys.inBody(operation, body);
    if (rows.length === 0) return [];
    const target = routeRequest.guarded(operation, targetOfAll(operation, rows, within), 'update');
    const saved = await saveBody(operation, { body: bodies, isForm, target }).catch(
      async (error: unknown) => {
        // A row has gone since it was found, and a second look says which.
        if (refusalOf(error)?.code === 'not_found') await bulkKeys.inBody(operation, body);
        throw error;
      },
    );
    [routeRequest.saved] = saved;
    return saved;
  }

  async perform(
    name: string,
    row: AnyObject | null,
    call: SerializerCall = {},
  ): Promise<AnyObject> {
    const { routeRequest } = this;
    routeRequest.call = { ...routeRequest.call, action: name };
    const operation = await this.open(
      'update',
      { ...call, action: name, partial: true },
      routeRequest.route.dto,
    );
    // The body arrives before the row is locked, but a mistake in it is the last thing to be reported.
    const body = this.readIfAny();
    await body.catch(() => undefined);
    const saved = await performAction(
      operation,
      routeRequest.targetOf(operation, row ?? {}),
      () => body,
      (target) =>
        routeRequest.withPreconditions({ operation, action: 'update', target, isDeclared: true }),
    );
    return (routeRequest.saved = saved);
  }

  /** An action with no input needs no body, and no envelope around an empty one. */
  private async readIfAny(): Promise<WriteRequest> {
    const { request, runtime, route } = this.routeRequest;
    if (!hasBody(request as unknown as BodyRequest)) return {};
    const sent =
      route.envelope?.body &&
      (await bodyOf(request as unknown as BodyRequest, runtime.settings.limits));
    return sent && sameValue(sent.value, {}) ? {} : this.read();
  }

  private async forCreate(call: SerializerCall = {}): Promise<[Operation, WriteRequest]> {
    const { routeRequest } = this;
    const { route, guard, beforeCreate, takesLists } = routeRequest;
    if (guard) {
      const action = route.action ?? 'create';
      await guard(
        undefined,
        (await routeRequest.open(action, { action, manager: call.manager })).context,
      );
    }
    for (const check of beforeCreate) check();
    const request = await this.read();
    if (Array.isArray(request.body) && !takesLists)
      throw validationError([], 'invalid', 'expected an object');
    return [await this.open('create', call), request];
  }

  private async forUpdate(
    row: AnyObject,
    call: SerializerCall = {},
  ): Promise<[Operation, WriteRequest]> {
    const { body, isForm } = await this.read();
    const operation = await this.open('update', call);
    const target = operation.boundDto.table && this.routeRequest.targetOf(operation, row, 'update');
    return [operation, { body, isForm, target }];
  }

  private read(): Promise<WriteRequest> {
    const {
      request,
      runtime: { settings },
      route,
    } = this.routeRequest;
    return (this.body ??= bodyOf(request as unknown as BodyRequest, settings.limits).then(
      ({ value, isForm }) => {
        const read = (held: unknown): unknown =>
          isForm ? fromEnvelopeOfForm(request, settings.limits, held) : held;
        return { body: unwrapBody(route.envelope, value, settings.unknownFields, read), isForm };
      },
    ));
  }

  private open(verb: 'create' | 'update', own: SerializerCall, dto = this.dto): Promise<Operation> {
    const { routeRequest } = this;
    const { call, route, within } = routeRequest;
    if (own.system) {
      throw new SerializerConfigError(
        route.culprit,
        'it passes `system` to @Input, which acts for the user of the request',
        'Use SerializerService for what the system does',
      );
    }
    if (own.dryRun && !isInDryRun()) {
      throw new SerializerConfigError(
        route.culprit,
        'it passes `dryRun` to @Input, whose response would be read after the rollback',
        'Give the resource `dryRun: true`, or use SerializerService',
      );
    }
    const fields =
      dto === route.dto &&
      call.fields &&
      (own.fields ? { ...call.fields, ...own.fields } : call.fields);
    // With no entity there is no row to tell a create from an update, so the method does.
    const implied = serializerOf(dto)?.entity ? verb : call.action;
    if (own.manager) routeRequest.dataSource = own.manager.connection;
    call.countsAs = verb;
    const action = own.action ?? route.action ?? implied;
    return routeRequest.open(
      verb,
      {
        ...own,
        dryRun: undefined,
        action,
        fields: fields || own.fields,
        set: { ...own.set, ...within },
      },
      dto,
    );
  }
}
