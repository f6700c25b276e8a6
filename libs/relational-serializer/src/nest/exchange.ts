import type { ExecutionContext } from '@nestjs/common';
import { EntityNotFoundError } from 'typeorm';
import { notFound, refusalOf, WriteContention } from '../errors.js';
import { originalOf } from '../input/replaced-errors.js';
import { FoundPage } from '../list/page.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { isObject } from '../values/objects.js';
import { askedFor } from './client-fields.js';
import { mayStreamRows, sendStream } from './export/returned-stream.js';
import { RequestTrace } from './request-trace.js';
import { readerFor } from './response-reader.js';
import { respond } from './response.js';
import { exposeHeader, RouteRequest, type HttpResponse } from './route-request.js';
import type { RouteFeature } from './routes/route-part.js';
import type { Route } from './routes/route.js';
import type { Runtime } from './runtime.js';

/** The steps around the handler of one request, whether or not Nest's interceptors run them. */
export class Exchange {
  readonly trace: RequestTrace;
  private readonly request: RouteRequest['request'];
  private readonly response: HttpResponse;

  constructor(
    private readonly runtime: Runtime,
    private readonly route: Route,
    context: ExecutionContext,
  ) {
    [this.request, this.response] = context.getArgs<[RouteRequest['request'], HttpResponse]>();
    this.trace = new RequestTrace(route, this.request.method, this.response);
  }

  /** Finds the user, and lets the route's features add to the request. */
  begin(features: readonly RouteFeature[]): Promise<RouteRequest> {
    return this.trace.run(async () => {
      const { runtime, route, request, response } = this;
      const user = runtime.options.user ? await runtime.options.user(request) : request.user;
      const routeRequest = new RouteRequest(runtime, route, request, response, user);
      for (const feature of features) {
        const begun = feature.begin?.(routeRequest);
        if (begun) await begun;
      }

      // A bad ?fields= has to stop a write before it is stored, not after.
      const { select, expand } = askedFor(routeRequest);
      const { call, showsAsUpdate } = routeRequest;
      const selection = selectionOf(select, expand);
      call.reader = readerFor(routeRequest, selection);
      if (call.action && selection) {
        const { boundDto, context } = await routeRequest.open(call.action, { showsAsUpdate });
        viewOf(boundDto, context, selection);
      }
      return routeRequest;
    });
  }

  /** Makes the body of the response from the handler's result. */
  show(routeRequest: RouteRequest, returned: unknown): Promise<unknown> {
    const result = isCollection(returned) ? [...returned] : returned;
    this.trace.sawResult(result);
    return this.trace.run(async () => {
      const own = routeRequest.ownResponses?.get(result);
      const isStream = mayStreamRows(result);
      const isList = own || isStream || Array.isArray(result) || result instanceof FoundPage;
      if (isList && routeRequest.beforeListResponse.some((check) => check())) return undefined;
      if (own) return own();
      return isStream ? sendStream(routeRequest, result) : respond(routeRequest, result);
    });
  }

  /** Gives the error to throw. It hands a refusal to the app's factory, and sets the headers that go with it. */
  fail(error: unknown): unknown {
    const { dto, convention, hasConventionErrors } = this.route;
    this.trace.fail(error);
    if (error instanceof WriteContention)
      exposeHeader(this.response, 'Retry-After', String(error.retryAfterSeconds));
    const missing = error instanceof EntityNotFoundError && notFound(missingEntityOf(error));
    const refusal =
      hasConventionErrors && convention.errors && refusalOf(missing || originalOf(error));
    return refusal
      ? convention.errors!.make(refusal)
      : this.runtime.applyErrorFactory(missing || error, dto);
  }
}

/** The name of the entity that TypeORM did not find, where its error has the class. */
function missingEntityOf(error: object): string | undefined {
  const { entityClass } = error as { entityClass?: unknown };
  return typeof entityClass === 'function' ? entityClass.name : undefined;
}

/** Whether a result is a `Set`, a generator or an iterator such as `map.values()`. */
function isCollection(result: unknown): result is Iterable<unknown> {
  return (
    result instanceof Set || (isObject(result) && Symbol.iterator in result && 'next' in result)
  );
}
