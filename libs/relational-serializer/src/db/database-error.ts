import { WriteContention } from '../errors.js';
import { isObject, noteOf, noteOn } from '../values/objects.js';
import type { DriverError, Failure } from './dialects/dialect.js';
import type { Schema } from './schema/table.js';

type WithDialect = Pick<Schema, 'dialect'>;

const FROM_APP = Symbol('from a statement of the app');

/** A table has turned out to need other statements. The write has to start again, and will send those. */
export class StartAgain extends Error {}

/** The driver's own error behind one of TypeORM's. */
export function driverErrorOf(error: unknown): DriverError | undefined {
  const driverError = isObject(error) ? error.driverError : undefined;
  return isObject(driverError) ? (driverError as unknown as DriverError) : undefined;
}

/** Why the database refused a statement, if it did so for a reason that we know. */
export function failureOf(schema: WithDialect, error: unknown): Failure | undefined {
  if (error instanceof WriteContention) {
    const failure = failureOf(schema, error.cause);
    return isContention(failure) ? failure : { kind: 'deadlock', names: [] };
  }
  const driverError = driverErrorOf(error);
  return driverError && schema.dialect.classify(driverError);
}

/** Whether other writes caused a failure, rather than anything in the statement. */
export function isContention(failure: Failure | undefined): boolean {
  return failure?.kind === 'deadlock' || failure?.kind === 'lock_timeout';
}

/** Whether a statement may have reached the server, which has not said what became of it. */
export function isUnanswered({ dialect }: WithDialect, error: unknown): boolean {
  const driverError = driverErrorOf(error);
  // A driver throws a `TypeError` for a value that it cannot send.
  if (!driverError || (driverError as Partial<Error>).name === 'TypeError') return false;
  return dialect.connections?.isAnswer(driverError) === false;
}

/** Notes that an error is the app's own, although it surfaces from a statement of the library's. */
export function markAsAppsError(error: unknown): void {
  if (isObject(error) && Object.isExtensible(error)) noteOn(error, FROM_APP, true);
}

/** Whether a hook's or subscriber's own statement caused an error, and so not the client. */
export function isAppsError(error: unknown): boolean {
  return isObject(error) && noteOf(error, FROM_APP) === true;
}
