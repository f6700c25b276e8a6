import type { AnyObject } from '../../values/objects.js';
import type { CombinedSelect, Part } from '../dialects/combiner.js';
import type { Session } from '../session.js';
import type { Sql } from '../sql/fragment.js';
import { withSharedParameters } from '../sql/raw-operator.js';
import { boundBytes } from '../statements/batches.js';

/** What is known of a combined statement before its values are. */
export interface Combination extends Omit<CombinedSelect, 'statement'> {
  readonly cellCount: number;
  readonly maxRows: number;
}

/** SQLite takes 2,000 columns and PostgreSQL 1,664. */
const MAX_CELLS = 1500;

/** How many cells some parts have in all. */
export function countCells(parts: readonly Part[]): number {
  return parts.reduce((sum, { cells }) => sum + Object.keys(cells).length, 0);
}

/** Whether a statement can follow one that has failed. */
export function survivesFailure({ schema, runner }: Session): boolean {
  return !(schema.dialect.failureAbortsTransaction && runner?.isTransactionActive);
}

/**
 * Sends a combined statement, and gives each part's records. It gives nothing where the statement
 * or its result is too large, so that the parts have to go alone.
 */
export async function sendCombined(
  session: Session,
  filled: Sql,
  combination: Combination,
): Promise<AnyObject[][] | undefined> {
  const { dialect, maxStatementBytes } = session.schema;
  const { split, cellCount, maxRows } = combination;
  const { bytes } = session.bounds;
  const usedBefore = bytes?.used ?? 0;
  const statement = withSharedParameters(filled);
  const fits =
    cellCount <= MAX_CELLS &&
    statement.values.length <= dialect.maxParameters &&
    3 * statement.text.length + boundBytes(statement.values) <= maxStatementBytes;
  if (!fits) return undefined;
  let result: readonly AnyObject[];
  try {
    result = await session.select(statement, combination);
  } catch (error) {
    if (dialect.combiner!.isOverflow?.(error) && survivesFailure(session)) return undefined;
    throw error;
  }
  const found = split(result);
  if (found.reduce((sum, { length }) => sum + length, 0) <= maxRows) return found;
  bytes?.giveBack(bytes.used - usedBefore);
  return undefined;
}
