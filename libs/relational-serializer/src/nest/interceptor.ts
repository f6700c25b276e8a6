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
import { EntityNotFoundError } from 'typeorm';
import { notFound, refusalOf, SerializerConfigError, WriteContention } from '../errors.js';
import { originalOf } from '../input/replaced-errors.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { askedFor } from './client-fields.js';
import { RUNTIME } from './options.js';
import { RequestTrace } from './request-trace.js';
import { readerFor } from './response-reader.js';
import { respond } from './response.js';
import { exposeHeader, RouteRequest, routeRequests, type HttpResponse } from './route-request.js';
import { namesDto, RouteTable } from './routes/route-table.js';
import type { Route } from './routes/route.js';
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
    const response = context.switchToHttp().getResponse<HttpResponse>();
    const trace = new RequestTrace(route, request.method, response);
    const routeRequest = await trace
      .run(() => this.begin(route, request, response))
      .catch((error: unknown) => {
        trace.fail(error);
        throw this.errorToThrow(error, route, response);
      });
    // An interceptor further out may run the handler again, and that result has to be shown too.
    const end = (): void => {
      routeRequest.isRunning = false;
      trace.end();
    };
    // Nest binds the handler to the context that `handle` is called in.
    const shown = (): Observable<unknown> =>
      trace
        .run(() => next.handle())
        .pipe(
          concatMap((result: unknown) => {
            trace.sawResult(result);
            return trace.run(() => respond(routeRequest, result));
          }),
        );
    const { around } = routeRequest;
    const body = around
      ? defer(() =>
          trace.run(() => around(() => lastValueFrom(shown(), { defaultValue: undefined }))),
        )
      : shown();
    return body.pipe(
      tap({ error: (error) => trace.fail(error) }),
      tap({ error: end, complete: end, unsubscribe: end }),
      catchError((error: unknown) => throwError(() => this.errorToThrow(error, route, response))),
    );
  }

  private checkExempt(context: ExecutionContext, request: RouteRequest['request']): void {
    try {
      this.routes.checkExempt(context, request);
    } catch (error) {
      throw this.runtime.applyExceptionFactory(error);
    }
  }

  private async begin(
    route: Route,
    request: RouteRequest['request'],
    response: HttpResponse,
  ): Promise<RouteRequest> {
    const { runtime } = this;
    const user = runtime.options.user ? await runtime.options.user(request) : request.user;
    const routeRequest = new RouteRequest(runtime, route, request, response, user);
    for (const feature of this.routes.featuresOf(route)) {
      const begun = feature.begin?.(routeRequest);
      if (begun) await begun;
    }

    // A bad ?fields= has to stop a write before it is stored, not after.
    const { select, expand } = askedFor(routeRequest);
    const {
      call: { action },
      showsAsUpdate,
    } = routeRequest;
    const selection = selectionOf(select, expand);
    routeRequest.call.reader = readerFor(routeRequest, selection);
    if (action && selection) {
      const { boundDto, context } = await routeRequest.open(action, { showsAsUpdate });
      viewOf(boundDto, context, selection);
    }
    routeRequests.set(request, routeRequest);
    return routeRequest;
  }

  /** Hands a refusal to the app's factory, and sets the headers that go with it. */
  private errorToThrow(
    error: unknown,
    { dto, convention, hasConventionErrors }: Route,
    response: HttpResponse,
  ): unknown {
    if (error instanceof WriteContention)
      exposeHeader(response, 'Retry-After', String(error.retryAfterSeconds));
    const missing = error instanceof EntityNotFoundError && notFound(missingEntityOf(error));
    const refusal =
      hasConventionErrors && convention.errors && refusalOf(missing || originalOf(error));
    return refusal
      ? convention.errors!.make(refusal)
      : this.runtime.applyExceptionFactory(missing || error, dto);
  }
}

/** The name of the entity that TypeORM did not find, where its error has the class. */
function missingEntityOf(error: object): string | undefined {
  const { entityClass } = error as { entityClass?: unknown };
  return typeof entityClass === 'function' ? entityClass.name : undefined;
}
