import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { concatAll, defer, lastValueFrom, type Observable, Subject, takeUntil, tap } from 'rxjs';
import { SerializerConfigError } from '../errors.js';
import { RUNTIME } from './module/module-options.js';
import { type RouteRequest, routeRequestOf } from './route-request.js';
import { namesDto, RouteTable } from './routes/route-table.js';
import { Runtime } from './module/runtime.js';
import { serve } from './serve.js';

/** Loads and renders whatever a hand-written handler returns. `@UseSerializer` applies it, inside every other interceptor. */
@Injectable()
export class RelationalSerializerInterceptor implements NestInterceptor {
  /** @internal */
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    private readonly routes: RouteTable,
  ) {}

  /** Shows the handler's result through the route's DTO. Nest calls it. */
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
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
    if (!route || route.isGenerated || routeRequestOf(context)?.isOpen) return next.handle();

    const left = new Subject<void>();
    const handler = (): unknown => {
      // Nest binds the handler to the async context that `handle` is called in.
      const results = next.handle();
      return route.isSse
        ? results
        : lastValueFrom(results.pipe(takeUntil(left)), { defaultValue: undefined });
    };
    const body = defer(() => serve(this.routes, route, context, handler)).pipe(
      tap({ unsubscribe: () => left.next() }),
    );
    return route.isSse ? (body as Observable<Observable<unknown>>).pipe(concatAll()) : body;
  }

  private checkExempt(context: ExecutionContext, request: RouteRequest['request']): void {
    try {
      this.routes.checkExempt(context, request);
    } catch (error) {
      throw this.runtime.applyErrorFactory(error);
    }
  }
}
