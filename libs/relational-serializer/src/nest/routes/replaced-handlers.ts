import {
  Injectable,
  Module,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  type NestModule,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, DiscoveryModule, DiscoveryService } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { inheritMetadata, interceptorsOn, markHandler } from '../../internals/nest.js';
import type { AnyObject } from '../../values/objects.js';
import { RelationalSerializerInterceptor } from '../interceptor.js';
import { DirectRoutes } from './direct-routes.js';
import { RouteTable } from './route-table.js';

/**
 * Keeps the serializer on handlers that something has replaced. Nest reads a handler's interceptors
 * from the function that it calls, so without this a bound handler would send raw entities.
 */
@Injectable()
export class ReplacedHandlers implements NestInterceptor {
  constructor(
    private readonly routes: RouteTable,
    private readonly discovery: DiscoveryService,
    private readonly config: ApplicationConfig,
    private readonly serializer: RelationalSerializerInterceptor,
  ) {}

  /** Runs once the controllers exist, and before Nest reads their routes. */
  restore(): void {
    let needsFallback = false;
    for (const wrapper of this.discovery.getControllers()) {
      const controller = wrapper.metatype as Type;
      const isStatic = wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
      for (const { name, method, route } of this.routes.endpointsOf(controller)) {
        const called = (wrapper.instance as AnyObject | null)?.[name];
        if (typeof called === 'function' && called !== method) {
          if (route) inheritMetadata(method, called);
          else markHandler(called, method);
        }
        // A controller that is made for each request may bind its handlers at any time.
        needsFallback ||=
          !!route && !hasSerializer(controller) && !(isStatic && hasSerializer(method));
      }
    }
    if (needsFallback) this.config.addGlobalInterceptor(this);
  }

  /** Stands in for the serializer's interceptor where Nest has not found that. */
  intercept(
    context: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> | Promise<Observable<unknown>> {
    const isCovered =
      context.getType() !== 'http' ||
      hasSerializer(context.getHandler()) ||
      hasSerializer(context.getClass());
    return isCovered ? next.handle() : this.serializer.intercept(context, next);
  }
}

function hasSerializer(holder: object): boolean {
  return interceptorsOn(holder).includes(RelationalSerializerInterceptor);
}

/** The module whose `configure` Nest calls between making the controllers and reading their routes. */
@Module({
  imports: [DiscoveryModule],
  providers: [ReplacedHandlers, DirectRoutes, RelationalSerializerInterceptor],
})
export class ReplacedHandlersModule implements NestModule {
  constructor(
    private readonly handlers: ReplacedHandlers,
    private readonly direct: DirectRoutes,
  ) {}

  configure(): void {
    this.handlers.restore();
    this.direct.choose();
  }
}
