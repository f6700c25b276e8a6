// All that the library uses of Nest and Express beyond their documented API.
import {
  Controller,
  Header,
  Headers,
  HttpCode,
  Next,
  Put,
  Query,
  RequestMethod,
  Res,
  SerializeOptions,
  UseGuards,
  UseInterceptors,
  UsePipes,
  Version,
  type CanActivate,
  type Type,
} from '@nestjs/common';
import {
  Reflector,
  type AbstractHttpAdapter,
  type ApplicationConfig,
  type DiscoveryService,
  type HttpAdapterHost,
} from '@nestjs/core';
import { assertSupported } from './unsupported-version.js';

/** The metadata keys under which Nest's decorators record a route. */
export const NEST_KEYS = {
  path: 'path',
  host: 'host',
  method: 'method',
  version: '__version__',
  guards: '__guards__',
  interceptors: '__interceptors__',
  pipes: '__pipes__',
  httpCode: '__httpCode__',
  headers: '__headers__',
  parameters: '__routeArguments__',
  passthrough: '__responsePassthrough__',
  serializeOptions: 'class_serializer:options',
} as const;

/** The metadata key of `@RouteConfig`, whose package an app on Express does not have. */
export const FASTIFY_ROUTE_CONFIG = '__fastify_route_config__';

/** The metadata keys of `@ApiExtension` and `@ApiProperty`. */
export const SWAGGER_KEYS = {
  extension: 'swagger/apiExtension',
  property: 'swagger/apiModelProperties',
} as const;

/** Nest's numbers for `@Res`, `@Next`, `@Query` and `@Headers`, with which a parameter's metadata key starts. */
export const NEST_PARAMETERS = { response: 1, next: 2, query: 4, headers: 6 } as const;

/** Refuses a Nest that does not record routes and settings where this file looks for them. */
export function assertSupportedNest(config: ApplicationConfig): void {
  const guard: CanActivate = { canActivate: () => true };
  @Controller({ path: 'probe', host: 'host' })
  class Probe {
    @Put()
    @Version('1')
    @HttpCode(202)
    @Header('Cache-Control', 'no-store')
    @SerializeOptions({})
    @UseGuards(guard)
    @UsePipes({ transform: (value: unknown) => value })
    @UseInterceptors({ intercept: (_, next) => next.handle() })
    handle(
      @Res({ passthrough: true }) _0: unknown,
      @Next() _1: unknown,
      @Query() _2: unknown,
      @Headers() _3: unknown,
    ): void {}
  }
  const read = (key: keyof typeof NEST_KEYS): unknown =>
    Reflect.getMetadata(NEST_KEYS[key], Probe.prototype.handle) ??
    Reflect.getMetadata(NEST_KEYS[key], Probe, 'handle') ??
    Reflect.getMetadata(NEST_KEYS[key], Probe);
  const keys = Object.keys(NEST_KEYS) as (keyof typeof NEST_KEYS)[];
  assertSupported('@nestjs/core', 'from 10.2 to 12', {
    'the known metadata of routes':
      keys.every((key) => read(key) !== undefined) &&
      read('method') === RequestMethod.PUT &&
      Object.values(NEST_PARAMETERS).every(
        (type, index) => `${type}:${index}` in (read('parameters') as object),
      ),
    'a list of global guards': config.getGlobalGuards?.() === config.getGlobalGuards?.(),
    // No route exists yet to look at, but the release that added this also added `createDecorator`.
    "a handler's metadata on its route": typeof Reflector.createDecorator === 'function',
  });
}

/** Calls back once the app has an HTTP adapter, which in a testing module is after its providers. */
export function onHttpAdapter(
  host: HttpAdapterHost,
  callback: (adapter: AbstractHttpAdapter) => void,
): void {
  const notify = (): void => void (host.httpAdapter && callback(host.httpAdapter));
  if (host.init$) return void host.init$.subscribe(notify);
  if (host.httpAdapter) return notify();
  // Early versions announce nothing, so the first assignment is watched.
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    set(adapter: AbstractHttpAdapter) {
      Reflect.deleteProperty(host, 'httpAdapter');
      host.httpAdapter = adapter;
      notify();
    },
  });
}

/** Puts a guard before all of the app's global guards. */
export function prependGlobalGuard(config: ApplicationConfig, guard: CanActivate): void {
  config.getGlobalGuards().unshift(guard);
}

/** How many global guards the app has, request-scoped ones included. */
export function countGlobalGuards(config: ApplicationConfig): number {
  return config.getGlobalGuards().length + config.getGlobalRequestGuards().length;
}

/** How many global interceptors the app has, request-scoped ones included. */
export function countGlobalInterceptors(config: ApplicationConfig): number {
  return config.getGlobalInterceptors().length + config.getGlobalRequestInterceptors().length;
}

/** The app's global pipes. A request-scoped one is given as Nest's record of it. */
export function globalPipesOf(config: ApplicationConfig): object[] {
  return [...config.getGlobalPipes(), ...config.getGlobalRequestPipes()];
}

/** The app's global prefix, unless a route is excluded from it. */
export function globalPrefixOf(config: ApplicationConfig, route: string): string {
  const prefix = config.getGlobalPrefix();
  const { exclude } = config.getGlobalPrefixOptions();
  return prefix && !exclude?.some(({ pathRegex }) => pathRegex.test(route)) ? prefix : '';
}

/** One entry of Express's router. */
export interface ExpressLayer {
  route?: { path: unknown; stack: { method?: string; handle: (...args: never[]) => unknown }[] };
  match(path: string): boolean;
}

/** An Express app's middleware and routes, in order. On Express 4, reading `router` throws. */
export function expressLayersOf(app: object): readonly ExpressLayer[] {
  type Router = { stack: ExpressLayer[] };
  const express = app as { _router?: Router; router: Router };
  return (express._router ?? express.router).stack;
}

/** Compiles a host pattern as Nest does, with the library that Express compiles a path with. */
export function compileHostPattern(anyLayer: ExpressLayer, host: string): ExpressLayer {
  const Layer = anyLayer.constructor as new (
    path: string,
    options: object,
    handle: () => void,
  ) => ExpressLayer;
  return new Layer(host, {}, () => undefined);
}

/** Makes Express 4's body parsers pass a request by. Those of Express 5 see that it has been read. */
export function markBodyAsParsed(request: object): void {
  Object.assign(request, { _body: true });
}

/** Tracers and Nest's router wrap a handler and copy its metadata, so this key leads back to it. */
const HANDLER = 'relational-serializer:handler';

/** Notes which handler a function, and each wrapper that will copy its metadata, stands for. */
export function markHandler(called: object, handler = called): void {
  Reflect.defineMetadata(HANDLER, handler, called);
}

/** The handler that a function is, or wraps. */
export function markedHandlerOf(called: object): object | undefined {
  return Reflect.getMetadata(HANDLER, called) as object | undefined;
}

/** Gives a function all the metadata of another that it does not have itself. */
export function inheritMetadata(from: object, to: object): void {
  for (const key of Reflect.getMetadataKeys(from)) {
    if (!Reflect.hasMetadata(key, to))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
  }
}

/** The interceptors that `@UseInterceptors` has put on a class or a handler. */
export function interceptorsOn(holder: object): unknown[] {
  return (Reflect.getMetadata(NEST_KEYS.interceptors, holder) ?? []) as unknown[];
}

/** A controller as Nest's container holds it. */
export type ControllerWrapper = ReturnType<DiscoveryService['getControllers']>[number];

/** The instance that a controller's module has for an interceptor's class. A test may have overridden it. */
export function interceptorFor({ host }: ControllerWrapper, type: Type): unknown {
  return host?.injectables.get(type)?.instance;
}

/**
 * Keeps Nest from finding the interceptors of one controller's class, until the returned function is
 * called. Other apps may share the class, so the instance is given a subclass that has none.
 */
export function hideClassInterceptors(controller: object): () => void {
  const own = controller.constructor as Type<object>;
  class Bare extends own {}
  Object.defineProperty(Bare, 'name', { value: own.name });
  Reflect.defineMetadata(NEST_KEYS.interceptors, [], Bare);
  Object.setPrototypeOf(controller, Bare.prototype);
  return () => void Object.setPrototypeOf(controller, own.prototype as object);
}
