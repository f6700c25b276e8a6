import type { ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import type { DataSource } from 'typeorm';
import type { Table } from '../db/schema/table.js';
import type {
  SerializerContext,
  SerializerRequest,
  SerializerUser,
} from '../decorators/context.js';
import { SerializerConfigError, validationError } from '../errors.js';
import type { CallOptions } from '../operation/call.js';
import { targetOf, targetOfKey } from '../operation/write.js';
import type { Operation, RouteRules } from '../plan/operation.js';
import { type FieldSelection, selectionOf } from '../plan/view/field-selection.js';
import { type RootView, viewOf } from '../plan/view/view.js';
import type { ResponseView } from '../read/fetched.js';
import { andThen, type Awaitable } from '../values/awaitable.js';
import { type AnyObject, extend, flatMap, listOf } from '../values/objects.js';
import type { SentBody } from '../write/input/row-input.js';
import type { Target } from '../write/model/write-request.js';
import { stopWatchingBody } from './body/body-state.js';
import type { Runtime } from './module/runtime.js';
import type { BulkKeys } from './routes/bulk-keys.js';
import { actionOfMethod, isPartial, type Route } from './routes/route.js';

/** A path that parsing would leave as it is. */
const PLAIN_PATH = /^(\/[\w-]+)+(?=\?|$)/;
const MERGE_PATCH = /^\s*application\/merge-patch\+json\s*(;|$)/i;

/** What Express and Fastify responses have in common. */
export interface HttpResponse {
  statusCode: number;
  status(code: number): unknown;
  header(name: string, value: string): unknown;
  getHeader(name: string): unknown;
}

/** Node's own response, which Fastify keeps behind its reply. */
export function connectionOf(response: HttpResponse): ServerResponse {
  return (response as { raw?: ServerResponse }).raw ?? (response as unknown as ServerResponse);
}

/** Sets a header, and lets a script of another origin read it if CORS lets that in at all. */
export function exposeHeader(response: HttpResponse, name: string, value: string): void {
  const key = 'Access-Control-Expose-Headers';
  const exposed = listOf(response.getHeader(key) as string | string[] | undefined).join(', ');
  const isListed = exposed
    .toLowerCase()
    .split(/\s*,\s*/)
    .includes(name.toLowerCase());
  response.header(name, value);
  if (!isListed) response.header(key, exposed ? `${exposed}, ${name}` : name);
}

/** A write to a stored row, as a route's features see it before it starts. */
export interface RowWrite {
  readonly operation: Operation;
  /** What the `allow` of its DTO is asked about. A toggle does not ask it. */
  readonly action?: 'update' | 'destroy';
  readonly target: Target;
  /** Whether it is a declared action, which is an update whatever its HTTP method. */
  readonly isDeclared?: boolean;
}

/** Makes the body of a response with one row, perhaps by calling `next`, and sets headers for it. */
export type Responder = (row: AnyObject, next: () => Promise<unknown>) => Promise<unknown>;

/** One HTTP request on a serializer route. The route's features add their conditions and hooks to it. */
export class RouteRequest {
  /** The options of the request's calls. A toggle puts its own action here. */
  call: CallOptions;
  readonly query: URLSearchParams;
  /** The URL's parent, as a condition and as values of new rows. */
  readonly within: AnyObject = {};
  /** The condition that the URL's key stands for. */
  key?: AnyObject;
  /** Throws unless the user may take the action, on the row if there is one. */
  guard?: (row: AnyObject | undefined, context: SerializerContext) => Promise<void>;
  /** Whether the body may be a list of new rows. */
  takesLists = false;
  /** Whether the response also leaves out what the response to an update would. */
  showsAsUpdate = false;
  /** Each may throw to refuse a create. */
  readonly beforeCreate: (() => void)[] = [];
  /** Each gives the target of an update or a destroy, with its own conditions added. */
  readonly beforeWrite: ((write: RowWrite) => Target)[] = [];
  readonly responders: Responder[] = [];
  /** Each may throw to refuse a response that is no single row, or return true if it has made it a 304. */
  readonly beforeListResponse: (() => boolean)[] = [];
  /** Runs the handler and makes the response, where a feature has to enclose both. */
  around?: (run: () => Promise<unknown>) => Promise<unknown>;
  /** How a bulk edit names its rows. Only a resource knows. */
  bulkKeys?: BulkKeys;

  /** Imports the request's file. Only a resource knows how. */
  importRows?: (
    set: CallOptions['set'],
  ) => Promise<Record<'created' | 'updated' | 'unchanged', number>>;
  /** Results of `@Rows` that are no rows, each with what makes the response of it. */
  ownResponses?: Map<unknown, () => unknown>;
  /** The rows that `rows.stream()` has given the handler, which are shown already. */
  streamed?: { readonly table: Table; readonly rows: WeakSet<object> };
  /** What a DELETE answers with, where the convention wants the row. */
  destroyed?: unknown;

  /** Rows that were found within the scope, and so need no second check. */
  readonly checked = new WeakSet<object>();
  /** The database that the request wrote to, if a call named one. */
  dataSource?: DataSource;
  /** The row that the request has saved, which has passed any `If-Match` by then. */
  saved?: object;
  /** The body, once something has asked for it. */
  body?: Promise<SentBody>;
  /** Set once the request has created its row. */
  created = false;
  /** Whether the handler or its response is still at work. */
  isOpen = true;
  /** What the resource adds to the rules of its rows. */
  readonly rules: { -readonly [Key in keyof RouteRules]: RouteRules[Key] } = {};
  /**
   * The one operation of a generated route. A hand-written handler opens one with each call, as the
   * service does, since it may begin a transaction that the `manager` option then gives.
   */
  private operation?: Operation;
  private asked?: { readonly selection?: FieldSelection };

  private constructor(
    readonly runtime: Runtime,
    readonly route: Route,
    readonly request: SerializerRequest & { originalUrl?: string },
    readonly response: HttpResponse,
    user: SerializerUser | undefined,
  ) {
    const { method, params } = request;
    this.call = {
      user,
      action: route.action ?? actionOfMethod(method),
      partial: isPartial(route, method),
      params,
      request,
      fields: route.options.fields,
      usePrimary: route.usePrimary,
      routeRules: this.rules,
      clearsEmptyReferences: route.convention.clearsEmptyReferences,
      isMergePatch: method === 'PATCH' && MERGE_PATCH.test(String(request.headers['content-type'])),
    };
    this.query = queryOf(request);
  }

  /** Finds the user, and opens a generated route's operation. */
  static open(
    runtime: Runtime,
    route: Route,
    request: RouteRequest['request'],
    response: HttpResponse,
  ): Awaitable<RouteRequest> {
    stopWatchingBody(request);
    return andThen(runtime.options.user ? runtime.options.user(request) : request.user, (user) => {
      const opened = new RouteRequest(runtime, route, request, response, user);
      routeRequests.set(request, opened);
      return andThen(opened.reopen(), () => opened);
    });
  }

  /** Opens a generated route's operation anew, as for a transaction that has begun around it. */
  reopen(): Awaitable<unknown> {
    const { runtime, route, call } = this;
    if (!route.isGenerated) return undefined;
    return andThen(
      runtime.open(route.dto, call, 'retrieve'),
      (opened) => (this.operation = opened),
    );
  }

  /** Ends the request. A stream that goes on opens an operation for each batch. */
  close(): void {
    this.isOpen = false;
    this.operation = undefined;
    // An entry that refers to its own key keeps the whole request alive until a full collection.
    if (this.route.isGenerated) routeRequests.delete(this.request);
  }

  /** What the client's `?fields=` and `?expand=` name. */
  get selection(): FieldSelection | undefined {
    return (this.asked ??= {
      selection: selectionOf(this.askedFor('fields'), this.askedFor('expand')),
    }).selection;
  }

  /** The paths that a query parameter lists. */
  askedFor(parameter: 'fields' | 'expand'): string[] | undefined {
    if (this.route.options.clientFields === false || this.query.size === 0) return undefined;
    const { depth } = this.runtime.settings.limits;
    const listed = flatMap(this.query.getAll(parameter), (text) =>
      text.split(',').map((name) => name.trim()),
    ).filter(Boolean);
    if (listed.some((path) => path.split('.').length > depth))
      throw validationError(
        [parameter],
        'limit_exceeded',
        `expected at most ${depth} levels of nesting`,
        { max: depth },
      );
    return listed.length > 0 ? listed : undefined;
  }

  /** What this request is shown under an operation. */
  viewFor({ boundDto, context }: Operation): RootView {
    return viewOf(boundDto, context, this.selection);
  }

  /** The response, for the statement that finds or writes its rows to fetch too. */
  responseView(operation: Operation): ResponseView | undefined {
    const { options, etag } = this.route;
    // The state behind an ETag has to be read before the body.
    if (options.useLoaded || etag) return undefined;
    return { operation, view: this.viewFor(operation), asEntities: this.responders.length > 0 };
  }

  /** The URL of the request without its query string, as clients are to see it. */
  get url(): string {
    const sent = this.request.originalUrl ?? this.request.url;
    const path = PLAIN_PATH.exec(sent)?.[0] ?? new URL(sent, 'http://host.invalid').pathname;
    return (this.runtime.options.baseUrl?.replace(/\/$/, '') ?? '') + path;
  }

  /** An operation for the request's user. The route's `fields` are for its own DTO alone. */
  open(
    defaultAction: string,
    more: CallOptions = {},
    dto = this.route.dto,
    source?: DataSource,
  ): Awaitable<Operation> {
    const { runtime, route, operation } = this;
    const call = dto === route.dto ? this.call : { ...this.call, fields: undefined };
    const isElsewhere =
      more.manager || (source && source !== operation?.session?.schema.dataSource);
    if (!operation || isElsewhere)
      return runtime.open(dto, extend(call, more), defaultAction, source);
    let differs = false;
    for (const key in more)
      differs ||= more[key as keyof CallOptions] !== call[key as keyof CallOptions];
    return differs || dto !== route.dto
      ? runtime.derive(operation, dto, extend(call, more), defaultAction)
      : operation;
  }

  /** The operation that the response is shown under. */
  openResponse(
    defaultAction: string,
    more: CallOptions = {},
    source = this.dataSource,
  ): Awaitable<Operation> {
    return this.open(
      defaultAction,
      this.showsAsUpdate ? extend(more, { showsAsUpdate: true }) : more,
      undefined,
      source,
    );
  }

  /** Sets a header that a script of another origin is to read too. */
  expose(name: string, value: string): void {
    exposeHeader(this.response, name, value);
  }

  /** The stored row that a handler's row or the URL's `key` stands for, within the URL's parent and behind the route's guard. */
  targetOf(operation: Operation, row: object, action?: RowWrite['action']): Target {
    const { key, within } = this;
    return this.guarded(
      operation,
      row === key ? targetOfKey(operation, key, within) : targetOf(operation, row, within),
      action,
    );
  }

  /** A target behind the route's guard and, for an `action`, behind its features' conditions. */
  guarded(operation: Operation, bare: Target, action?: RowWrite['action']): Target {
    const own: Target = extend(bare, { guard: this.guard });
    return action ? this.withPreconditions({ operation, action, target: own }) : own;
  }

  /** A write's target, with the conditions of the route's features. */
  withPreconditions(write: RowWrite): Target {
    return this.beforeWrite.reduce((target, add) => add({ ...write, target }), write.target);
  }
}

/** Nest hands a handler's parameters only the platform's request, which is the app's object. */
const routeRequests = new WeakMap<object, RouteRequest>();

/** The request that Nest is running, once it has been opened. */
export function routeRequestOf(context: ExecutionContext): RouteRequest | undefined {
  return routeRequests.get(context.getArgByIndex<object>(0));
}

/** The same for a handler's `@Input` or `@Rows`, which cannot work without it. */
export function requireRouteRequest(context: ExecutionContext): RouteRequest {
  const request = routeRequestOf(context);
  if (request) return request;
  throw new SerializerConfigError(
    `${context.getClass().name}.${context.getHandler().name}`,
    'it takes @Input or @Rows, but the interceptor of @UseSerializer has not run',
    'Leave that interceptor in place in a test that sends requests',
  );
}

/** A request's query string, whatever parser the platform has. */
export function queryOf({ url }: SerializerRequest): URLSearchParams {
  return new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?') + 1) : '');
}

/** Whether an HTTP method is one that stores nothing. */
export function isReadMethod(method: string): boolean {
  return ['GET', 'HEAD', 'OPTIONS', 'SEARCH', 'QUERY'].includes(method);
}
