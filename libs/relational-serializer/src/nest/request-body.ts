import { hasBody } from '../forms/body-state.js';
import { bodyOf } from '../forms/body.js';
import { fromEnvelopeOfForm } from '../input/form-values.js';
import type { SentBody } from '../input/row-input.js';
import { sameValue } from '../values/objects.js';
import { unwrapBody } from './envelope.js';
import type { RouteRequest } from './route-request.js';

/** A request's row or rows, out of their envelope. It is read once. */
export function readBody(routeRequest: RouteRequest): Promise<SentBody> {
  const {
    request,
    runtime: { settings },
    route,
  } = routeRequest;
  return (routeRequest.body ??= bodyOf(request, settings.limits).then(({ body, form }) => {
    const read = (held: unknown): unknown =>
      form ? fromEnvelopeOfForm(form, settings.limits, held) : held;
    return { body: unwrapBody(route.envelope, body, settings.unknownFields, read), form };
  }));
}

/** The same for a declared action, which may need no body, and no envelope around an empty one. */
export async function readBodyIfAny(routeRequest: RouteRequest): Promise<SentBody> {
  const { request, runtime, route } = routeRequest;
  if (!hasBody(request)) return {};
  const sent = route.envelope?.body && (await bodyOf(request, runtime.settings.limits));
  return sent && sameValue(sent.body, {}) ? {} : readBody(routeRequest);
}
