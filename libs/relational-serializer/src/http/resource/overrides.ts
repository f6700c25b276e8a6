import { RequestMethod, type Type } from '@nestjs/common';
import { inheritMetadata, NEST_KEYS } from '../../internals/nest.js';
import { SerializerInput } from '../input.js';
import { ROUTE_KEYS } from '../routes/metadata.js';
import { SerializerRows } from '../rows.js';

/** A method of a controller. */
export type Method = (...args: unknown[]) => unknown;
type Parameters = Record<string, { index: number }>;

const methodOf = (owner: Type, name: string): Method =>
  (owner.prototype as Record<string, Method>)[name];

/**
 * Nest keeps a route on the method itself, so an override would silently lose it. This hands the
 * base's route down to an override that declares none.
 */
export function inheritRoute(controller: Type, base: Type, name: string): void {
  const [own, inherited] = [methodOf(controller, name), methodOf(base, name)];
  if (own === inherited) return;
  const lineage: Type[] = [];
  for (let at = controller; at !== base;) lineage.push((at = Object.getPrototypeOf(at) as Type));
  for (const ancestor of lineage) inheritMetadata(methodOf(ancestor, name), own);
  inheritParameters(controller, name);
}

/**
 * Nest adds an override's parameters to the inherited ones, so that two can claim one position.
 * The later one wins here, and a position that the override does not decorate keeps its parameter.
 */
function inheritParameters(controller: Type, name: string): void {
  const all = Reflect.getMetadata(NEST_KEYS.parameters, controller, name) as Parameters;
  const byIndex = new Map(Object.entries(all).map((entry) => [entry[1].index, entry]));
  const kept = Object.fromEntries(byIndex.values());
  Reflect.defineMetadata(NEST_KEYS.parameters, kept, controller, name);
  // A ValidationPipe that checks custom parameters passes over one whose type is Object.
  const types = Reflect.getMetadata('design:paramtypes', controller.prototype as object, name) as
    unknown[] | undefined;
  types?.forEach((type, index) => {
    if (type === SerializerRows || type === SerializerInput) types[index] = Object;
  });
}

/** The names of the method that serves `update` under PATCH, and under PUT. */
export const UPDATE_TWINS = ['partialUpdate', 'fullUpdate'];

/**
 * Serves `update` under its other verb as well. The twin has the same guards and parameters, so
 * that nothing put on one of PUT and PATCH is missing from the other.
 */
export function addOtherUpdateVerb(controller: Type): void {
  const update = methodOf(controller, 'update');
  const isPut = Reflect.getMetadata(NEST_KEYS.method, update) === RequestMethod.PUT;
  const name = UPDATE_TWINS[isPut ? 0 : 1];
  const prototype = controller.prototype as object;
  if (Object.hasOwn(prototype, name)) return;
  const twin = defineForwarder(prototype, name, update);
  Reflect.defineMetadata(NEST_KEYS.method, isPut ? RequestMethod.PATCH : RequestMethod.PUT, twin);

  const copy = (key: string, holder: object): void => {
    const value: unknown = Reflect.getMetadata(key, holder, 'update');
    if (value) Reflect.defineMetadata(key, value, holder, name);
  };
  for (const key of [
    NEST_KEYS.parameters,
    NEST_KEYS.passthrough,
    ROUTE_KEYS.input,
    ROUTE_KEYS.rows,
  ])
    copy(key, controller);
  copy('design:paramtypes', prototype);
}

/** Adds a method that calls another, and starts with a copy of its metadata. */
export function defineForwarder(prototype: object, name: string, target: Method): Method {
  // A computed key names the function, and Swagger makes the operation id from that name.
  const { [name]: value } = {
    [name](this: unknown, ...args: unknown[]): unknown {
      return target.apply(this, args);
    },
  };
  inheritMetadata(target, value);
  Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  return value;
}
