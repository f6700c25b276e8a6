import type { Type } from '@nestjs/common';
import type { SerializerContext } from '../decorators/context.js';
import { NEST_KEYS, NEST_PARAMETERS } from '../internals/nest.js';
import type { ListOptions, PagingOptions } from '../list/options.js';
import type { AnyObject } from '../values/objects.js';
import type { ContractOptions, RowsOptions } from './contract/options.js';
import type { Toggles } from './contract/toggle-options.js';
import type { RenderOptions, SerializerCall } from './options.js';
import type { CallOptions, Runtime } from './runtime.js';

/** Options of `@UseSerializer`. */
export interface UseSerializerOptions
  extends RenderOptions, ContractOptions, Pick<SerializerCall, 'fields'> {
  /** The property of the handler's result that holds the rows. The others are passed on. */
  key?: string;
  /** Set to `false` where `?fields=` and `?expand=` are not for the serializer. */
  clientFields?: boolean;
}

/** Options of `@Input`. */
export interface InputOptions {
  /** Another DTO than the one that the response uses. */
  dto?: Type;
  /** Accepts a list of bodies as well as one. */
  bulk?: boolean;
}

/** What a resource adds to every `@Input` and `@Rows` of one request. */
export interface RouteRestrictions {
  /** The URL's parent, as a condition and as values of new rows. */
  readonly within: AnyObject;
  /** The condition that the URL's key stands for. */
  readonly key?: AnyObject;
  /** Throws unless the user may take the action, on the row if there is one. */
  readonly guard?: (row: AnyObject | undefined, context: SerializerContext) => Promise<void>;
}

/** The options that a resource hands down to a handler. */
export interface RouteDefaults extends ContractOptions {
  /** The resource's DTO, whose ETags all of its routes share. */
  readonly dto: Type;
  readonly toggles?: Toggles;
  readonly partialPut?: boolean;
  /** For the handler that lists, the resource's filters, ordering and search. */
  readonly list?: ListOptions;
}

/** What a controller class does beyond its decorators. */
export interface ControllerExtension {
  /** Completes the concrete class before Nest reads its routes. */
  prepare(controller: Type): void;
  verify(runtime: Runtime, controller: Type): void;
  restrictionsFor(runtime: Runtime, call: CallOptions): Promise<RouteRestrictions>;
  /** The route parameters that name rows, each with its DTO and lookup column. */
  readonly keys: Readonly<Record<string, { dto: Type; lookup?: string }>>;
  readonly createsOnPut: boolean;
  /** The DTO whose rows the controller's own `allow` protects. */
  readonly protectedDto?: Type;
  /** The relation that the URL fills in. */
  readonly parentRelation?: string;
  /** What the class gives one of its handlers, beneath the handler's own options. */
  defaultsFor(handler: string, dto: Type): RouteDefaults | undefined;
  /** The URL of a row that a handler has created, given the URL of the request. */
  locationOf(runtime: Runtime, url: string, row: AnyObject): string | undefined;
  /** Whether a handler's 201 carries `Location`. */
  sendsLocation(route: Route): boolean;
  /** Whether a handler is the library's own, and does nothing but return the rows that it finds. */
  onlyFinds(handler: Handler): boolean;
}

/** Everything that decorators say of one handler. */
export interface Route {
  /** The name of the handler's method. */
  readonly name: string;
  readonly dto: Type;
  readonly options: Omit<UseSerializerOptions, keyof ContractOptions>;
  readonly action?: string;
  readonly input?: InputOptions;
  /** The fields of the DTO that `@Rows` lists for clients. Only a handler that takes it has them. */
  readonly rows?: Omit<ListOptions, 'filters'> & { filters?: readonly string[] };
  readonly list: ListOptions & { readonly takesAnyParam?: boolean };
  readonly envelope?: ContractOptions['envelope'];
  /** Each later one overrides those before it, and all override the module's. */
  readonly paging: readonly (PagingOptions | undefined)[];
  /** The DTO whose writable state a tag stands for, and whether a write has to send one. */
  readonly etag?: { readonly dto: Type; readonly isRequired: boolean };
  readonly usePrimary?: boolean;
  readonly toggles: Toggles;
  readonly partialPut: boolean;
  /** Whether the rows that the handler finds go to the response without passing the app's code. */
  readonly onlyShowsRows: boolean;
  readonly extension?: ControllerExtension;
}

/** The metadata keys of routes. `input` and `rows` are kept by class and method name, as Nest keeps parameters. */
export const ROUTE_KEYS = {
  serializer: 'relational-serializer:route',
  action: 'relational-serializer:action',
  input: 'relational-serializer:input',
  rows: 'relational-serializer:rows',
  extension: 'relational-serializer:extension',
} as const;

/** A method of a controller that serves a route. */
export interface Handler {
  readonly name: string;
  readonly method: object;
  /** The prototype that has the method. */
  readonly owner: object;
}

/** The handlers of a controller, inherited ones too. */
export function handlersOf(controller: Type): Handler[] {
  const methods = new Map<string, { method: unknown; owner: object }>();
  for (
    let at = controller.prototype as object | null;
    at;
    at = Object.getPrototypeOf(at) as object | null
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (!methods.has(name)) methods.set(name, { method: value, owner: at });
    }
  }
  return [...methods].flatMap(([name, { method, owner }]) =>
    typeof method === 'function' && Reflect.hasMetadata(NEST_KEYS.method, method)
      ? { name, method, owner }
      : [],
  );
}

/** A handler's route, unless it has no serializer. */
export function routeOf(controller: Type, handler: Handler): Route | undefined {
  const { name, method, owner } = handler;
  const ofHandler = (key: string): unknown =>
    Reflect.getMetadata(key, method) ?? Reflect.getOwnMetadata(key, owner, name);
  const use = (ofHandler(ROUTE_KEYS.serializer) ??
    Reflect.getMetadata(ROUTE_KEYS.serializer, controller)) as
    { dto: Type | null; options: UseSerializerOptions } | undefined;
  if (!use?.dto) return undefined;
  const { dto } = use;
  const extension = extensionOf(controller);
  const defaults = extension?.defaultsFor(name, dto);
  const { envelope, paging, etag, usePrimary, ...options } = use.options;
  options.fields &&= Object.freeze({ ...options.fields });
  const own = Reflect.getMetadata(ROUTE_KEYS.rows, controller, name) as RowsOptions | undefined;
  const list = listOptionsOf(controller, name, own ?? {}, defaults?.list);
  const { filters, ordering, search } = list;
  const tagged = etag ?? defaults?.etag;
  const toggles = Object.keys(own?.toggles ?? {});
  const action = ofHandler(ROUTE_KEYS.action) as string | undefined;
  const interceptors = new Set(
    [controller, method].flatMap(
      (holder) => (Reflect.getMetadata(NEST_KEYS.interceptors, holder) ?? []) as unknown[],
    ),
  );
  return {
    name,
    dto,
    options,
    action: action ?? (toggles.length === 1 ? toggles[0] : undefined),
    input: Reflect.getMetadata(ROUTE_KEYS.input, controller, name) as InputOptions | undefined,
    rows: own && { filters: Array.isArray(filters) ? filters : undefined, ordering, search },
    list,
    envelope: own?.envelope ?? envelope ?? defaults?.envelope,
    paging: [defaults?.paging, paging, own?.paging],
    etag: tagged ? { dto: defaults?.dto ?? dto, isRequired: tagged === 'required' } : undefined,
    usePrimary: usePrimary ?? defaults?.usePrimary,
    toggles: { ...defaults?.toggles, ...own?.toggles },
    partialPut: defaults?.partialPut ?? false,
    // An interceptor of the class or the method may run inside ours, and see the entities.
    onlyShowsRows: interceptors.size === 1 && (extension?.onlyFinds(handler) ?? false),
    extension,
  };
}

/** What a controller's base class adds, if anything. */
export function extensionOf(controller: Type): ControllerExtension | undefined {
  return Reflect.getMetadata(ROUTE_KEYS.extension, controller) as ControllerExtension | undefined;
}

/** Whether Nest leaves the response to the handler, and so ignores what interceptors make of it. */
export function sendsOwnResponse(controller: Type, { name }: Handler): boolean {
  const parameters = (Reflect.getMetadata(NEST_KEYS.parameters, controller, name) ?? {}) as object;
  return (
    !Reflect.getMetadata(NEST_KEYS.passthrough, controller, name) &&
    Object.keys(parameters).some(
      (key) =>
        key.startsWith(`${NEST_PARAMETERS.response}:`) ||
        key.startsWith(`${NEST_PARAMETERS.next}:`),
    )
  );
}

/** A handler's list options. A `@Rows` that names no field keeps those of its resource. */
function listOptionsOf(
  controller: Type,
  name: string,
  own: ListOptions,
  inherited?: ListOptions,
): Route['list'] {
  const parameters = Reflect.getMetadata(NEST_KEYS.parameters, controller, name) as
    Record<string, { data?: unknown }> | undefined;
  const queries = Object.entries(parameters ?? {})
    .filter(([key]) => key.startsWith(`${NEST_PARAMETERS.query}:`))
    .map(([, { data }]) => data);
  const namesFields = own.filters ?? own.ordering ?? own.defaultOrdering ?? own.search;
  const {
    filters,
    ordering,
    defaultOrdering,
    search,
    otherParams = [],
  } = (!namesFields && inherited) || own;
  const read = queries.filter((query) => typeof query === 'string');
  return {
    filters,
    ordering,
    defaultOrdering,
    search,
    otherParams: [...otherParams, ...(own.otherParams ?? []), ...read],
    takesAnyParam: inherited !== undefined && read.length < queries.length,
  };
}

/** Whether a request may leave required fields out. */
export function isPartial({ partialPut }: Route, method: string): boolean {
  return method === 'PATCH' || (method === 'PUT' && partialPut);
}

/** The action that an HTTP method implies. That of a GET depends on what it returns. */
export function actionOfMethod(method: string): string | undefined {
  const actions: Record<string, string> = {
    POST: 'create',
    PUT: 'update',
    PATCH: 'update',
    DELETE: 'destroy',
  };
  return actions[method];
}
