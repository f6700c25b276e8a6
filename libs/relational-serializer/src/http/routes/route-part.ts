import type { Type } from '@nestjs/common';
import type { SerializerRequest } from '../../decorators/context.js';
import type { Awaitable } from '../../values/awaitable.js';
import type { Runtime } from '../module/runtime.js';
import type { RouteRequest } from '../route-request.js';
import type { OperationDraft } from './operation-draft.js';
import type { Route } from './route.js';

/** What one optional part does for one route. */
export interface RouteFeature {
  /** Refuses bad configuration. It runs at boot, if the database of the route's DTO is known by then. */
  check?(): void;
  /** Runs before the handler, and adds its conditions and hooks to the request. */
  begin?(request: RouteRequest): Awaitable<void>;
  /** Adds to the route's OpenAPI operation. */
  describe?(draft: OperationDraft): void;
}

/** An optional part of routes, such as ETags. The interceptor and OpenAPI know none of them by name. */
export interface RoutePart {
  /** Its feature for a route, unless it is off there. `routes` are all of the app's. */
  forRoute?(route: Route, runtime: Runtime, routes: readonly Route[]): RouteFeature | undefined;
  /** May refuse a request to a handler that `@UseSerializer(null)` exempts. */
  checkExempt?(controller: Type, handler: string, request: SerializerRequest): void;
}

/** The injection token of the list of parts, in the order that they run. */
export const ROUTE_PARTS = 'relational-serializer:route-parts';
