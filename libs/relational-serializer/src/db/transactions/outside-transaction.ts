import { SerializerConfigError } from '../../errors.js';
import { noteOf, noteOn } from '../../values/objects.js';
import type { Connection, ConnectionSource } from './connection.js';
import { ambientLevels, TransactionLevel } from './transaction-level.js';

/** How long writes may idle, with every connection, before they are taken to await the work. */
const PATIENCE_MS = 2000;

/** Notes on a data source the connection of the write behind each piece of work that is running. */
const CALLERS = Symbol('callers');

/** A promise that reports when something awaits it, or one derived from it. */
class WatchedPromise<T> extends Promise<T> {
  onAwait?: () => void;

  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    // `await` and `Promise.all` pass a function of the engine's own, unlike the app's `.then(…)`.
    if (onFulfilled?.name === '' && String(onFulfilled).includes('[native code]')) this.onAwait?.();
    return Object.assign(super.then(onFulfilled, onRejected), { onAwait: this.onAwait });
  }

  override finally(onFinally?: (() => unknown) | null): Promise<T> {
    return this.then(
      async (value) => (await onFinally?.(), value),
      async (reason) => (await onFinally?.(), Promise.reject(reason)),
    );
  }
}

/**
 * Runs work apart from the write that calls it, so that repositories and the service use a
 * connection of their own. What the work stores survives the write's rollback.
 *
 * SQLite has no second connection, and a pool may have none to spare. The work then starts when
 * there is one, and awaiting it inside the write is an error.
 *
 * @example
 * beforeSave: (_, { get }) => void outsideTransaction(() => get(Audit).record('attempt'))
 */
export function outsideTransaction<T>(work: () => T | Promise<T>): Promise<T> {
  const connection = TransactionLevel.current(({ lends }) => lends)?.connection;
  if (!connection) return ambientLevels.run([null], work);

  const running = noteOf<Set<{ connection: Connection }>>(connection.source, CALLERS) ?? new Set();
  noteOn(connection.source, CALLERS, running);
  const caller = { connection };
  const run = (): Promise<T> => ambientLevels.run([null], work);
  const runDuringWrite = (): Promise<T> => {
    running.add(caller);
    connection.onFree.push(() => running.delete(caller));
    return run().finally(() => running.delete(caller));
  };
  // If each connection's write had such work, all could be waiting for a connection for good.
  const held = (): Connection[] => [...new Set([caller, ...running].map((one) => one.connection))];
  const hasSpare = (): boolean => held().length < connection.source.poolSize;
  if (hasSpare()) return runDuringWrite();

  let isAwaited = false;
  const result = new WatchedPromise<T>((resolve, reject) => {
    let isWaiting = true;
    const stopWaiting = (next: () => void): void => {
      clearInterval(timer);
      if (isWaiting) next();
      isWaiting = false;
    };
    const timer = setInterval(() => {
      if (hasSpare()) stopWaiting(() => resolve(runDuringWrite()));
      else if (isAwaited && held().some(({ idleSince }) => Date.now() - idleSince >= PATIENCE_MS))
        stopWaiting(() => reject(noConnection(connection.source)));
    }, PATIENCE_MS / 10);
    connection.onFree.push(() => stopWaiting(() => resolve(Promise.resolve().then(run))));
  });
  result.onAwait = () => (isAwaited = true);
  return result;
}

/** Whether the running code is inside `outsideTransaction`, and in no transaction begun there. */
export function isOutsideTransaction(): boolean {
  return ambientLevels.values[0] === null;
}

function noConnection({ poolSize }: ConnectionSource): SerializerConfigError {
  const holder =
    poolSize === 1
      ? 'that holds the only connection'
      : `while such writes hold all ${poolSize} connections of the pool`;
  return new SerializerConfigError(
    'outsideTransaction',
    `it is awaited inside a write ${holder}`,
    'Do not await it: it runs once the write has ended',
  );
}
