import { isObject } from '../values/objects.js';

const ORIGINAL = Symbol('the refusal that this error replaces');

/** Notes which refusal an error of the app's factory stands for, so that a write around it still can read that. */
export function replacing<Made>(refusal: unknown, made: Made): Made {
  if (isObject(made) && made !== refusal)
    Reflect.defineProperty(made, ORIGINAL, { value: refusal, configurable: true });
  return made;
}

/** The refusal behind an error of the app's factory, or else the error itself. */
export function originalOf(error: unknown): unknown {
  return (isObject(error) && (error as { [ORIGINAL]?: unknown })[ORIGINAL]) || error;
}
