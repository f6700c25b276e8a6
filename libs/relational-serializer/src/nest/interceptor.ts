import { Stream } from 'node:stream';
import {
  Inject,
  Injectable,
  InternalServerErrorException,
  StreamableFile,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import { catchError, concatMap, throwError, type Observable } from 'rxjs';
import { EntityNotFoundError } from 'typeorm';
import {
  notFound,
  SerializerConfigError,
  SerializerValidationException,
  validationError,
  WriteContention,
} from '../errors.js';
import { FoundPage } from '../list/page.js';
import { TooManyObjects } from '../load/object-count.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { toJson } from '../values/format.js';
import { cached, isObject } from '../values/objects.js';
import { renderRows } from './operations.js';
import type { RenderCall } from './options.js';
import { routeRequests, type RouteRequest } from './route-request.js';
import { actionOfMethod, handlersOf, routeOf, type Route } from './route.js';
import { Runtime } from './runtime.js';

/** The methods that store nothing. */
const READS = ['GET', 'HEAD', 'OPTIONS', 'SEARCH', 'QUERY'];

interface Response {
  statusCode: number;
  status(code: number): unknown;
  header(name: string, value: string): unknown;
}

/** Loads and renders whatever a handler returns. `@UseSerializer` applies it for you. */
@Injectable()
export class RelationalSerializerInterceptor implements NestInterceptor {
  private readonly routes = new Map<Type, Map<object, Route | undefined>>();

  /** @internal */
  constructor(@Inject(Runtime) private readonly runtime: Runtime) {}

  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    if (context.getType() !== 'http') {
      throw new SerializerConfigError(
        context.getClass().name,
        '@UseSerializer is for HTTP',
        'Use SerializerService here',
      );
    }
    const route = this.routeOf(context);
    const request = context.switchToHttp().getRequest<RouteRequest['request']>();
    // A class and its handler may both have applied the interceptor.
    if (!route || routeRequests.has(request)) return next.handle();
    const routeRequest = await this.runtime.withExceptionFactory(() => this.begin(route, request));
    const response = context.switchToHttp().getResponse<Response>();
    return next.handle().pipe(
      concatMap((result: unknown) => this.respond(routeRequest, response, result)),
      catchError((error: unknown) => {
        if (error instanceof WriteContention)
          response.header('Retry-After', String(error.retryAfterSeconds));
        const isMissing = error instanceof EntityNotFoundError;
        return throwError(() =>
          isMissing ? notFound() : this.runtime.applyExceptionFactory(error),
        );
      }),
    );
  }

  private routeOf(context: ExecutionContext): Route | undefined {
    const controller = context.getClass();
    const routes = cached(this.routes, controller, () => {
      return new Map(
        handlersOf(controller).map((handler) => [handler.method, routeOf(controller, handler)]),
      );
    });
    return routes.get(context.getHandler());
  }

  private async begin(route: Route, request: RouteRequest['request']): Promise<RouteRequest> {
    const { runtime } = this;
    const { method, url, params } = request;
    const user = runtime.options.user ? await runtime.options.user(request) : request.user;
    const action = route.action ?? actionOfMethod(method);
    const call = {
      user,
      action,
      partial: method === 'PATCH',
      params,
      request,
      fields: route.options.fields,
    };
    const query = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?') + 1) : '');
    const restrictions = (await route.extension?.restrictionsFor(
      await runtime.forOperation(call),
      call,
    )) ?? { within: {} };
    const routeRequest = {
      runtime,
      route,
      request,
      call,
      query,
      restrictions,
      checked: new WeakSet(),
    };
    routeRequests.set(request, routeRequest);

    // A bad ?fields= has to stop a write before it is stored, not after.
    const { select, expand } = askedFor(routeRequest);
    const selection = action && selectionOf(select, expand);
    if (selection) {
      const { boundDto, context } = (await runtime.forOperation(call)).open(
        route.dto,
        call,
        action,
      );
      viewOf(boundDto, context, selection);
    }
    return routeRequest;
  }

  private async respond(
    routeRequest: RouteRequest,
    response: Response,
    result: unknown,
  ): Promise<unknown> {
    if (response.statusCode === 204 || result === undefined || result === response || isRaw(result))
      return result;
    if (
      routeRequest.created &&
      routeRequest.request.method === 'PUT' &&
      response.statusCode === 200
    )
      response.status(201);
    const { key } = routeRequest.route.options;
    if (key === undefined || !isObject(result) || !(key in result) || result instanceof FoundPage) {
      return this.show(routeRequest, response, result);
    }
    const envelope = toJson(
      { ...result, [key]: null },
      `The envelope of ${routeRequest.route.dto.name}`,
    );
    return { ...(envelope as object), [key]: await this.show(routeRequest, response, result[key]) };
  }

  private async show(
    routeRequest: RouteRequest,
    response: Response,
    rows: unknown,
  ): Promise<unknown> {
    if (rows instanceof FoundPage) {
      const { count, next, previous, results } = rows;
      return { count, next, previous, results: await this.show(routeRequest, response, results) };
    }
    const { route, call, checked, dataSource } = routeRequest;
    const { useLoaded, checkOutput } = route.options;
    const options = { ...call, ...askedFor(routeRequest), useLoaded, checkOutput };
    const { responseObjects: maxObjects } = this.runtime.settings.limits;
    const extras = { checked, dataSource, onBadOutput, maxObjects };
    const cause = `the response would hold more than ${maxObjects} objects`;
    // A write is stored by now, and an error would tell the client to send it again. It gets less.
    for (const omitLists of [false, true]) {
      try {
        return await renderRows(this.runtime, route.dto, rows, options, { ...extras, omitLists });
      } catch (error) {
        if (!(error instanceof TooManyObjects)) throw error;
      }
      if (READS.includes(routeRequest.request.method)) {
        const path = options.expand ? ['expand'] : [];
        throw validationError(path, 'limit_exceeded', `${cause}; ask for fewer rows or fields`);
      }
      response.header(
        'Serializer-Omitted',
        `${omitLists ? 'all rows' : 'lists of related rows'}; ${cause}`,
      );
    }
    return undefined;
  }
}

/** Output that breaks its DTO's rules is the server's fault, so the client gets no 400. */
function onBadOutput(error: unknown): unknown {
  return error instanceof SerializerValidationException
    ? new InternalServerErrorException(undefined, { cause: error })
    : error;
}

function isRaw(result: unknown): boolean {
  return (
    result instanceof StreamableFile ||
    result instanceof Stream ||
    result instanceof ReadableStream ||
    ArrayBuffer.isView(result)
  );
}

/** What the client's `?fields=` and `?expand=` name. */
function askedFor({ query, route, runtime }: RouteRequest): Pick<RenderCall, 'select' | 'expand'> {
  if (route.options.clientFields === false) return {};
  const { depth } = runtime.settings.limits;
  const names = (parameter: string): string[] | undefined => {
    const listed = query
      .getAll(parameter)
      .flatMap((text) => text.split(',').map((name) => name.trim()))
      .filter(Boolean);
    if (listed.some((path) => path.split('.').length > depth))
      throw validationError(
        [parameter],
        'limit_exceeded',
        `expected at most ${depth} levels of nesting`,
      );
    return listed.length > 0 ? listed : undefined;
  };
  return { select: names('fields'), expand: names('expand') };
}
