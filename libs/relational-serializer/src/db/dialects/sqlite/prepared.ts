import { divert, wrapMethod, type Sent } from '../../../internals/diverted.js';
import { cached } from '../../../values/objects.js';
import { weightOf } from '../../../values/weight.js';

type Callback = (this: unknown, error: Error | null, rows?: unknown) => void;

interface Prepared extends Record<'all' | 'run', (values: unknown, callback: Callback) => void> {
  finalize(): void;
}

interface Sqlite3 {
  prepare(text: string, callback: (error: Error | null) => void): Prepared;
}

const MAX_PREPARED = 100;

/** A statement keeps its last values, so one with more bytes of them is not kept. */
const MAX_BOUND_BYTES = 2 ** 16;

/** The statements of each connection that are prepared and not running, the one that was last used at the end. */
const idle = new WeakMap<object, Map<string, Prepared>>();

/** Has `sqlite3` keep a statement for its next use. Compiling one takes longer than most take to run. */
export function preparedOn(connection: object, sent: Sent): readonly unknown[] {
  const { text, values } = sent;
  if (weightOf(values) > MAX_BOUND_BYTES) return values;
  return divert(connection, ['all', 'run'], sent, ({ method, args, proceed }) => {
    const callback = args[2] as Callback;
    if (args[0] !== text || !(connection as { open?: boolean }).open) return proceed();
    const kept = cached(idle, connection, () => keptUntilClose(connection));
    const statement =
      kept.get(text) ??
      (connection as Sqlite3).prepare(text, (error) => error && callback.call(undefined, error));
    kept.delete(text);
    statement[method as 'all' | 'run'](values, function (error, rows) {
      // One that has failed may still hold a lock, and one that has run beside its twin is spare.
      if (error || kept.has(text) || idle.get(connection) !== kept) statement.finalize();
      else kept.set(text, statement);
      if (kept.size > MAX_PREPARED) release(kept, 1);
      callback.call(this, error, rows);
    });
  });
}

/** A connection cannot close while it has statements. */
function keptUntilClose(connection: object): Map<string, Prepared> {
  const kept = new Map<string, Prepared>();
  wrapMethod(connection, 'close', (_, proceed) => {
    idle.delete(connection);
    release(kept, kept.size);
    return proceed();
  });
  return kept;
}

function release(kept: Map<string, Prepared>, count: number): void {
  for (const [text, statement] of [...kept].slice(0, count)) {
    kept.delete(text);
    statement.finalize();
  }
}
