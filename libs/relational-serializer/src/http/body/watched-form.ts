import { type AnyObject, cached, own, sameValue } from '../../values/objects.js';
import { looksLikeJson } from '../../write/input/form-values.js';

/** The keys of one object that guards have read or changed. */
interface Touched {
  readonly keys: Set<string>;
  listed: boolean;
}

/**
 * A form as guards are shown it, which records what they look at. The library may go on to use more
 * than they were shown, and can then tell whether that would have mattered to them.
 */
export class WatchedForm {
  /** What to put in `request.body`. */
  proxy: unknown;
  /** The values that guards have read as text, though they may spell an object or a list. */
  readonly jsonTexts = new Set<string>();
  private readonly touched = new Map<object, Touched>();
  private readonly proxies = new Map<object, object>();

  private hasPassedGuards = false;
  private isBeingCopied = false;

  constructor(public value: unknown) {
    this.proxy = this.watch(value);
  }

  /**
   * Takes what guards have left in `request.body`, and gives what interceptors are to see. One that
   * lists the keys is taken to copy or log the form, and not to decide anything by it.
   */
  passGuards(left: unknown): unknown {
    this.hasPassedGuards = true;
    if (left !== this.proxy) this.value = this.proxy = left;
    return this.proxy;
  }

  /** The path of something that guards looked at, and that the body in use has otherwise. */
  differenceFrom(used: unknown, shown = this.value): string[] | undefined {
    const touched = isContainer(shown) ? this.touched.get(shown) : undefined;
    if (!touched) return sameValue(shown, used) ? undefined : [];
    const seen = shown as AnyObject;
    const other = isContainer(used) ? used : {};
    const listed = touched.listed ? [...Object.keys(seen), ...Object.keys(other)] : [];
    const added = listed.find((key) => Object.hasOwn(seen, key) !== Object.hasOwn(other, key));
    if (added !== undefined) return [added];
    for (const key of touched.keys) {
      const [before, after] = [own(seen, key), own(other, key)];
      if (before === after) continue;
      const below =
        isContainer(before) && isContainer(after)
          ? this.differenceFrom(after, before)
          : sameValue(before, after)
            ? undefined
            : [];
      if (below) return [key, ...below];
    }
    return undefined;
  }

  private watch(value: unknown): unknown {
    if (typeof value === 'string' && !this.isBeingCopied && looksLikeJson(value))
      this.jsonTexts.add(value);
    if (!isContainer(value) || Object.isFrozen(value)) return value;
    return cached(this.proxies, value, () => {
      const touched: Touched = { keys: new Set(), listed: false };
      this.touched.set(value, touched);
      const touch = (key: string | symbol): true => {
        if (typeof key === 'string' && !this.isBeingCopied) touched.keys.add(key);
        return true;
      };
      const change = (key: string | symbol): boolean => Boolean(touched.keys.add(String(key)));
      return new Proxy(value, {
        get: (target, key) =>
          touch(key) &&
          (Object.hasOwn(target, key)
            ? this.watch(Reflect.get(target, key))
            : (Reflect.get(target, key) as unknown)),
        has: (target, key) => touch(key) && Reflect.has(target, key),
        getOwnPropertyDescriptor: (target, key) => {
          if (!Object.hasOwn(target, key)) touch(key);
          return Reflect.getOwnPropertyDescriptor(target, key);
        },
        set: (target, key, item) => change(key) && Reflect.set(target, key, item),
        deleteProperty: (target, key) => change(key) && Reflect.deleteProperty(target, key),
        ownKeys: (target) => {
          if (this.hasPassedGuards) this.isBeingCopied = true;
          else touched.listed = true;
          return Reflect.ownKeys(target);
        },
      });
    });
  }
}

/** Whether a value of a body is an object or a list. */
export function isContainer(value: unknown): value is AnyObject {
  return (
    typeof value === 'object' &&
    value !== null &&
    !ArrayBuffer.isView(value) &&
    !(value instanceof Date)
  );
}
