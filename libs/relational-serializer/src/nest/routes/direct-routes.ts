import { Injectable, ValidationPipe, type OnModuleInit, type Type } from '@nestjs/common';
import { ApplicationConfig, DiscoveryService } from '@nestjs/core';
import {
  countGlobalInterceptors,
  globalPipesOf,
  interceptorFor,
  interceptorsOn,
  NEST_KEYS,
  type ControllerWrapper,
} from '../../internals/nest.js';
import { hasTracer } from '../../telemetry/spans.js';
import type { AnyObject } from '../../values/objects.js';
import { serveDirectly } from '../direct-handlers.js';
import { RelationalSerializerInterceptor } from '../interceptor.js';
import { Runtime } from '../runtime.js';
import { RouteTable } from './route-table.js';

/**
 * Takes the interceptor off the controllers where nothing could tell that it is gone. For a single
 * row, Nest's chain of interceptors is a sixth of the request, however little is in it.
 */
@Injectable()
export class DirectRoutes implements OnModuleInit {
  private readonly undo: (() => void)[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly routes: RouteTable,
    private readonly discovery: DiscoveryService,
    private readonly config: ApplicationConfig,
  ) {}

  /** Runs once the controllers exist, and before Nest reads their routes. */
  choose(): void {
    // A tracer would show the operation's span inside the handler's, and not around it.
    if (countGlobalInterceptors(this.config) > 0 || hasTracer()) return;
    // Pipes would run before the request's checks. Only `ValidationPipe` is known to ignore `@Input` and `@Rows`.
    if (!globalPipesOf(this.config).every((pipe) => pipe instanceof ValidationPipe)) return;
    for (const wrapper of this.discovery.getControllers()) {
      if (this.isAllGenerated(wrapper))
        this.undo.push(serveDirectly(wrapper.instance as object, this.runtime, this.routes));
    }
  }

  /** Nest has read the routes by now. */
  onModuleInit(): void {
    for (const undo of this.undo.splice(0)) undo();
  }

  /** Whether the library's own handlers and interceptor are all that would run in a controller. */
  private isAllGenerated(wrapper: ControllerWrapper): boolean {
    const controller = wrapper.metatype as Type;
    const instance = wrapper.instance as AnyObject;
    const interceptor = interceptorFor(wrapper, RelationalSerializerInterceptor);
    const endpoints = this.routes.endpointsOf(controller);
    return (
      wrapper.isDependencyTreeStatic() &&
      !wrapper.isTransient &&
      // A decorator may have put another class in its place, with guards of its own.
      instance.constructor === controller &&
      Object.getPrototypeOf(instance) === controller.prototype &&
      Object.isExtensible(instance) &&
      interceptor?.constructor === RelationalSerializerInterceptor &&
      interceptorsOn(controller).every((one) => one === RelationalSerializerInterceptor) &&
      [controller, ...endpoints.map(({ method }) => method)].every(
        (holder) => !Reflect.hasMetadata(NEST_KEYS.pipes, holder),
      ) &&
      endpoints.length > 0 &&
      endpoints.every(({ name, method, route }) => route?.isGenerated && instance[name] === method)
    );
  }
}
