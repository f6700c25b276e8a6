import type { ServerResponse } from 'node:http';
import type { DataSource } from 'typeorm';
import type {
  SerializerContext,
  SerializerRequest,
  SerializerUser,
} from '../decorators/context.js';
import type { CallOptions } from '../operation/call.js';
import type { Operation } from '../operation/operation.js';
import { targetOf } from '../operation/write.js';
import type { Table } from '../orm/schema/table.js';
import type { RouteRules } from '../plan/model/call.js';
import { extend, listOf, type AnyObject } from '../values/objects.js';
import type { Target } from '../write/model/job.js';
import type { BulkKeys } from './routes/bulk-keys.js';
import { actionOfMethod, isPartial, type Route } from './routes/route.js';
import type { Runtime } from './runtime.js';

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
  /** Set once the request has created its row. */
  created = false;
  /** Whether the interceptor is still waiting to show the handler's result. */
  isRunning = true;

  constructor(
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
      isMergePatch: method === 'PATCH' && MERGE_PATCH.test(String(request.headers['content-type'])),
    };
    this.query = queryOf(request);
  }

  /** The URL of the request without its query string, as clients are to see it. */
  get url(): string {
    const { pathname } = new URL(
      this.request.originalUrl ?? this.request.url,
      'http://host.invalid',
    );
    return (this.runtime.options.baseUrl?.replace(/\/$/, '') ?? '') + pathname;
  }

  /** Opens an operation for the request's user. The route's `fields` are for its own DTO alone. */
  open(
    defaultAction: string,
    more?: CallOptions,
    dto = this.route.dto,
    source?: DataSource,
  ): Promise<Operation> {
    const call = dto === this.route.dto ? this.call : { ...this.call, fields: undefined };
    return this.runtime.open(dto, more ? extend(call, more) : call, defaultAction, source);
  }

  /** Adds to the rules that the request's operations know of. */
  addRules(rules: RouteRules): void {
    this.call.routeRules = this.call.routeRules ? extend(this.call.routeRules, rules) : rules;
  }

  /** Sets a header that a script of another origin is to read too. */
  expose(name: string, value: string): void {
    exposeHeader(this.response, name, value);
  }

  /** The stored row that a handler's row stands for, within the URL's parent and behind the route's guard. */
  targetOf(operation: Operation, row: object, action?: RowWrite['action']): Target {
    return this.guarded(operation, targetOf(operation, row, this.within), action);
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

/** What is known of each request in flight, by the platform's request object. */
export const routeRequests = new WeakMap<object, RouteRequest>();

/** A request's query string, whatever parser the platform has. */
export function queryOf({ url }: SerializerRequest): URLSearchParams {
  return new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?') + 1) : '');
}

/** Whether an HTTP method is one that stores nothing. */
export function isReadMethod(method: string): boolean {
  return ['GET', 'HEAD', 'OPTIONS', 'SEARCH', 'QUERY'].includes(method);
}
