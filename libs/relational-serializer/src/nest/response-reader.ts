import { SerializerValidationException } from '../errors.js';
import { Reader } from '../load/reader.js';
import type { Operation } from '../operation/operation.js';
import type { FieldSelection } from '../plan/view/field-selection.js';
import { viewOf } from '../plan/view/view.js';
import type { RouteRequest } from './route-request.js';

/**
 * The reader of a request whose handler is generated. A hand-written one may change the database
 * after it has its rows, so what its response shows is fetched once it has returned.
 */
export function readerFor(
  { request, route, guard }: RouteRequest,
  selection: FieldSelection | undefined,
): Reader | undefined {
  // The state behind an ETag has to be read before the body.
  if (!route.isGenerated || route.options.useLoaded || route.etag) return undefined;
  const isRead = request.method === 'GET' || request.method === 'HEAD';
  return new Reader((call, step) => {
    const { context, boundDto } = call as Operation;
    // The row that a write starts from is not the one that it responds with.
    if (isRead !== (step === 'find') || boundDto.dto !== route.dto) return undefined;
    const isGuarded = guard && context.action === 'retrieve';
    try {
      return {
        view: viewOf(boundDto, context, selection),
        guardNeeds: isGuarded ? boundDto.plan([context.action]).guardNeeds : undefined,
      };
    } catch (error) {
      // A bad `?fields=` is refused when the response is rendered.
      if (error instanceof SerializerValidationException) return undefined;
      throw error;
    }
  });
}
