import type { SerializerRequest } from '../decorators/context.js';
import type { Confinement, Route } from './route.js';
import type { CallOptions, Runtime } from './runtime.js';

/** One HTTP request on a serializer route. */
export interface Exchange {
  readonly runtime: Runtime;
  readonly route: Route;
  readonly request: SerializerRequest & { originalUrl?: string };
  readonly call: CallOptions;
  readonly query: URLSearchParams;
  readonly confinement: Confinement;
  /** Rows that were found within the scope, and so need no second check. */
  readonly checked: WeakSet<object>;
  /** Set once the request has created its row. */
  created?: boolean;
}

/** The exchange of each request in flight. */
export const exchanges = new WeakMap<object, Exchange>();
