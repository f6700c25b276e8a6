import type { DataSource } from 'typeorm';
import type { SerializerRequest } from '../decorators/context.js';
import type { Route, RouteRestrictions } from './route.js';
import type { CallOptions, Runtime } from './runtime.js';

/** One HTTP request on a serializer route. */
export interface RouteRequest {
  readonly runtime: Runtime;
  readonly route: Route;
  readonly request: SerializerRequest & { originalUrl?: string };
  /** The options of the request's calls. A toggle puts its own action here. */
  call: CallOptions;
  readonly query: URLSearchParams;
  readonly restrictions: RouteRestrictions;
  /** Rows that were found within the scope, and so need no second check. */
  readonly checked: WeakSet<object>;
  /** The database that the request wrote to, if a call named one. */
  dataSource?: DataSource;
  /** The row that the request has saved, which has passed any `If-Match` by then. */
  saved?: object;
  /** The route, for as long as the interceptor is waiting to show its result. */
  running?: Route;
  /** Set once the request has created its row. */
  created?: boolean;
}

/** What is known of each request in flight, by the platform's request object. */
export const routeRequests = new WeakMap<object, RouteRequest>();

/** The URL of a request without its query string, as clients are to see it. */
export function ownUrlOf({ request, runtime }: RouteRequest): string {
  const { pathname } = new URL(request.originalUrl ?? request.url, 'http://host.invalid');
  return (runtime.options.baseUrl?.replace(/\/$/, '') ?? '') + pathname;
}
