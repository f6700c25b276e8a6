import {
  Conflict,
  refusalOf,
  requestRefused,
  SerializerValidationException,
  withCause,
} from '../errors.js';
import type { Operation } from '../plan/operation.js';
import { RejectedStatement } from './database-error-to-issue.js';
import { DeleteRefused } from './hooks/delete-hooks.js';
import type { WriteRequest } from './model/write-request.js';

/**
 * The error that the caller of a failed write gets. `recheck` runs the write's checks again, and is
 * called if another write may have caused the failure since they ran.
 */
export async function refusalFor(
  error: unknown,
  { boundDto }: Operation,
  { kind }: WriteRequest,
  recheck: () => Promise<unknown>,
): Promise<unknown> {
  const { label } = boundDto.table!;
  // With no body, there is no field to blame.
  const deletes = kind === 'destroy' || kind === 'purge';
  if (error instanceof DeleteRefused && (deletes || kind === 'toggle'))
    return new Conflict(error.issues[0].message);
  const isProtected =
    error instanceof SerializerValidationException && error.issues[0]?.code === 'protected';
  if (deletes && (isProtected || error instanceof RejectedStatement))
    return new Conflict(`other rows still need this ${label}`, error.cause);
  if (!(error instanceof RejectedStatement)) return error;

  const { answer, cause } = error;
  if (kind === 'restore' && answer.issues[0].code === 'unique') {
    const message = `another row has taken a unique value of this ${label}, or of a row that it owns`;
    return withCause(requestRefused(409, 'unique', message), cause);
  }
  if (kind !== 'save' || !error.isRace) return answer;
  return recheck().then(
    () => answer,
    (refusal: unknown) => (refusalOf(refusal) ? withCause(refusal as Error, cause) : refusal),
  );
}
