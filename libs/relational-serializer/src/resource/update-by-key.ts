import { refusalOf } from '../errors.js';
import { BoundInput, type SerializerInput } from '../nest/input.js';
import type { SerializerRows } from '../nest/rows.js';
import { tableOf } from '../operation/operation.js';
import { failureOf } from '../orm/database-error.js';
import type { Schema } from '../orm/schema/table.js';
import { canFindUnderLock } from '../write/transaction.js';

/**
 * Updates the row in the URL. A write reads its row under a lock and within its scope, so the row is
 * read beforehand only where that read would come too late.
 */
export async function updateByKey(input: SerializerInput, rows: SerializerRows): Promise<object> {
  if (input instanceof BoundInput && needsNoRowFirst(input)) {
    const { key, within } = input.routeRequest;
    const operation = await input.routeRequest.open('update');
    if (canFindUnderLock(operation, Object.keys(within).length > 0))
      return input.updateByKey(key!).catch(async (error: unknown) => {
        if (mayHideNotFound(tableOf(operation).schema, error)) await rows.one();
        throw error;
      });
  }
  return input.update(await rows.one());
}

/**
 * Whether the route lets the write start before the row is read. The resource's `allow` has to refuse
 * a user before they take a lock, and a 404 has to come before a multipart upload is read.
 */
function needsNoRowFirst({ routeRequest, isBodyParsed }: BoundInput): boolean {
  const { route, key, guard } = routeRequest;
  return route.isGenerated && key !== undefined && !guard && isBodyParsed;
}

/** Whether a write may have failed before it looked for its row, so that the answer could be a 404. */
function mayHideNotFound(schema: Schema, error: unknown): boolean {
  const refusal = refusalOf(error);
  if (refusal) return refusal.status !== 404;
  // The database may be unable to compare the key.
  return failureOf(schema, error) !== undefined;
}
