// TypeORM hands a statement to the driver's connection, and takes the whole result. To be prepared
// or weighed, a statement of the library's is picked out there, once it has passed TypeORM's logger,
// its subscribers and whatever wraps `query`.

/** Decides row by row whether a result is still kept. */
export interface RowMeter {
  admits(row: object): boolean;
}

/** One call of a connection's method, whose arguments are a statement, its values and perhaps a callback. */
export interface DriverCall {
  readonly method: string;
  readonly args: readonly unknown[];
  /** Makes the call after all. */
  readonly proceed: () => unknown;
}

type Method = (...args: unknown[]) => unknown;

/** A statement, by its text and values. */
export interface Sent {
  readonly text: string;
  readonly values: readonly unknown[];
}

interface Diversion {
  readonly connection: object;
  readonly text: string;
  readonly take: (call: DriverCall) => unknown;
}

const diversions = new WeakMap<object, Diversion>();
const watched = new WeakSet<object>();

/**
 * Has a function take the place of a connection's methods for one statement. It gives the list of
 * values by which that statement is known.
 */
export function divert(
  connection: object,
  methods: readonly string[],
  { text, values: given }: Sent,
  take: Diversion['take'],
): unknown[] {
  if (!watched.has(connection)) {
    watched.add(connection);
    for (const method of methods)
      wrapMethod(connection, method, (args, proceed) => {
        const diversion = diversions.get(args[1] as object);
        // A logger may send the same values again, as to explain the statement.
        if (diversion?.connection !== connection || !isSame(args[0], diversion.text))
          return proceed();
        diversions.delete(args[1] as object);
        return diversion.take({ method, args, proceed });
      });
  }
  const values = [...given];
  diversions.set(values, { connection, text, take });
  return values;
}

/** Whether a driver is given a statement, perhaps with a comment that the app has added for its traces. */
function isSame(given: unknown, text: string): boolean {
  const sent = typeof given === 'string' ? given : String((given as { sql?: string })?.sql);
  return sent === text || sent.startsWith(text) || (sent.startsWith('/*') && sent.includes(text));
}

/** Puts a function around one method of a connection, for as long as that lives. */
export function wrapMethod(
  connection: object,
  name: string,
  around: (args: unknown[], proceed: () => unknown) => unknown,
): void {
  const methods = connection as Record<string, Method>;
  // A tracer may wrap the class's method at any time, so that one is looked up for each call.
  const own = Object.hasOwn(connection, name) ? methods[name] : undefined;
  const inherited = Object.getPrototypeOf(connection) as typeof methods;
  methods[name] = function (this: unknown, ...args): unknown {
    return around(args, () => Reflect.apply(own ?? inherited[name], this, args));
  };
}
