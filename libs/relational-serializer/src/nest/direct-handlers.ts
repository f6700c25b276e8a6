import type { ExecutionContext, Type } from '@nestjs/common';
import { SerializerConfigError } from '../errors.js';
import { hideClassInterceptors } from '../internals/nest.js';
import { Exchange } from './exchange.js';
import type { RouteRequest } from './route-request.js';
import type { RouteTable } from './routes/route-table.js';
import type { Runtime } from './runtime.js';

/** Makes the value of a handler's `@Input` or `@Rows`. */
export type Binder = (routeRequest: RouteRequest) => object;

type Handler = (...parameters: never[]) => Promise<unknown>;

/** What a generated handler gets for a parameter, where no interceptor has begun its request. */
class Unbound {
  constructor(
    readonly context: ExecutionContext,
    readonly bind: Binder,
  ) {}
}

/** The controllers whose handlers begin their own requests, and their classes. */
const apps = new WeakMap<object, { runtime: Runtime; routes: RouteTable; type: Type }>();
const classes = new WeakSet<object>();

/**
 * Takes the interceptor off a controller that has only generated handlers. The returned function is
 * to be called once Nest has read the routes.
 */
export function serveDirectly(
  controller: object,
  runtime: Runtime,
  routes: RouteTable,
): () => void {
  const type = controller.constructor as Type;
  apps.set(controller, { runtime, routes, type });
  const undo = hideClassInterceptors(controller);
  // A parameter's `context.getClass()` is the real class or the stand-in subclass, by Nest's version.
  classes.add(type).add(controller.constructor);
  return undo;
}

/** The parameter of a handler whose request no interceptor has begun. Only a generated handler gets one. */
export function unboundParameter(context: ExecutionContext, bind: Binder): object {
  if (!classes.has(context.getClass())) throw noInterceptor(context);
  return new Unbound(context, bind);
}

/** Calls a generated handler, and does the interceptor's work around it if that has not run. */
export function callHandler(
  controller: object,
  handler: Handler,
  parameters: readonly unknown[],
): Promise<unknown> {
  return parameters[0] instanceof Unbound
    ? serve(controller, handler, parameters as readonly Unbound[])
    : handler(...(parameters as never[]));
}

async function serve(
  controller: object,
  handler: Handler,
  parameters: readonly Unbound[],
): Promise<unknown> {
  const [{ context }] = parameters;
  const app = apps.get(controller);
  const route = app?.routes.routeOf({
    getClass: () => app.type,
    getHandler: () => context.getHandler(),
  });
  if (!app || !route) throw noInterceptor(context);
  const exchange = new Exchange(app.runtime, route, context);
  try {
    const routeRequest = await exchange.begin(app.routes.featuresOf(route));
    const shown = async (): Promise<unknown> => {
      const bound = parameters.map(({ bind }) => bind(routeRequest) as never);
      return await exchange.show(routeRequest, await handler(...bound));
    };
    const { around } = routeRequest;
    return await exchange.trace.run(() => (around ? around(shown) : shown()));
  } catch (error) {
    throw exchange.fail(error);
  } finally {
    exchange.trace.end();
  }
}

function noInterceptor(context: ExecutionContext): SerializerConfigError {
  return new SerializerConfigError(
    `${context.getClass().name}.${context.getHandler().name}`,
    'it takes @Input or @Rows, but the interceptor of @UseSerializer has not run',
    'Leave that interceptor in place in a test that sends requests',
  );
}
