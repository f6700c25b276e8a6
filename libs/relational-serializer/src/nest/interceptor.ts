import { Stream } from 'node:stream';
import {
  Inject,
  Injectable,
  InternalServerErrorException,
  StreamableFile,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { catchError, concatMap, tap, throwError, type Observable } from 'rxjs';
import { EntityNotFoundError } from 'typeorm';
import {
  notFound,
  SerializerConfigError,
  SerializerValidationException,
  validationError,
  WriteContention,
} from '../errors.js';
import { FoundPage } from '../list/page.js';
import { pagingOf } from '../list/paging/paging.js';
import { TooManyObjects } from '../load/object-count.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { toJson } from '../values/format.js';
import { extend, isObject, type AnyObject } from '../values/objects.js';
import { assertIsRow } from './contract/assert-row.js';
import { listEnvelope, wrapList, wrapRow } from './contract/envelope.js';
import { isNotModified, stateTagOf, tagOf } from './contract/etag.js';
import { renderRows } from './operations.js';
import { RUNTIME, type RenderCall } from './options.js';
import { forecastResponse } from './response-forecast.js';
import { ownUrlOf, routeRequests, type RouteRequest } from './route-request.js';
import { actionOfMethod, isPartial, type Route } from './route.js';
import { namesDto, RouteTable } from './routes/route-table.js';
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
    // A class and its handler may both have applied the interceptor.
    if (!route || routeRequests.get(request)?.running === route) return next.handle();
    const response = context.switchToHttp().getResponse<Response>();
    const routeRequest = await this.begin(route, request).catch((error: unknown) => {
      throw this.errorToThrow(error, route, response);
    });
    // An interceptor further out may run the handler again, and that result has to be shown too.
    const end = (): void => (routeRequest.running = undefined);
    return next.handle().pipe(
      concatMap((result: unknown) => this.respond(routeRequest, response, result)),
      tap({ error: end, complete: end, unsubscribe: end }),
      catchError((error: unknown) => throwError(() => this.errorToThrow(error, route, response))),
    );
  }

  /** Hands a refusal to the app's factory, and sets the headers that go with it. */
  private errorToThrow(error: unknown, { dto }: Route, response: Response): unknown {
    if (error instanceof WriteContention)
      response.header('Retry-After', String(error.retryAfterSeconds));
    const missing = error instanceof EntityNotFoundError && notFound(missingEntityOf(error));
    return this.runtime.applyExceptionFactory(missing || error, dto);
  }

  private async begin(route: Route, request: RouteRequest['request']): Promise<RouteRequest> {
    const { runtime } = this;
    const { method, url, params } = request;
    const user = runtime.options.user ? await runtime.options.user(request) : request.user;
    const action = route.action ?? actionOfMethod(method);
    const call = {
      user,
      action,
      partial: isPartial(route, method),
      params,
      request,
      fields: route.options.fields,
      usePrimary: route.usePrimary,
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
      running: route,
    };

    // A bad ?fields= has to stop a write before it is stored, not after.
    const { select, expand } = askedFor(routeRequest);
    forecastResponse(routeRequest, { select, expand });
    const selection = action && selectionOf(select, expand);
    if (selection) {
      const { boundDto, context } = (await runtime.forOperation(call)).open(
        route.dto,
        call,
        action,
      );
      viewOf(boundDto, context, selection);
    }
    routeRequests.set(request, routeRequest);
    return routeRequest;
  }

  private async respond(
    routeRequest: RouteRequest,
    response: Response,
    result: unknown,
  ): Promise<unknown> {
    if (response.statusCode === 204 || result === undefined || result === response || isRaw(result))
      return result;
    const { route, request, created } = routeRequest;
    if (created && request.method === 'PUT' && response.statusCode === 200) response.status(201);
    const { key } = route.options;
    const holdsRows =
      key !== undefined && isObject(result) && key in result && !(result instanceof FoundPage);
    const rows = holdsRows ? result[key] : result;
    const isOneRow = isObject(rows) && !(rows instanceof FoundPage);
    if (!(rows instanceof FoundPage)) assertIsRow(routeRequest, rows);
    // The state is read before the body, so that a tag is never newer than what the client was shown.
    const state = route.etag && isOneRow ? await stateTagOf(routeRequest, rows) : undefined;

    let body: unknown;
    if (holdsRows) {
      const others = toJson({ ...result, [key]: null }, `The envelope of ${route.dto.name}`);
      body = { ...(others as object), [key]: await this.wrap(routeRequest, response, rows) };
    } else {
      const envelope = route.envelope ?? this.runtime.options.envelope;
      body = await this.wrap(routeRequest, response, rows, envelope);
    }
    if (created && isOneRow && response.statusCode === 201 && route.extension?.sendsLocation(route))
      await this.setLocation(routeRequest, response, rows);
    if (state === undefined) return body;
    const tag = tagOf(state, body);
    response.header('ETag', tag);
    if (!isNotModified(request, tag)) return body;
    response.status(304);
    return undefined;
  }

  private async setLocation(
    routeRequest: RouteRequest,
    response: Response,
    row: AnyObject,
  ): Promise<void> {
    const { route, request, call, dataSource } = routeRequest;
    // Where only the `manager` option knows the entity, the app's runtime has no plan for it.
    const runtime = this.runtime.hasTableAtBoot(route.dto)
      ? this.runtime
      : await this.runtime.forOperation(call, dataSource);
    const url = ownUrlOf(routeRequest);
    const location =
      request.method === 'PUT' ? url : route.extension!.locationOf(runtime, url, row);
    if (location !== undefined) response.header('Location', location);
  }

  /** Shows a row, a list or a page inside an envelope. */
  private async wrap(
    routeRequest: RouteRequest,
    response: Response,
    rows: unknown,
    envelope?: Route['envelope'],
  ): Promise<unknown> {
    if (rows instanceof FoundPage) {
      const { style } = pagingOf([this.runtime.options.paging, ...routeRequest.route.paging]);
      const shown = await this.show(routeRequest, response, rows.results);
      return wrapList(listEnvelope(envelope, style), shown, rows);
    }
    const shown = await this.show(routeRequest, response, rows);
    if (!envelope || shown === undefined) return shown;
    if (!Array.isArray(shown)) return wrapRow(envelope, shown);
    return wrapList(envelope, shown, { count: shown.length, next: null, previous: null });
  }

  private async show(
    routeRequest: RouteRequest,
    response: Response,
    rows: unknown,
  ): Promise<unknown> {
    const { route, call, checked, dataSource } = routeRequest;
    const { useLoaded, checkOutput } = route.options;
    const { select, expand } = askedFor(routeRequest);
    const options = extend(call, { select, expand, useLoaded, checkOutput });
    const { responseObjects: maxObjects } = this.runtime.settings.limits;
    const cause = `the response would hold more than ${maxObjects} objects`;
    // A write is stored by now, and an error would tell the client to send it again. It gets less.
    for (const omitLists of [false, true]) {
      try {
        const extras = { checked, dataSource, onBadOutput, maxObjects, omitLists };
        return await renderRows(this.runtime, route.dto, rows, options, extras);
      } catch (error) {
        if (!(error instanceof TooManyObjects)) throw error;
      }
      if (READS.includes(routeRequest.request.method)) {
        const path = options.expand ? ['expand'] : [];
        throw validationError(path, 'limit_exceeded', `${cause}; ask for fewer rows or fields`, {
          max: maxObjects,
        });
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

/** The name of the entity that TypeORM did not find, where its error has the class. */
function missingEntityOf(error: object): string | undefined {
  const { entityClass } = error as { entityClass?: unknown };
  return typeof entityClass === 'function' ? entityClass.name : undefined;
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
  if (route.options.clientFields === false || query.size === 0) return {};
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
        { max: depth },
      );
    return listed.length > 0 ? listed : undefined;
  };
  return { select: names('fields'), expand: names('expand') };
}
