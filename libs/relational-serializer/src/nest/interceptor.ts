import {
  Inject,
  Injectable,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import {
  catchError,
  concatMap,
  defer,
  lastValueFrom,
  tap,
  throwError,
  type Observable,
} from 'rxjs';
import { SerializerConfigError } from '../errors.js';
import { Exchange } from './exchange.js';
import { RUNTIME } from './options.js';
import { routeRequests, type RouteRequest } from './route-request.js';
import { namesDto, RouteTable } from './routes/route-table.js';
import { Runtime } from './runtime.js';

/** Loads and renders whatever a handler returns. `@UseSerializer` applies it for you. */
@Injectable()
export class RelationalSerializerInterceptor implements NestInterceptor {
  /** @internal */
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    private readonly routes: RouteTable,
  ) {}

  /** Shows the handler's result through the route's DTO. Nest calls it. */
  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    if (context.getType() !== 'http') {
      if (!namesDto(context)) return next.handle();
      throw new SerializerConfigError(
        context.getClass().name,
        '@UseSerializer is for HTTP',
        'Use SerializerService here, and mark the handler @UseSerializer(null)',
      );
    }
    const route = this.routes.routeOf(context);
    const request = context.switchToHttp().getRequest<RouteRequest['request']>();
    if (!route) this.checkExempt(context, request);
    // A class and its handler may both have applied the interceptor.
    const outer = routeRequests.get(request);
    if (!route || (outer?.isRunning && outer.route === route)) return next.handle();
    const exchange = new Exchange(this.runtime, route, context);
    const { trace } = exchange;
    const routeRequest = await exchange
      .begin(this.routes.featuresOf(route))
      .catch((error: unknown) => {
        throw exchange.fail(error);
      });
    routeRequests.set(request, routeRequest);
    // An interceptor further out may run the handler again, and that result has to be shown too.
    const end = (): void => {
      routeRequest.isRunning = false;
      trace.end();
    };
    // Nest binds the handler to the context that `handle` is called in.
    const shown = (): Observable<unknown> =>
      trace
        .run(() => next.handle())
        .pipe(concatMap((result: unknown) => exchange.show(routeRequest, result)));
    const { around } = routeRequest;
    const body = around
      ? defer(() =>
          trace.run(() => around(() => lastValueFrom(shown(), { defaultValue: undefined }))),
        )
      : shown();
    return body.pipe(
      catchError((error: unknown) => throwError(() => exchange.fail(error))),
      tap({ error: end, complete: end, unsubscribe: end }),
    );
  }

  private checkExempt(context: ExecutionContext, request: RouteRequest['request']): void {
    try {
      this.routes.checkExempt(context, request);
    } catch (error) {
      throw this.runtime.applyErrorFactory(error);
    }
  }
}
