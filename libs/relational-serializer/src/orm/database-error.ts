import { WriteContention } from '../errors.js';
import { isObject } from '../values/objects.js';
import type { DriverError, Failure } from './dialects/dialect.js';
import type { Schema } from './schema/table.js';

/** Why the database refused a statement, if it did so for a reason that we know. */
export function failureOf(
  { dialect }: Pick<Schema, 'dialect'>,
  error: unknown,
): Failure | undefined {
  if (error instanceof WriteContention) return { kind: 'deadlock', names: [] };
  const driverError = isObject(error) ? error.driverError : undefined;
  return isObject(driverError)
    ? dialect.classify(driverError as unknown as DriverError)
    : undefined;
}
