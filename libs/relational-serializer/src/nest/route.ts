import type { Type } from '@nestjs/common';
import type { SerializerContext } from '../decorators/context.js';
import type { RowsOptions } from '../list/options.js';
import type { AnyObject } from '../values/objects.js';
import type { RenderOptions, SerializerCall } from './options.js';
import type { CallOptions, Runtime } from './runtime.js';

/** Options of `@UseSerializer`. */
export interface UseSerializerOptions extends RenderOptions, Pick<SerializerCall, 'fields'> {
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
}

/** Everything that decorators say of one handler. */
export interface Route {
  readonly dto: Type;
  readonly options: UseSerializerOptions;
  readonly action?: string;
  readonly input?: InputOptions;
  readonly rows?: RowsOptions;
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

/** Nest's own metadata keys, which it exports only from an internal module. */
export const NEST_KEYS = {
  path: 'path',
  method: 'method',
  httpCode: '__httpCode__',
  parameters: '__routeArguments__',
  passthrough: '__responsePassthrough__',
} as const;

/** A method of a controller that serves a route. */
export interface Handler {
  readonly name: string;
  readonly method: object;
}

/** The handlers of a controller, inherited ones too. */
export function handlersOf(controller: Type): Handler[] {
  const methods = new Map<string, unknown>();
  for (
    let at = controller.prototype as object | null;
    at;
    at = Object.getPrototypeOf(at) as object | null
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (!methods.has(name)) methods.set(name, value);
    }
  }
  return [...methods].flatMap(([name, method]) =>
    typeof method === 'function' && Reflect.hasMetadata(NEST_KEYS.method, method)
      ? { name, method }
      : [],
  );
}

/** A handler's route, unless it has no serializer. */
export function routeOf(controller: Type, { name, method }: Handler): Route | undefined {
  const nearest = (key: string): unknown =>
    Reflect.getMetadata(key, method) ?? Reflect.getMetadata(key, controller);
  const use = nearest(ROUTE_KEYS.serializer) as
    (Pick<Route, 'options'> & { dto: Type | null }) | undefined;
  if (!use?.dto) return undefined;
  return {
    dto: use.dto,
    options: use.options,
    action: Reflect.getMetadata(ROUTE_KEYS.action, method) as string | undefined,
    input: Reflect.getMetadata(ROUTE_KEYS.input, controller, name) as InputOptions | undefined,
    rows: rowsOptionsOf(controller, name),
    extension: extensionOf(controller),
  };
}

/** What a controller's base class adds, if anything. */
export function extensionOf(controller: Type): ControllerExtension | undefined {
  return Reflect.getMetadata(ROUTE_KEYS.extension, controller) as ControllerExtension | undefined;
}

/** Nest's numbers for `@Res`, `@Next` and `@Query` parameters. */
const [RESPONSE_PARAMETER, NEXT_PARAMETER, QUERY_PARAMETER] = [1, 2, 4];

/** Whether Nest leaves the response to the handler, and so ignores what interceptors make of it. */
export function sendsOwnResponse(controller: Type, { name }: Handler): boolean {
  const parameters = (Reflect.getMetadata(NEST_KEYS.parameters, controller, name) ?? {}) as object;
  return (
    !Reflect.getMetadata(NEST_KEYS.passthrough, controller, name) &&
    Object.keys(parameters).some(
      (key) => key.startsWith(`${RESPONSE_PARAMETER}:`) || key.startsWith(`${NEXT_PARAMETER}:`),
    )
  );
}

function rowsOptionsOf(controller: Type, name: string): RowsOptions | undefined {
  const options = Reflect.getMetadata(ROUTE_KEYS.rows, controller, name) as RowsOptions | undefined;
  if (!options) return undefined;
  const parameters = (Reflect.getMetadata(NEST_KEYS.parameters, controller, name) ?? {}) as Record<
    string,
    { data?: string }
  >;
  const own = Object.entries(parameters).flatMap(([key, { data }]) =>
    key.startsWith(`${QUERY_PARAMETER}:`) && data ? data : [],
  );
  return { ...options, otherParams: [...(options.otherParams ?? []), ...own] };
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
