import type { ExecutionContext } from '@nestjs/common';
import { catchError, concatMap, defer, EMPTY, type Observable, throwError } from 'rxjs';
import { EntityNotFoundError } from 'typeorm';
import { notFound, refusalOf, validationError, WriteContention } from '../errors.js';
import { andThen, type Awaitable, mapInTurn } from '../values/awaitable.js';
import { originalOf } from '../write/input/callback-issues.js';
import type { Runtime } from './module/runtime.js';
import { RequestTrace } from './request-trace.js';
import { respond } from './response/respond.js';
import { exposeHeader, type HttpResponse, RouteRequest } from './route-request.js';
import type { RouteFeature } from './routes/route-part.js';
import type { RouteTable } from './routes/route-table.js';
import type { Route } from './routes/route.js';
/**
 * Answers one request. A generated handler calls this itself, and the interceptor calls it for any
 * other, so that the app's own interceptors get the response as the client will.
 */
export async function serve(
  routes: RouteTable,
  route: Route,
  context: ExecutionContext,
  handler: (request: RouteRequest) => unknown,
): Promise<unknown> {
  const [sent, response] = context.getArgs<[RouteRequest['request'], HttpResponse]>();
  const trace = new RequestTrace(route, sent.method, response);
  const fail = (error: unknown): unknown =>
    errorToThrow(routes.runtime, route, response, trace.fail(error));
  let request: RouteRequest | undefined;
  try {
    return await trace.run(() =>
      andThen(RouteRequest.open(routes.runtime, route, sent, response), (opened) => {
        request = opened;
        const answer = async (): Promise<unknown> => {
          const result = await handler(opened);
          trace.sawResult(result);
          return route.isSse
            ? respondToEach(opened, result as Observable<unknown>, fail)
            : await respond(opened, result);
        };
        return andThen(prepare(opened, routes.featuresOf(route)), () =>
          opened.around ? opened.around(answer) : answer(),
        );
      }),
    );
  } catch (error) {
    throw fail(error);
  } finally {
    request?.close();
    trace.end();
  }
}

/** Lets the route's features add their conditions and hooks to the request. */
function prepare(request: RouteRequest, features: readonly RouteFeature[]): Awaitable<unknown> {
  const begun = mapInTurn(features, (feature) => feature.begin?.(request));
  return andThen(begun, () => checkQuery(request));
}

function checkQuery(request: RouteRequest): Awaitable<unknown> {
  if (request.query.size === 0) return undefined;
  const { convention, list } = request.route;
  for (const name of convention.refusedParams ?? [])
    if (request.query.has(name) && !list.otherParams?.includes(name))
      throw validationError(
        [name],
        'unknown_field',
        'is not supported; nest the relation in the DTO',
      );
  // A bad ?fields= has to stop a write before it is stored, not after.
  const { action } = request.call;
  if (!request.selection || !action) return undefined;
  return andThen(request.openResponse(action), (operation) => request.viewFor(operation));
}

/** Shows each event of an `@Sse` handler. One whose row this user may not see is not sent. */
function respondToEach(
  request: RouteRequest,
  events: Observable<unknown>,
  fail: (error: unknown) => unknown,
): Observable<unknown> {
  const skipHidden = (error: unknown): Observable<never> =>
    refusalOf(error)?.code === 'not_found' ? EMPTY : throwError(() => error);
  return events.pipe(
    concatMap((event) => defer(async () => respond(request, event)).pipe(catchError(skipHidden))),
    catchError((error: unknown) => throwError(() => fail(error))),
  );
}

/** Hands a refusal to the app's factory, and sets the headers that go with it. */
function errorToThrow(
  runtime: Runtime,
  { dto, convention, hasConventionErrors }: Route,
  response: HttpResponse,
  error: unknown,
): unknown {
  if (error instanceof WriteContention)
    exposeHeader(response, 'Retry-After', String(error.retryAfterSeconds));
  const missing = error instanceof EntityNotFoundError && notFound(missingEntityOf(error));
  const refusal =
    hasConventionErrors && convention.errors && refusalOf(missing || originalOf(error));
  return refusal
    ? convention.errors!.make(refusal)
    : runtime.applyErrorFactory(missing || error, dto);
}

/** The name of the entity that TypeORM did not find, where its error has the class. */
function missingEntityOf(error: object): string | undefined {
  const { entityClass } = error as { entityClass?: unknown };
  return typeof entityClass === 'function' ? entityClass.name : undefined;
}
