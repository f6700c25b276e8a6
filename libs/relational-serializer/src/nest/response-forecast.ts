import { SerializerValidationException } from '../errors.js';
import { expectResponse } from '../load/prefetch/response.js';
import { wantedBy } from '../load/prefetch/wanted.js';
import type { RenderCall } from '../operation/call.js';
import type { Operation } from '../operation/operation.js';
import { selectionOf } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import type { RouteRequest } from './route-request.js';

/** Tells the statements of a request what its response is going to show, so that they fetch it too. */
export function forecastResponse(
  { request, route, guard }: RouteRequest,
  { select, expand }: Pick<RenderCall, 'select' | 'expand'>,
): void {
  const { dto, options } = route;
  // The state behind an ETag has to be read before the body.
  if (options.useLoaded || route.etag) return;
  const isRead = request.method === 'GET' || request.method === 'HEAD';
  expectResponse(request, (call, table, step) => {
    // The row that a write starts from is not the one that it responds with.
    if (isRead !== (step === 'find')) return undefined;
    const { context, boundDto: own, planner } = call as Operation;
    if (own.dto !== dto && isRead) return undefined;
    const boundDto =
      own.dto === dto
        ? own
        : planner.root({ dto, table: planner.tableOf(dto), overrides: options.fields });
    if (boundDto.table !== table) return undefined;
    try {
      const { view, requirements } = viewOf(boundDto, context, selectionOf(select, expand));
      const isGuarded = guard && context.action === 'retrieve';
      const ofGuard = isGuarded ? boundDto.plan([context.action]).hookNeeds : undefined;
      return { requirements, wanted: wantedBy(view, requirements, ofGuard) };
    } catch (error) {
      // A bad `?fields=` is refused when the response is rendered.
      if (error instanceof SerializerValidationException) return undefined;
      throw error;
    }
  });
}
