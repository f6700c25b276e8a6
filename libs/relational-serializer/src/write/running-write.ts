import type { SerializerUser } from '../decorators/context.js';
import type { Call } from '../plan/model/call.js';
import { WhileRunning } from './model/while-running.js';

const users = new WhileRunning<SerializerUser | undefined>();

/** The user of the write that has called the running code, as it does a hook. */
export function userOfRunningWrite(): SerializerUser | undefined {
  return users.values[0];
}

/** Runs a write, so that a service call in its hooks which names no user has the write's own. */
export function asUserOf<T>({ context }: Call, write: () => Promise<T>): Promise<T> {
  return users.run(context.user, write);
}
