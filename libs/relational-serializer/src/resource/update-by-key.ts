import { refusalOf } from '../errors.js';
import { BoundInput, type SerializerInput } from '../nest/input.js';
import type { SerializerRows } from '../nest/rows.js';
import { tableOf } from '../operation/operation.js';
import { failureOf } from '../orm/database-error.js';
import type { Schema } from '../orm/schema/table.js';
import { canFindUnderLock } from '../write/transaction.js';

/**
 * Updates the row in the URL. A write reads its row under a lock, with the scope and the guard in
 * force, so the row is read beforehand only where that read would come too late.
 */
export async function updateByKey(input: SerializerInput, rows: SerializerRows): Promise<object> {
  if (input instanceof BoundInput) {
    const { route, key, within } = input.routeRequest;
    // No upload is taken in for a row that is missing or forbidden.
    if (route.isGenerated && key && input.hasArrived) {
      const operation = await input.routeRequest.open('update');
      const { schema } = tableOf(operation);
      if (canFindUnderLock(operation, Object.keys(within).length > 0))
        return input.updateByKey(key).catch(async (error: unknown) => {
          if (mayPrecedeLock(schema, error)) await rows.one();
          throw error;
        });
    }
  }
  return input.update(await rows.one());
}

/** Whether a write may have failed before it had its row, so that a 404 or a 403 would be the answer. */
function mayPrecedeLock(schema: Schema, error: unknown): boolean {
  const refusal = refusalOf(error);
  if (refusal) return refusal.status !== 403 && refusal.status !== 404;
  // The database cannot compare the key, or has kept the write waiting.
  return failureOf(schema, error) !== undefined;
}
