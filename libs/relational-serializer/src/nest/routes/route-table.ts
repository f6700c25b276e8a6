import { Injectable, type ExecutionContext, type Type } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { SerializerConfigError } from '../../errors.js';
import { markedHandlerOf, markHandler } from '../../internals/nest.js';
import { cached } from '../../values/objects.js';
import {
  extensionOf,
  handlersOf,
  ROUTE_KEYS,
  routeOf,
  type Handler,
  type Route,
} from '../route.js';

/** One handler of one controller. */
export interface Endpoint extends Handler {
  readonly controller: Type;
  /** `Controller.handler`, for errors. */
  readonly culprit: string;
  /** Missing where the handler has no DTO. */
  readonly route?: Route;
}

/** Every handler of the app with its route, worked out once. */
@Injectable()
export class RouteTable {
  readonly controllers: readonly Type[];
  readonly endpoints: readonly Endpoint[];
  private readonly byController = new Map<Type, readonly Endpoint[]>();

  constructor(discovery: DiscoveryService) {
    this.controllers = [
      ...new Set(discovery.getControllers().map(({ metatype }) => metatype as Type)),
    ];
    for (const controller of this.controllers) extensionOf(controller)?.prepare(controller);
    this.endpoints = this.controllers.flatMap((controller) => this.endpointsOf(controller));
  }

  /** The handlers of one controller. */
  endpointsOf(controller: Type): readonly Endpoint[] {
    return cached(this.byController, controller, () =>
      handlersOf(controller).map((handler) => {
        markHandler(handler.method);
        const culprit = `${controller.name}.${handler.name}`;
        return { ...handler, controller, culprit, route: routeOf(controller, handler) };
      }),
    );
  }

  /** The endpoint that Nest is running. A tracer or `bind` may have put another function in its place. */
  find(context: ExecutionContext): Endpoint | undefined {
    const endpoints = this.endpointsOf(context.getClass());
    const called = context.getHandler();
    const method = markedHandlerOf(called);
    const marked = method && endpoints.find((endpoint) => endpoint.method === method);
    if (marked) return marked;
    const name = called.name.replace(/^(bound )+/, '');
    return endpoints.find((endpoint) => endpoint.name === name);
  }

  /** The route that Nest is running, if it has a DTO. It throws rather than guess that it has none. */
  routeOf(context: ExecutionContext): Route | undefined {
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
export function namesDto(context: ExecutionContext): boolean {
  const [own, ofClass] = [context.getHandler(), context.getClass()].map(
    (holder) => Reflect.getMetadata(ROUTE_KEYS.serializer, holder) as { dto: unknown } | undefined,
  );
  return Boolean((own ?? ofClass)?.dto);
}
