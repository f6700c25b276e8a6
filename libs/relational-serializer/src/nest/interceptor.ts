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
import { notFound, SerializerConfigError, SerializerValidationException } from '../errors.js';
import { checkOutput } from '../input/check-output.js';
import { FoundPage } from '../list/page.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import { toJson } from '../values/format.js';
import { cached, isBag } from '../values/objects.js';
import { renderRows } from './operations.js';
import type { RenderCall } from './options.js';
import { exchanges, type Exchange } from './route-request.js';
import { actionOfMethod, handlersOf, routeOf, type Route } from './route.js';
import { Runtime } from './runtime.js';

interface Response {
  statusCode: number;
  status(code: number): unknown;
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
    const request = context.switchToHttp().getRequest<Exchange['request']>();
    // A class and its handler may both have applied the interceptor.
    if (!route || exchanges.has(request)) return next.handle();
    const exchange = await this.runtime.answering(() => this.begin(route, request));
    const response = context.switchToHttp().getResponse<Response>();
    return next.handle().pipe(
      concatMap((result: unknown) => this.respond(exchange, response, result)),
      catchError((error: unknown) =>
        throwError(() =>
          error instanceof EntityNotFoundError ? notFound() : this.runtime.translated(error),
        ),
      ),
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

  private async begin(route: Route, request: Exchange['request']): Promise<Exchange> {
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
    const confinement = (await route.extension?.confine(runtime, call)) ?? { within: {} };
    const exchange = { runtime, route, request, call, query, confinement, checked: new WeakSet() };
    exchanges.set(request, exchange);

    // A bad ?fields= has to stop a write before it is stored, not after.
    const { select, expand } = askedFor(exchange);
    const selection = action && selectionOf(select, expand);
    if (selection) {
      const { blueprint, context } = runtime.open(route.dto, call, action);
      viewOf(blueprint, context, selection);
    }
    return exchange;
  }

  private async respond(exchange: Exchange, response: Response, result: unknown): Promise<unknown> {
    if (response.statusCode === 204 || result === undefined || result === response || isRaw(result))
      return result;
    if (exchange.created && exchange.request.method === 'PUT' && response.statusCode === 200)
      response.status(201);
    const { key } = exchange.route.options;
    if (key === undefined || !isBag(result) || !(key in result) || result instanceof FoundPage) {
      return this.show(exchange, result);
    }
    const envelope = toJson(
      { ...result, [key]: null },
      `The envelope of ${exchange.route.dto.name}`,
    );
    return { ...(envelope as object), [key]: await this.show(exchange, result[key]) };
  }

  private async show(exchange: Exchange, rows: unknown): Promise<unknown> {
    if (rows instanceof FoundPage) {
      const { count, next, previous, results } = rows;
      return { count, next, previous, results: await this.show(exchange, results) };
    }
    const { route, call, checked } = exchange;
    const options = { ...call, ...askedFor(exchange), useLoaded: route.options.useLoaded };
    const output = await renderRows(this.runtime, route.dto, rows, options, checked);
    if (!route.options.checkOutput) return output;
    const { blueprint, context } = this.runtime.open(
      route.dto,
      call,
      Array.isArray(rows) ? 'list' : 'retrieve',
    );
    await checkOutput(blueprint, context.action, output).catch((error: unknown) => {
      // The fault is the server's, so the client gets no 400.
      throw error instanceof SerializerValidationException
        ? new InternalServerErrorException(undefined, { cause: error })
        : error;
    });
    return output;
  }
}

function isRaw(result: unknown): boolean {
  return (
    result instanceof StreamableFile ||
    result instanceof Stream ||
    result instanceof ReadableStream ||
    ArrayBuffer.isView(result)
  );
}

function askedFor({ query, route }: Exchange): Pick<RenderCall, 'select' | 'expand'> {
  const names = (parameter: string): string[] | undefined => {
    const listed = query
      .getAll(parameter)
      .flatMap((text) => text.split(',').map((name) => name.trim()))
      .filter(Boolean);
    return listed.length > 0 && route.options.clientFields !== false ? listed : undefined;
  };
  return { select: names('fields'), expand: names('expand') };
}
