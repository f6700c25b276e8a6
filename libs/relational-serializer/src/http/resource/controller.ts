import { HttpCode, Inject, Optional, RequestMapping, type Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { checkOptions, soundOptions } from '../../plan/compile/option-types.js';
import type { Page } from '../../read/list/page.js';
import type { Awaitable } from '../../values/awaitable.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { Action, UseSerializer } from '../decorators.js';
import type { ImportCounts } from '../import/import-rows.js';
import { BoundInput, type SerializerInput } from '../input.js';
import { ROUTE_KEYS } from '../routes/metadata.js';
import { ROUTE_OPTION_TYPES } from '../routes/option-types.js';
import { addToggleActions } from '../routes/route-options.js';
import { RouteTable } from '../routes/route-table.js';
import { BoundRows, type SerializerRows } from '../rows.js';
import { serve } from '../serve.js';
import type { GeneratedRoute } from './part.js';
import { PARTS } from './parts/all.js';
import type { ResourceOptions } from './resource-options.js';
import { Resource } from './resource.js';

const ROUTES = Symbol('routes');

/** The handlers of a `ResourceController`. An override keeps its route, and may add parameters. */
export interface ResourceHandlers<Entity> {
  /** Serves `GET /`. */
  list(rows: SerializerRows<Entity>, ...more: never[]): Promise<Page<Entity>>;
  /** Serves `GET /:id`. */
  retrieve(rows: SerializerRows<Entity>, ...more: never[]): Promise<Entity>;
  /** Serves `POST /`. */
  create(input: SerializerInput<Entity>, ...more: never[]): Promise<Entity>;
  /** Serves both PUT and PATCH. */
  update(
    input: SerializerInput<Entity>,
    rows: SerializerRows<Entity>,
    ...more: never[]
  ): Promise<Entity>;
  /** Serves `DELETE /:id`. */
  destroy(rows: SerializerRows<Entity>, ...more: never[]): Promise<void>;
}

/** The further handlers of a resource that has `summary` or `export`. Each exists only with its option. */
export interface ListingHandlers<Entity> {
  /** Serves `GET /summary`. */
  summary(rows: SerializerRows<Entity>, ...more: never[]): Promise<Record<string, unknown>>;
  /** Serves `GET /export.csv` and `GET /export.ndjson`. */
  export(
    rows: SerializerRows<Entity>,
    ...more: never[]
  ): Awaitable<AsyncIterable<Record<string, unknown>>>;
}

/** The further handler of a resource that has `import`. */
export interface ImportHandlers<Entity> {
  /** Serves `POST /import`. */
  import(input: SerializerInput<Entity>, ...more: never[]): Promise<ImportCounts>;
}

/** A base class with the handler of `import` too, and those of `summary` and `export` if it has them. */
export function ResourceController<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>(
  dto: Type,
  options: ResourceOptions<NoInfer<Entity>, NoInfer<Parent>, NoInfer<Dto>> & {
    import: true | object;
  },
): new () => ResourceHandlers<Entity> & ListingHandlers<Entity> & ImportHandlers<Entity>;
/** A base class with the handlers of `summary` and `export` too, for an override to call. */
export function ResourceController<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>(
  dto: Type,
  options: ResourceOptions<NoInfer<Entity>, NoInfer<Parent>, NoInfer<Dto>> &
    ({ summary: object } | { export: true }),
): new () => ResourceHandlers<Entity> & ListingHandlers<Entity>;
/**
 * A base class that lists, retrieves, creates, updates and destroys a DTO's rows.
 *
 * @example
 * @Controller('books')
 * class BooksController extends ResourceController(BookDto, { search: ['title'] }) {}
 */
export function ResourceController<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>(
  dto: Type,
  options?: ResourceOptions<NoInfer<Entity>, NoInfer<Parent>, NoInfer<Dto>>,
): new () => ResourceHandlers<Entity>;
export function ResourceController<Entity = ObjectLiteral, Parent = ObjectLiteral, Dto = unknown>(
  dto: Type,
  options: ResourceOptions<NoInfer<Entity>, NoInfer<Parent>, NoInfer<Dto>> = {},
): new () => ResourceHandlers<Entity> {
  const culprit = `ResourceController(${dto?.name})`;
  // Mistakes wait for the boot, which reports them with all others.
  const mistakes = new ConfigErrors();
  const known = { allowed: PARTS.flatMap((part) => part.options), types: ROUTE_OPTION_TYPES };
  const given = soundOptions(options as ResourceOptions, known);
  const routes = new Map<string, GeneratedRoute>();
  for (const part of PARTS) {
    const added = mistakes.attempt(() => part.routes?.(given, routes, culprit, dto));
    for (const route of added ?? []) routes.set(route.name, route);
  }

  @UseSerializer(dto)
  class Base {
    /** A unit test may have no module, and then calls the handlers with stand-ins. */
    @Optional() @Inject(RouteTable) [ROUTES]?: RouteTable;
  }
  for (const route of routes.values()) addHandler(Base, route);
  addToggleActions(Base, Object.keys(given.toggles ?? {}));
  Reflect.defineMetadata(
    ROUTE_KEYS.extension,
    new Resource(Base, dto, given, [...routes.values()], (errors) => {
      checkOptions(options, known, culprit, errors);
      errors.attempt(() => mistakes.throwIfAny());
    }),
    Base,
  );
  return Base as new () => ResourceHandlers<Entity>;
}

function addHandler(
  base: Type,
  { name, verb, path, status, action, parameters, handler, direct }: GeneratedRoute,
): void {
  const prototype = base.prototype as object;
  // A computed key names the function, and Swagger makes the operation id from that name.
  const { [name]: value } = {
    [name](this: { [ROUTES]?: RouteTable } | undefined, ...given: never[]): Promise<unknown> {
      const routes = this?.[ROUTES];
      const [first] = given as unknown[];
      const context = (first instanceof BoundRows || first instanceof BoundInput) && first.context;
      const route = context && routes?.routeOf(context);
      if (!route || !route.isGenerated) return handler(...given);
      return serve(routes!, route, context, direct ?? (() => handler(...given)));
    },
  };
  const descriptor = { value, writable: true, configurable: true };
  Object.defineProperty(prototype, name, descriptor);
  Reflect.defineMetadata(
    'design:paramtypes',
    parameters.map(() => Object),
    prototype,
    name,
  );
  parameters.forEach((decorate, index) => decorate(prototype, name, index));
  if (verb !== undefined) RequestMapping({ method: verb, path })(prototype, name, descriptor);
  if (status) HttpCode(status)(prototype, name, descriptor);
  if (action) Action(action)(prototype, name, descriptor);
}
