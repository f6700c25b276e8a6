import { SerializerConfigError, validationError } from '../errors.js';
import type { SerializerCall } from '../operation/call.js';
import type { WriteOptions } from '../operation/write.js';
import { serializerOf } from '../plan/compile/inheritance.js';
import type { Operation } from '../plan/operation.js';
import type { ResponseView } from '../read/fetched.js';
import { andThen, type Awaitable } from '../values/awaitable.js';
import { type AnyObject, extend, sameValue } from '../values/objects.js';
import { isInDryRun } from '../write/dry-run.js';
import { fromEnvelopeOfForm } from '../write/input/form-values.js';
import type { SentBody } from '../write/input/row-input.js';
import { hasBody } from './body/body-state.js';
import { bodyOf } from './body/body.js';
import { unwrapBody } from './response/envelope.js';
import type { RouteRequest } from './route-request.js';

/** What a handler says of a write. */
export interface RouteWrite extends SerializerCall {
  /** Whether the rows go straight into the response, which the write's last statement then fetches. */
  readonly forResponse?: boolean;
}

/** The response that a write's last statement is to fetch, if any. */
export function responseOf(
  request: RouteRequest,
  forResponse = false,
): Awaitable<ResponseView | undefined> {
  if (!forResponse) return undefined;
  return andThen(request.openResponse('retrieve'), (operation) => request.responseView(operation));
}

/** Asks the route's guards, reads the body and opens a create. */
export async function forCreate(
  request: RouteRequest,
  call: RouteWrite,
): Promise<[Operation, WriteOptions]> {
  const { route, guard, beforeCreate, takesLists } = request;
  if (guard) {
    const action = route.action ?? 'create';
    await guard(undefined, (await request.open(action, { action, manager: call.manager })).context);
  }
  for (const check of beforeCreate) check();
  const sent = await readBody(request);
  if (Array.isArray(sent.body) && !takesLists)
    throw validationError([], 'invalid', 'expected an object');
  const [operation, options] = await openWrite(request, 'create', call);
  return [operation, extend(options, sent)];
}

/** Reads the body, and opens an update of a row. */
export async function forUpdate(
  request: RouteRequest,
  row: AnyObject,
  call: RouteWrite,
): Promise<[Operation, WriteOptions]> {
  const { body, form } = await readBody(request);
  const [operation, options] = await openWrite(request, 'update', call);
  const target = operation.boundDto.table && request.targetOf(operation, row, 'update');
  return [operation, extend(options, { body, form, target })];
}

/** Opens a write under the route's DTO and options, and those of the handler. */
export function openWrite(
  request: RouteRequest,
  verb: 'create' | 'update',
  { forResponse, set, dryRun, ...own }: RouteWrite,
  dto = request.route.input?.dto ?? request.route.dto,
): Awaitable<[Operation, WriteOptions]> {
  const { call, route, within } = request;
  if (own.system) {
    throw new SerializerConfigError(
      route.culprit,
      'it passes `system` to @Input, which acts for the user of the request',
      'Use SerializerService for what the system does',
    );
  }
  if (dryRun && !isInDryRun()) {
    throw new SerializerConfigError(
      route.culprit,
      'it passes `dryRun` to @Input, whose response would be read after the rollback',
      'Give the resource `dryRun: true`, or use SerializerService',
    );
  }
  const ofRoute = dto === route.dto ? call.fields : undefined;
  const fields = ofRoute && own.fields ? { ...ofRoute, ...own.fields } : (ofRoute ?? own.fields);
  // With no entity there is no row to tell a create from an update, so the method does.
  const action = own.action ?? route.action ?? (serializerOf(dto)?.entity ? verb : call.action);
  if (own.manager) request.dataSource = own.manager.connection;
  call.countsAs = verb;
  return andThen(request.open(verb, extend(own, { action, fields }), dto), (operation) =>
    andThen(responseOf(request, forResponse), (response): [Operation, WriteOptions] => [
      operation,
      { set: { ...set, ...within }, response },
    ]),
  );
}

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
  if (routeRequest.body) return routeRequest.body;
  const sent = route.envelope?.body && (await bodyOf(request, runtime.settings.limits));
  return sent && sameValue(sent.body, {}) ? {} : readBody(routeRequest);
}
