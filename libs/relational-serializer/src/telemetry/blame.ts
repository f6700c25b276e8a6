import { isNativeError, isPromise } from 'node:util/types';
import { isHttpException, SerializerConfigError } from '../errors.js';

type Callback = (...args: never[]) => unknown;

/** Options whose function names a class, or is a type, and so is no callback. */
const NOT_CALLBACKS = ['entity', 'serializer', 'variants', 'type', 'codec', 'schema'];
/** Options whose callbacks are compared, to ask one that several places share only once. */
const COMPARED = ['scope', 'writeScope', 'filter', 'allow', 'set'];

const places = new WeakMap<object, string>();
const wrappers = new WeakMap<
  Callback,
  { readonly names: Set<string>; readonly wrapper: Callback }
>();

/**
 * Adds to an unexpected error's stack the place that it came from, unless it has one. The error and its
 * message stay as they are, since the app may be catching it.
 */
export function blame<Thrown>(error: Thrown, place: string): Thrown {
  if (!isNativeError(error) && !(error instanceof Error)) return error;
  if (places.has(error) || isHttpException(error) || error instanceof SerializerConfigError)
    return error;
  places.set(error, place);
  const stack = String(error.stack ?? error);
  const frames = stack.search(/\n +at |$/);
  Reflect.set(error, 'stack', `${stack.slice(0, frames)}\n    in ${place}${stack.slice(frames)}`);
  return error;
}

/** The place that an error has been blamed on. */
export function placeOf(error: unknown): string | undefined {
  return places.get(error as object);
}

/** The same callback, with its errors blamed on a place. */
export function blaming<Given extends Callback>(callback: Given, place: string): Given {
  return wrap(callback, () => place);
}

/** The same options, with the errors of each callback blamed on the place that its name gives. */
export function withBlame<Options>(
  options: Options,
  placeOfOption: (name: string) => string,
): Options {
  if (typeof options !== 'object' || options === null) return options;
  const copy = Object.create(Object.getPrototypeOf(options) as object | null) as Record<
    string,
    unknown
  >;
  for (const [name, value] of Object.entries(options as Record<string, unknown>)) {
    const isCallback =
      typeof value === 'function' &&
      !NOT_CALLBACKS.includes(name) &&
      !/^class\b/.test(String(value));
    const named = COMPARED.includes(name) ? blamingShared : blaming;
    copy[name] = isCallback ? named(value as Callback, placeOfOption(name)) : value;
  }
  return copy as Options;
}

/** Gives one wrapper for one callback, wherever that is used. */
function blamingShared(callback: Callback, place: string): Callback {
  let known = wrappers.get(callback);
  if (!known) {
    const names = new Set<string>();
    known = { names, wrapper: wrap(callback, () => [...names].join(', or ')) };
    wrappers.set(callback, known);
  }
  known.names.add(place);
  return known.wrapper;
}

function wrap<Given extends Callback>(callback: Given, place: () => string): Given {
  const note = (error: unknown): unknown => blame(error, place());
  function blamed(this: unknown, ...args: never[]): unknown {
    try {
      const result = callback.apply(this, args);

      if (typeof result === 'object' && isPromise(result)) result.catch(note);
      return result;
    } catch (error) {
      throw note(error);
    }
  }
  return Object.defineProperty(blamed, 'length', { value: callback.length }) as Given;
}
