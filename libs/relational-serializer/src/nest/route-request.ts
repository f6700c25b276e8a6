import type { DataSource } from 'typeorm';
import type { SerializerRequest } from '../decorators/context.js';
import type { RouteRestrictions, Route } from './route.js';
import type { CallOptions, Runtime } from './runtime.js';

/** One HTTP request on a serializer route. */
export interface RouteRequest {
  readonly runtime: Runtime;
  readonly route: Route;
  readonly request: SerializerRequest & { originalUrl?: string };
  readonly call: CallOptions;
  readonly query: URLSearchParams;
  readonly restrictions: RouteRestrictions;
  /** Rows that were found within the scope, and so need no second check. */
  readonly checked: WeakSet<object>;
  /** The database that the request wrote to, if a call named one. */
  dataSource?: DataSource;
  /** Set once the request has created its row. */
  created?: boolean;
}

/** The exchange of each request in flight. */
export const routeRequests = new WeakMap<object, RouteRequest>();
