import {
  type CanActivate,
  Controller,
  Header,
  Headers,
  HttpCode,
  Next,
  Put,
  Query,
  Redirect,
  Render,
  RequestMethod,
  Res,
  SerializeOptions,
  Sse,
  type Type,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import {
  type AbstractHttpAdapter,
  ApplicationConfig,
  type DiscoveryService,
  type HttpAdapterHost,
  Reflector,
} from '@nestjs/core';
import { assertSupported } from './unsupported-version.js';
// All that the library uses of Nest beyond their documented API.

/** The metadata keys under which Nest's decorators record a route. */
export const NEST_KEYS = {
  path: 'path',
  method: 'method',
  guards: '__guards__',
  interceptors: '__interceptors__',
  sse: '__sse__',
  redirect: '__redirect__',
  render: '__renderTemplate__',
  httpCode: '__httpCode__',
  headers: '__headers__',
  parameters: '__routeArguments__',
  passthrough: '__responsePassthrough__',
  serializeOptions: 'class_serializer:options',
} as const;

/** The metadata key of `@RouteConfig`, whose package an app on Express does not have. */
export const FASTIFY_ROUTE_CONFIG = '__fastify_route_config__';

/** The same of `@RouteSchema`. */
export const FASTIFY_ROUTE_SCHEMA = '__fastify_route_schema__';

/** The metadata keys of `@ApiExtension` and `@ApiProperty`. */
export const SWAGGER_KEYS = {
  extension: 'swagger/apiExtension',
  property: 'swagger/apiModelProperties',
} as const;

/** Nest's numbers for `@Res`, `@Next`, `@Query` and `@Headers`, with which a parameter's metadata key starts. */
export const NEST_PARAMETERS = { response: 1, next: 2, query: 4, headers: 6 } as const;

/** Refuses a Nest that does not record routes and settings where this file looks for them. */
export function assertSupportedNest(discovery: DiscoveryService): void {
  const guard: CanActivate = { canActivate: () => true };
  @Controller('probe')
  class Probe {
    @Put()
    @Sse()
    @Redirect('/')
    @Render('page')
    @HttpCode(202)
    @Header('Cache-Control', 'no-store')
    @SerializeOptions({})
    @UseGuards(guard)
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
  // The probe's own settings, so that the app's stay as they are.
  const config = new ApplicationConfig();
  const [first, second] = [guard, { ...guard }];
  config.useGlobalGuards(second);
  config.getGlobalGuards?.().unshift(first);
  config.setGlobalPrefixOptions({ exclude: [] });
  const keys = Object.keys(NEST_KEYS) as (keyof typeof NEST_KEYS)[];
  assertSupported('@nestjs/core', 'from 10.2 to 12', {
    'the known metadata of routes':
      keys.every((key) => read(key) !== undefined) &&
      read('method') === RequestMethod.PUT &&
      Object.values(NEST_PARAMETERS).every(
        (type, index) => `${type}:${index}` in (read('parameters') as object),
      ),
    'a list of global guards that can be added to': config.getGlobalGuards?.()[0] === first,
    "the global prefix's exclusions": Array.isArray(config.getGlobalPrefixOptions?.().exclude),
    // No route exists yet to look at, but the release that added this also added `createDecorator`.
    "a handler's metadata on its route": typeof Reflector.createDecorator === 'function',
    "a module's map of injectables": discovery
      .getControllers()
      .every(({ host }) => host?.injectables instanceof Map),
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
  // Early versions announce nothing, so the first assignment is watched, beside any earlier watcher.
  const earlier = Object.getOwnPropertyDescriptor(host, 'httpAdapter');
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    set(adapter: AbstractHttpAdapter) {
      if (earlier) Object.defineProperty(host, 'httpAdapter', earlier);
      else Reflect.deleteProperty(host, 'httpAdapter');
      host.httpAdapter = adapter;
      notify();
    },
  });
}

/** Puts a guard before all of the app's global guards. */
export function prependGlobalGuard(config: ApplicationConfig, guard: CanActivate): void {
  config.getGlobalGuards().unshift(guard);
}

/** The app's global prefix, unless a route is excluded from it. */
export function globalPrefixOf(config: ApplicationConfig, route: string): string {
  const prefix = config.getGlobalPrefix();
  const { exclude } = config.getGlobalPrefixOptions();
  return prefix && !exclude?.some(({ pathRegex }) => pathRegex.test(route)) ? prefix : '';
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

/** Whether a controller's module has an instance of an interceptor's class. */
export function hasInjectable({ host }: ControllerWrapper, type: Type): boolean {
  return host?.injectables.has(type) ?? false;
}

/** Makes an interceptor the last one of a handler, or takes it off. */
export function setInnermostInterceptor(holder: object, interceptor: Type, isOn = true): void {
  const others = interceptorsOn(holder).filter((one) => one !== interceptor);
  Reflect.defineMetadata(NEST_KEYS.interceptors, isOn ? [...others, interceptor] : others, holder);
}

/**
 * Has Nest make an interceptor for every class with a prototype, whichever handlers come to use it.
 * Nest looks for interceptors on all methods, so this one serves no route.
 */
export function registerInterceptor(prototype: object, interceptor: Type): void {
  const value = (): void => undefined;
  setInnermostInterceptor(value, interceptor);
  Object.defineProperty(prototype, `_uses${interceptor.name}`, {
    value,
    writable: true,
    configurable: true,
  });
}

/** The methods of an adapter by which Nest adds a route that may have a body. */
type Verb = 'post' | 'put' | 'patch' | 'delete' | 'all';

/** Has a function enclose the adding of each route whose handler has some metadata. */
export function aroundRoutes(
  adapter: AbstractHttpAdapter,
  verbs: readonly Verb[],
  key: string,
  around: (add: () => unknown, verb: Verb, path: string) => unknown,
): void {
  for (const verb of verbs) {
    const add = adapter[verb].bind(adapter) as (...args: unknown[]) => unknown;
    adapter[verb] = (...args: unknown[]): unknown =>
      Reflect.hasMetadata(key, args.at(-1) as object)
        ? around(() => add(...args), verb, args[0] as string)
        : add(...args);
  }
}
