import { NotFoundException, type Type } from '@nestjs/common';
import { actionForbidden, notFound, refusalOf, SerializerConfigError } from '../errors.js';
import { NEST_KEYS } from '../internals/nest.js';
import { findOne } from '../load/find.js';
import { attachNeeds } from '../load/needs.js';
import type {
  ControllerExtension,
  Handler,
  Route,
  RouteDefaults,
  RouteRestrictions,
} from '../nest/route.js';
import type { CallOptions, Runtime } from '../nest/runtime.js';
import type { Table } from '../orm/schema/table.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { isBoundTo } from '../plan/compile/content/relation-query.js';
import { listOf, type AnyObject } from '../values/objects.js';
import { keyColumn, keyCondition, keyText } from './keys.js';
import type { ResourceOptions } from './options.js';
import { addOtherUpdateVerb, inheritRoute, UPDATE_TWINS } from './overrides.js';

/** What the options of one `ResourceController` come to, at boot and on each request. */
export class Resource implements ControllerExtension {
  readonly param: string;
  readonly keys: ControllerExtension['keys'];
  readonly createsOnPut: boolean;
  readonly parentRelation?: string;
  readonly protectedDto?: Type;

  constructor(
    private readonly base: Type,
    private readonly dto: Type,
    private readonly options: ResourceOptions,
    /** The methods that serve routes, and whether `update` serves both its verbs. */
    private readonly served: { methods: readonly string[]; twin: boolean },
  ) {
    const { lookup, parent, createOnPut = false } = options;
    this.param = paramOf(options);
    this.keys = { ...(parent && { [parent.param]: parent }), [this.param]: { dto, lookup } };
    this.createsOnPut = createOnPut;
    this.parentRelation = parent?.relation;
    this.protectedDto = options.allow && dto;
  }

  prepare(controller: Type): void {
    for (const name of this.served.methods) inheritRoute(controller, this.base, name);
    if (this.served.twin) addOtherUpdateVerb(controller);
  }

  defaultsFor(handler: string, dto: Type): RouteDefaults | undefined {
    // An added handler with another DTO is about other rows, which have other names and tags.
    if (dto !== this.dto && !this.servesWith(handler))
      return { dto, usePrimary: this.options.usePrimary };
    const { envelope, paging, etag, usePrimary, toggles, partialPut } = this.options;
    const list = handler === 'list' && dto === this.dto ? this.options : undefined;
    return { dto: this.dto, envelope, paging, etag, usePrimary, toggles, partialPut, list };
  }

  onlyFinds({ name, method }: Handler): boolean {
    const isRead = name === 'list' || name === 'retrieve';
    return isRead && method === (this.base.prototype as AnyObject)[name];
  }

  sendsLocation({ name }: Route): boolean {
    const hasRowUrl = this.served.methods.some((method) =>
      ['retrieve', 'update', 'destroy'].includes(method),
    );
    return hasRowUrl && this.servesWith(name);
  }

  locationOf(runtime: Runtime, url: string, row: AnyObject): string | undefined {
    const key = keyText(keyColumn(runtime, this.dto, this.options.lookup), row);
    return key && `${url.replace(/\/$/, '')}/${encodeURIComponent(key)}`;
  }

  /** Whether a handler is one of the generated ones, or an override of one. */
  private servesWith(handler: string): boolean {
    return this.served.methods.includes(UPDATE_TWINS.includes(handler) ? 'update' : handler);
  }

  verify(runtime: Runtime, controller: Type): void {
    const { lookup, parent, createOnPut } = this.options;
    if (!Object.values(this.keys).every(({ dto }) => runtime.hasTableAtBoot(dto))) return;
    const refuse = (cause: string, remedy: string): never => {
      throw new SerializerConfigError(controller.name, cause, remedy);
    };
    const assertUnique = (
      dto: Type,
      name: string | undefined,
      alongside: Table['columns'] = [],
    ): void => {
      const column = keyColumn(runtime, dto, name);
      const { uniqueKeys, label } = runtime.boundDto(dto).table!;
      if (
        uniqueKeys.some(({ columns }) =>
          columns.every((part) => part === column || alongside.includes(part)),
        )
      )
        return;
      refuse(
        `${label}.${column.property} is not unique, so a URL could name several rows`,
        'Add a unique index',
      );
    };
    const key = keyColumn(runtime, this.dto, lookup);
    if (createOnPut && key.metadata.generationStrategy === 'increment') {
      refuse(
        '`createOnPut` would let clients choose a key that the database counts',
        'Use a UUID or a `lookup`',
      );
    }
    if (!parent) return assertUnique(this.dto, lookup);

    const table = runtime.boundDto(this.dto).table!;
    const relation = table.relation(parent.relation);
    const [join] = relation ? table.joinsOf(relation) : [];
    if (!join?.owning || !isBoundTo(parent.dto, join.to)) {
      refuse(
        `${table.label}.${parent.relation} does not point at the entity of ${parent.dto.name}`,
        'Name the many-to-one relation to it',
      );
    }
    const paths = listOf(Reflect.getMetadata(NEST_KEYS.path, controller) as string | string[]);
    if (
      parent.param === this.param ||
      !paths.every((path) => path.split('/').includes(`:${parent.param}`))
    ) {
      refuse(
        `its path needs a ":${parent.param}" of the parent's own`,
        "Add it to @Controller's path, and name the row's `param` differently",
      );
    }
    assertUnique(parent.dto, parent.lookup);
    assertUnique(this.dto, lookup, join.fromColumns);
  }

  async restrictionsFor(runtime: Runtime, call: CallOptions): Promise<RouteRestrictions> {
    const { options } = this;
    const parent = await this.findParent(runtime, call).catch((error: unknown) => {
      const isMissing = error instanceof NotFoundException && refusalOf(error);
      throw isMissing ? notFound(runtime.entityNameOf(options.parent!.dto)) : error;
    });
    const text = call.params?.[this.param];
    return {
      within: options.parent ? { [options.parent.relation]: parent } : {},
      key:
        text === undefined
          ? undefined
          : keyCondition(keyColumn(runtime, this.dto, options.lookup), text),
      guard:
        options.allow &&
        (async (row, context) => {
          if (!(await options.allow!(context, row, parent!))) throw actionForbidden(context.action);
        }),
    };
  }

  private async findParent(
    runtime: Runtime,
    { user, params, request }: CallOptions,
  ): Promise<AnyObject | undefined> {
    if (!this.options.parent) return undefined;
    const { dto, param, lookup } = this.options.parent;
    const call = runtime.open(dto, { user, params, request }, 'retrieve');
    const plan = call.boundDto.plan(['retrieve']);
    const key = keyCondition(keyColumn(runtime, dto, lookup), params?.[param]);
    const found = await findOne(call, plan, whereToCondition(plan.table!, key));
    if (this.options.allow) await attachNeeds(call, plan.table!, found, plan.hookNeeds);
    return found.entities![0];
  }
}

/** The route parameter that names a row. */
export function paramOf({ param, lookup }: ResourceOptions): string {
  return param ?? lookup ?? 'id';
}
