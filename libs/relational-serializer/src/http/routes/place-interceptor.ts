import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  Module,
  type NestInterceptor,
  type NestModule,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, DiscoveryModule, DiscoveryService } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { SerializerConfigError } from '../../errors.js';
import {
  hasInjectable,
  inheritMetadata,
  interceptorsOn,
  markHandler,
  setInnermostInterceptor,
} from '../../internals/nest.js';
import type { AnyObject } from '../../values/objects.js';
import { RelationalSerializerInterceptor } from '../interceptor.js';
import { methodsOf, ROUTE_KEYS } from './metadata.js';
import { RouteTable } from './route-table.js';
/**
 * Puts the serializer's interceptor where each handler needs it: inside all of the app's own, and
 * nowhere on a generated handler. `@UseSerializer` cannot, since other decorators may follow it.
 */
@Injectable()
export class InterceptorPlacement implements NestInterceptor {
  constructor(
    private readonly routes: RouteTable,
    private readonly discovery: DiscoveryService,
    private readonly config: ApplicationConfig,
    private readonly serializer: RelationalSerializerInterceptor,
  ) {}

  /** Runs once the controllers exist, and before Nest reads their routes. */
  place(): void {
    let needsFallback = false;
    for (const wrapper of this.discovery.getControllers()) {
      const controller = wrapper.metatype as Type;
      const endpoints = this.routes.endpointsOf(controller);
      const isSerialized = Reflect.hasMetadata(ROUTE_KEYS.serializer, controller);
      if (isSerialized) moveToMethods(controller);
      for (const { name, method, route } of endpoints) {
        // Nest reads a handler's interceptors from the function that it calls, which may be a bound one.
        const own = (wrapper.instance as AnyObject | null)?.[name];
        const called = typeof own === 'function' ? own : method;
        if (route) inheritMetadata(method, called);
        markHandler(called, method);
        // A handler that is exempt needs it too, to refuse what it would otherwise ignore.
        if (!route && !hasSerializer(method)) continue;
        for (const holder of [method, called])
          setInnermostInterceptor(holder, RelationalSerializerInterceptor, !route?.isGenerated);
      }
      // A controller that is made for each request may bind its handlers at any time.
      const isStatic = wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
      if (!endpoints.some(({ route }) => route && !route.isGenerated)) continue;
      if (!hasInjectable(wrapper, RelationalSerializerInterceptor)) throw notRegistered(controller);
      needsFallback ||= !isStatic;
    }
    if (needsFallback) this.config.addGlobalInterceptor(this);
  }

  /** Stands in for the serializer's interceptor where Nest has not found that. */
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const isCovered = context.getType() !== 'http' || hasSerializer(context.getHandler());
    return isCovered ? next.handle() : this.serializer.intercept(context, next);
  }
}

/** A class's interceptors run before those of its methods. A method that handles messages gets it too, and is refused. */
function moveToMethods(controller: Type): void {
  setInnermostInterceptor(controller, RelationalSerializerInterceptor, false);
  for (const { method } of methodsOf(controller))
    setInnermostInterceptor(method, RelationalSerializerInterceptor);
}

function hasSerializer(holder: object): boolean {
  return interceptorsOn(holder).includes(RelationalSerializerInterceptor);
}

/** Nest would pass over an interceptor that it has no instance of, and send entities. */
function notRegistered({ name }: Type): SerializerConfigError {
  return new SerializerConfigError(
    name,
    'Nest has not made the interceptor of its @UseSerializer',
    'Apply the decorator before the app is created',
  );
}

/** The module whose `configure` Nest calls between making the controllers and reading their routes. */
@Module({
  imports: [DiscoveryModule],
  providers: [InterceptorPlacement, RelationalSerializerInterceptor],
})
export class InterceptorPlacementModule implements NestModule {
  constructor(private readonly placement: InterceptorPlacement) {}

  configure(): void {
    this.placement.place();
  }
}
