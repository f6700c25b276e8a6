import { oneOf, SerializerConfigError } from '../../errors.js';
import type { ConfigErrors } from '../../values/config-errors.js';
import { isNil, isObject } from '../../values/objects.js';

/** What an option takes. */
export interface OptionType {
  /** Ends the sentence "… is not", as in `a function`. */
  readonly wanted: string;
  readonly fits: (value: unknown) => boolean;
}

/** The types of some options, by name. */
export type OptionTypes = Readonly<Record<string, OptionType>>;

/** Whether a value is a function that can be called, which a class is not. */
export function isCallable(value: unknown): boolean {
  return typeof value === 'function' && !/^class\b/.test(Function.prototype.toString.call(value));
}

const isText = (value: unknown): boolean => typeof value === 'string';

export const CALLBACK: OptionType = { wanted: 'a function', fits: isCallable };
export const CLASS: OptionType = {
  wanted: 'a class',
  fits: (value) => typeof value === 'function',
};
export const TEXT: OptionType = { wanted: 'a string', fits: isText };
export const OBJECT: OptionType = { wanted: 'an object', fits: isObject };
export const NAMES: OptionType = {
  wanted: 'a list of strings',
  fits: (value) => Array.isArray(value) && value.every(isText),
};
export const FLAG: OptionType = {
  wanted: 'true or false',
  fits: (value) => typeof value === 'boolean',
};
export const COUNT: OptionType = {
  wanted: 'a number',
  fits: (value) => typeof value === 'number' && !Number.isNaN(value),
};

/** One of some words. */
export function word(...words: string[]): OptionType {
  const wanted = words.map((one) => `'${one}'`).join(' or ');
  return { wanted, fits: (value) => words.includes(value as string) };
}

/** Any of some types. */
export function either(...types: OptionType[]): OptionType {
  return {
    wanted: types.map(({ wanted }) => wanted).join(', or '),
    fits: (value) => types.some(({ fits }) => fits(value)),
  };
}

/** The options that something takes. */
export interface KnownOptions {
  readonly allowed: readonly string[];
  readonly types: OptionTypes;
}

type Verdict = 'right' | 'unknown' | 'wrong';

function judge({ allowed, types }: KnownOptions, name: string, value: unknown): Verdict {
  if (!allowed.includes(name)) return 'unknown';
  const type = Object.hasOwn(types, name) && types[name];
  // `isAdmin && callback` leaves an option out.
  return !type || isNil(value) || value === false || type.fits(value) ? 'right' : 'wrong';
}

/** Options without those that are unknown or cannot work, so that further checks can go on. */
export function soundOptions<Options extends object>(
  options: Options,
  known: KnownOptions,
): Options {
  const all = Object.entries(options);
  const sound = all.filter(([name, value]) => judge(known, name, value) === 'right');
  return sound.length === all.length ? options : (Object.fromEntries(sound) as Options);
}

/** Reports each option that is unknown or of the wrong type, and gives the sound ones. */
export function checkOptions<Options extends object>(
  options: Options,
  known: KnownOptions,
  culprit: string,
  errors: ConfigErrors,
): Options {
  if (isNil(options) || isText(options)) {
    errors.add(
      new SerializerConfigError(culprit, 'its options are not an object', oneOf(known.allowed)),
    );
    return {} as Options;
  }
  for (const [name, value] of Object.entries(options)) {
    const verdict = judge(known, name, value);
    if (verdict === 'right') continue;
    if (verdict === 'unknown') {
      errors.add(
        new SerializerConfigError(culprit, `"${name}" is not an option here`, oneOf(known.allowed)),
      );
      continue;
    }
    const { wanted } = known.types[name];
    const remedy = `Give ${wanted}, or remove the option`;
    errors.add(new SerializerConfigError(culprit, `\`${name}\` is not ${wanted}`, remedy));
  }
  return soundOptions(options, known);
}
