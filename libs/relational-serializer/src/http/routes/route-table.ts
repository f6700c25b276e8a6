import { type ExecutionContext, Inject, Injectable, type Type } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import type { SerializerRequest } from '../../decorators/context.js';
import { SerializerConfigError } from '../../errors.js';
import { markedHandlerOf, markHandler } from '../../internals/nest.js';
import { ConfigErrors } from '../../values/config-errors.js';
import { cached } from '../../values/objects.js';
import { Runtime } from '../module/runtime.js';
import { buildRoute } from './build-route.js';
import { extensionOf, type Handler, handlersOf, ROUTE_KEYS } from './metadata.js';
import { ROUTE_PARTS, type RouteFeature, type RoutePart } from './route-part.js';
import type { Route } from './route.js';

/** One handler of one controller. */
export interface Endpoint extends Handler {
  readonly controller: Type;
  /** Missing where the handler has no DTO. */
  readonly route?: Route;
}

/** The handler that Nest is running. */
interface Running {
  getClass(): Type;
  getHandler(): { readonly name: string };
}

/** Every handler of the app with its route, worked out once. */
@Injectable()
export class RouteTable {
  readonly controllers: readonly Type[];
  readonly endpoints: readonly Endpoint[];
  readonly routes: readonly Route[];
  /** Why controllers could not be prepared. The checker throws that, at a time when the app can still be closed. */
  readonly mistakes = new ConfigErrors();
  /** The controllers whose routes are too incomplete to check. */
  readonly unprepared = new Set<Type>();
  private readonly byController = new Map<Type, readonly Endpoint[]>();
  private readonly features = new Map<Route, readonly RouteFeature[]>();

  constructor(
    readonly runtime: Runtime,
    discovery: DiscoveryService,
    @Inject(ROUTE_PARTS) private readonly parts: readonly RoutePart[],
  ) {
    this.controllers = [
      ...new Set(discovery.getControllers().map(({ metatype }) => metatype as Type)),
    ];
    const { mistakes, unprepared } = this;
    const prepare = (controller: Type, step: () => unknown): void => {
      const before = mistakes.count;
      mistakes.attempt(step);
      if (mistakes.count > before) unprepared.add(controller);
    };
    for (const controller of this.controllers) {
      const extension = extensionOf(controller);
      extension?.checkOptions(mistakes);
      prepare(controller, () => extension?.prepare(controller));
      prepare(controller, () => this.endpointsOf(controller));
    }
    this.endpoints = this.controllers.flatMap((one) => this.byController.get(one) ?? []);
    this.routes = this.endpoints.flatMap(({ route }) => route ?? []);
    for (const route of this.routes)
      if (!unprepared.has(route.controller))
        prepare(route.controller, () => this.featuresOf(route));
  }

  /** What the optional parts do for a route. */
  featuresOf(route: Route): readonly RouteFeature[] {
    return cached(this.features, route, () =>
      this.parts.flatMap((part) => part.forRoute?.(route, this.runtime, this.routes) ?? []),
    );
  }

  /** Lets the parts refuse a request to a handler that has no DTO, and so none of their features. */
  checkExempt(context: ExecutionContext, request: SerializerRequest): void {
    const endpoint = this.find(context);
    if (endpoint)
      for (const part of this.parts)
        part.checkExempt?.(endpoint.controller, endpoint.name, request);
  }

  /** The handlers of one controller. */
  endpointsOf(controller: Type): readonly Endpoint[] {
    return cached(this.byController, controller, () =>
      handlersOf(controller).map((handler) => {
        markHandler(handler.method);
        return {
          ...handler,
          controller,
          route: buildRoute(controller, handler, this.runtime.options),
        };
      }),
    );
  }

  /** The endpoint that Nest is running. A tracer or `bind` may have put another function in its place. */
  find(context: Running): Endpoint | undefined {
    const endpoints = this.endpointsOf(context.getClass());
    const called = context.getHandler();
    for (const endpoint of endpoints) if (endpoint.method === called) return endpoint;
    const method = markedHandlerOf(called);
    const marked = method && endpoints.find((endpoint) => endpoint.method === method);
    if (marked) return marked;
    const name = called.name.replace(/^(bound )+/, '');
    return endpoints.find((endpoint) => endpoint.name === name);
  }

  /** The route that Nest is running, if it has a DTO. It throws rather than guess that it has none. */
  routeOf(context: Running): Route | undefined {
    this.mistakes.throwIfAny();
    const endpoint = this.find(context);
    const controller = context.getClass();
    if (endpoint) return endpoint.route;
    if (!namesDto(context) && !this.endpointsOf(controller).some(({ route }) => route))
      return undefined;
    throw new SerializerConfigError(
      controller.name,
      'one of its handlers has been replaced by a function with neither its metadata nor its name, so its DTO is unknown',
      'Have the wrapper copy the metadata of the handler, as Reflect.getMetadataKeys lists it',
    );
  }
}

/** Whether the handler that Nest is running, or else its class, has a DTO. */
export function namesDto(context: Running): boolean {
  const [own, ofClass] = [context.getHandler(), context.getClass()].map(
    (holder) => Reflect.getMetadata(ROUTE_KEYS.serializer, holder) as { dto: unknown } | undefined,
  );
  return Boolean((own ?? ofClass)?.dto);
}
