import type { Type } from '@nestjs/common';
import { SerializerConfigError } from '../../errors.js';
import { FASTIFY_ROUTE_SCHEMA, NEST_KEYS } from '../../internals/nest.js';
import { LIST_OPTIONS } from '../../read/list/list-options.js';
import { type AnyObject, isPlainCopy, listOf } from '../../values/objects.js';
import { ROUTE_KEYS } from '../routes/metadata.js';
import type { InputOptions, RowsOptions } from '../routes/route-options.js';
import { defineForwarder, type Method } from './overrides.js';

/** Metadata that says what one route is and how it answers, and not who may use it. */
const OWN_KEYS = [
  NEST_KEYS.path,
  NEST_KEYS.method,
  NEST_KEYS.httpCode,
  NEST_KEYS.redirect,
  NEST_KEYS.render,
  NEST_KEYS.sse,
  FASTIFY_ROUTE_SCHEMA,
];

/** Whether metadata names one response, as `@CacheKey` does. Two routes under one name would get each other's rows. */
const namesResponse = (key: unknown): boolean => /cache.?key|idempoten\w*.?key/i.test(String(key));
/** Whether metadata lifts a check, as `@Public` does. A route with two siblings takes that only from both. */
const opensRoute = (key: unknown): boolean =>
  /public|anonymous|unprotected|optional|skip|no.?auth|bypass/i.test(String(key));

/** Metadata of which a route takes what each sibling has. */
const MERGED_KEYS = [NEST_KEYS.guards, NEST_KEYS.interceptors, NEST_KEYS.headers];

const isDescription = (key: unknown): boolean =>
  /^swagger\/(?!apiSecurity|apiUseTags|apiExclude)/.test(String(key));

/** Keeps a route such as `summary` from being a way round its sibling, such as `list`. */
export function followSiblings(
  controller: Type,
  served: readonly string[],
  name: string,
  siblings: readonly string[],
): void {
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(controller.name, cause, remedy);
  };
  for (const sibling of siblings) {
    if (!served.includes(sibling))
      refuse(
        `\`${name}\` stands beside \`${sibling}\`, which \`only\` leaves out`,
        `Add "${sibling}" to \`only\`, or turn \`${name}\` off`,
      );
    if (depthOf(controller, sibling) < depthOf(controller, name)) {
      refuse(
        `it overrides \`${sibling}\` but not \`${name}\`, which would be a way round what that override checks or narrows`,
        `Override \`${name}\` too, with the same conditions`,
      );
    }
  }
  const prototype = controller.prototype as Record<string, object>;
  const methods = siblings.map((one) => prototype[one]);
  const passedOver = new Set<unknown>();
  for (const key of methods.flatMap(sharedKeysOf)) {
    const values = methods.map((method): unknown => Reflect.getMetadata(key, method));
    const given = values.filter((value) => value !== undefined);
    if (given.length < values.length && opensRoute(key)) passedOver.add(key);
    const isSettled =
      MERGED_KEYS.includes(key as never) || Reflect.hasMetadata(key, prototype[name]);
    if (!isSettled && !given.every((value) => isPlainCopy(value, given[0])))
      refuse(
        `\`${siblings.join('` and `')}\` differ in their metadata "${String(key)}", and \`${name}\` does the work of both`,
        `Give \`${name}\` that decorator itself`,
      );
  }
  for (const method of methods) takeMetadata(method, prototype[name], passedOver);
  if (siblings.length === 1) takeOptions(controller, name, siblings[0]);
  registerFirst(prototype, name);
}

/** Gives a handler the options of its sibling's `@Input` and `@Rows`. */
function takeOptions(controller: Type, name: string, sibling: string): void {
  const [input, ownInput] = [sibling, name].map(
    (one) => Reflect.getMetadata(ROUTE_KEYS.input, controller, one) as InputOptions | undefined,
  );
  if (input && ownInput)
    Reflect.defineMetadata(ROUTE_KEYS.input, { ...input, ...ownInput }, controller, name);
  const [theirs, mine] = [sibling, name].map(
    (one) => Reflect.getMetadata(ROUTE_KEYS.rows, controller, one) as RowsOptions,
  );
  const namesFields = LIST_OPTIONS.some((option) => mine[option] !== undefined);
  if (!namesFields)
    Reflect.defineMetadata(ROUTE_KEYS.rows, { ...theirs, ...mine }, controller, name);
}

/** The methods that stand in for a generated one, only so that one controller can have guards on it. */
const standIns = new WeakSet<object>();

/** Gives a generated route the guards and metadata of another, unless the app has overridden it. */
export function takeGuards(controller: Type, base: Type, name: string, other: string): void {
  const [prototype, generated] = [controller, base].map(
    (one) => one.prototype as Record<string, Method>,
  );
  if (prototype[name] !== generated[name] && !standIns.has(prototype[name])) return;
  if (prototype[other] !== generated[other]) {
    // Other controllers may extend the same generated class.
    standIns.add(defineForwarder(prototype, name, generated[name]));
  }
  takeMetadata(prototype[other], prototype[name]);
}

function sharedKeysOf(method: object): unknown[] {
  return (Reflect.getMetadataKeys(method) as unknown[]).filter(
    (key) => !OWN_KEYS.includes(key as never) && !isDescription(key) && !namesResponse(key),
  );
}

function takeMetadata(from: object, to: object, passedOver?: ReadonlySet<unknown>): void {
  for (const key of sharedKeysOf(from)) {
    if (passedOver?.has(key)) continue;
    const [theirs, mine] = [from, to].map((method): unknown => Reflect.getMetadata(key, method));
    Reflect.defineMetadata(key, merged(key, theirs, mine), to);
  }
}

/** A route's metadata under one key, given its sibling's and its own. */
function merged(key: unknown, theirs: unknown, mine: unknown): unknown {
  if (key === NEST_KEYS.guards || key === NEST_KEYS.interceptors)
    return [...new Set([...(theirs as unknown[]), ...listOf(mine)])];
  if (key !== NEST_KEYS.headers) return mine ?? theirs;
  // These headers describe the sibling's body. Others, such as `Cache-Control`, guard its rows.
  const ofBody =
    /^(content-(type|length|encoding|disposition|location)|etag|last-modified|location)$/i;
  const shared = (theirs as { name: string }[]).filter(({ name }) => !ofBody.test(name));
  return [...new Set([...shared, ...listOf(mine)])];
}

/** How many classes above a controller the one is that defines a method. */
function depthOf(controller: Type, name: string): number {
  const method: unknown = (controller.prototype as AnyObject)[name];
  let depth = 0;
  // `registerFirst` may have copied the method down from there.
  for (
    let at = Object.getPrototypeOf(controller.prototype) as AnyObject;
    at[name] === method;
    at = Object.getPrototypeOf(at) as AnyObject
  )
    depth++;
  return depth;
}

/** Nest registers a class's own methods first, and on Express an overridden `:id` would then take the path. */
function registerFirst(prototype: AnyObject, name: string): void {
  const method = prototype[name];
  const {
    constructor: _constructor,
    [name]: _own,
    ...others
  } = Object.getOwnPropertyDescriptors(prototype);
  for (const key of Object.keys(others)) Reflect.deleteProperty(prototype, key);
  Object.defineProperty(prototype, name, { value: method, writable: true, configurable: true });
  Object.defineProperties(prototype, others);
}
