import type { Type } from '@nestjs/common';
import { NEST_KEYS, NEST_PARAMETERS } from '../../internals/nest.js';
import type { ListOptions } from '../../read/list/list-options.js';
import type { SummaryOptions } from '../../read/list/summary/plan-summary.js';
import type { ConfigErrors } from '../../values/config-errors.js';
import type { ContractOptions, Toggles } from './route-options.js';

/** The metadata keys of routes. `input` and `rows` are kept by class and method name, as Nest keeps parameters. */
export const ROUTE_KEYS = {
  serializer: 'relational-serializer:route',
  action: 'relational-serializer:action',
  input: 'relational-serializer:input',
  rows: 'relational-serializer:rows',
  extension: 'relational-serializer:extension',
} as const;

/** A method of a controller that serves a route. */
export interface Handler {
  readonly name: string;
  readonly method: object;
  /** The prototype that has the method. */
  readonly owner: object;
}

/** The handlers of a controller, inherited ones too. */
export function handlersOf(controller: Type): Handler[] {
  return methodsOf(controller).filter(({ method }) =>
    Reflect.hasMetadata(NEST_KEYS.method, method),
  );
}

/** The methods of a controller that have any metadata, inherited ones too. */
export function methodsOf(controller: Type): Handler[] {
  const methods = new Map<string, { method: unknown; owner: object }>();
  for (
    let at = controller.prototype as object | null;
    at;
    at = Object.getPrototypeOf(at) as object | null
  ) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (!methods.has(name)) methods.set(name, { method: value, owner: at });
    }
  }
  return [...methods].flatMap(([name, { method, owner }]) =>
    typeof method === 'function' &&
    name !== 'constructor' &&
    Reflect.getMetadataKeys(method).length > 0
      ? { name, method, owner }
      : [],
  );
}

/** Whether Nest leaves the response to the handler, and so ignores what interceptors make of it. */
export function sendsOwnResponse(controller: Type, { name }: Handler): boolean {
  const parameters = (Reflect.getMetadata(NEST_KEYS.parameters, controller, name) ?? {}) as object;
  return (
    !Reflect.getMetadata(NEST_KEYS.passthrough, controller, name) &&
    Object.keys(parameters).some(
      (key) =>
        key.startsWith(`${NEST_PARAMETERS.response}:`) ||
        key.startsWith(`${NEST_PARAMETERS.next}:`),
    )
  );
}

/** The options that a resource hands down to a handler. */
export interface RouteDefaults extends ContractOptions {
  /** The resource's DTO, whose ETags all of its routes share. */
  readonly dto: Type;
  readonly toggles?: Toggles;
  readonly summary?: SummaryOptions;
  readonly partialPut?: boolean;
  /** For the handlers that list, the resource's filters, ordering and search. */
  readonly list?: ListOptions;
}

/** What a controller's base class does beyond its decorators. */
export interface ControllerExtension {
  /** Adds to `errors` what is wrong with the options that the class was made with. */
  checkOptions(errors: ConfigErrors): void;
  /** Completes the concrete class before Nest reads its routes. */
  prepare(controller: Type): void;
  /** What the class gives one of its handlers, beneath the handler's own options. */
  defaultsFor(handler: string, dto: Type): RouteDefaults;
  /** Whether a handler is the library's own, and not an override of it. */
  isGenerated(controller: Type, handler: string): boolean;
}

/** What a controller's base class adds, if anything. */
export function extensionOf(controller: Type): ControllerExtension | undefined {
  return Reflect.getMetadata(ROUTE_KEYS.extension, controller) as ControllerExtension | undefined;
}

/** The name in each `@Query()` of a handler. One that takes the whole query has none. */
export function queriesOf(controller: Type, name: string): unknown[] {
  return namesIn(controller, name, NEST_PARAMETERS.query);
}

/** Whether a handler takes a header by its name, as in `@Headers('if-match')`. */
export function readsHeader(controller: Type, name: string, header: RegExp): boolean {
  return namesIn(controller, name, NEST_PARAMETERS.headers).some((one) => header.test(String(one)));
}

function namesIn(controller: Type, name: string, kind: number): unknown[] {
  const parameters = Reflect.getMetadata(NEST_KEYS.parameters, controller, name) as
    Record<string, { data?: unknown }> | undefined;
  return Object.entries(parameters ?? {})
    .filter(([key]) => key.startsWith(`${kind}:`))
    .map(([, { data }]) => data);
}
