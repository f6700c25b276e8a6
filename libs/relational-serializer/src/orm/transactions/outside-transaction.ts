import { SerializerConfigError } from '../../errors.js';
import type { Connection } from './connection.js';
import { ambientScopes, Scope } from './scope.js';

/** How long a write may idle, with its only connection, before it is taken to await the work. */
const PATIENCE_MS = 2000;

/** A promise that reports when something waits for its value, or for one derived from it. */
class WatchedPromise<T> extends Promise<T> {
  onAwait?: () => void;

  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (onFulfilled) this.onAwait?.();
    return Object.assign(super.then(onFulfilled, onRejected), { onAwait: this.onAwait });
  }
}

/**
 * Runs work apart from the write that calls it, so that repositories and the service use a
 * connection of their own. What the work stores survives the write's rollback.
 *
 * SQLite, like a pool of one, has no second connection. There the work starts when the write has
 * ended, and awaiting it inside the write is an error.
 *
 * @example
 * beforeSave: (_, { get }) => void outsideTransaction(() => get(Audit).record('attempt'))
 */
export function outsideTransaction<T>(work: () => T | Promise<T>): Promise<T> {
  const run = (): Promise<T> => ambientScopes.run([null], work);
  const blocking = Scope.current(({ connection, lends }) => lends && isOnlyConnection(connection));
  if (!blocking) return run();

  const { connection } = blocking;
  let isAwaited = false;
  const free = new Promise<void>((resolve, reject) => {
    const timer = setInterval(() => {
      if (!isAwaited || Date.now() - connection.idleSince < PATIENCE_MS) return;
      clearInterval(timer);
      const cause = 'it is awaited inside a write that holds the only connection';
      reject(
        new SerializerConfigError(
          'outsideTransaction',
          cause,
          'Do not await it: it runs once the write has ended',
        ),
      );
    }, PATIENCE_MS / 10);
    connection.onFree.push(() => {
      clearInterval(timer);
      resolve();
    });
  });
  const result = new WatchedPromise<T>((resolve) => resolve(free.then(run)));
  result.onAwait = () => (isAwaited = true);
  return result;
}

/** Whether the running code is inside `outsideTransaction`, and in no transaction begun there. */
export function isOutsideTransaction(): boolean {
  return ambientScopes.values[0] === null;
}

function isOnlyConnection({ source }: Connection): boolean {
  const { poolSize, extra } = source.dataSource.options as {
    poolSize?: number;
    extra?: { max?: number; connectionLimit?: number };
  };
  return source.hasSharedRunner || (extra?.max ?? extra?.connectionLimit ?? poolSize) === 1;
}
