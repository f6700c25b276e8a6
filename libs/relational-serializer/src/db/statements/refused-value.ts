import { QueryFailedError, type QueryResult } from 'typeorm';
import { isObject, noteOf, noteOn } from '../../values/objects.js';
import type { DriverError } from '../dialects/dialect.js';
import type { Row } from '../entities/row.js';
import type { Column } from '../schema/column.js';
import type { Schema } from '../schema/table.js';
import type { Session } from '../session.js';
import { raw, type Sql } from '../sql/fragment.js';

/** The place of one value in a table. */
export interface Cell {
  readonly row: Row;
  readonly column: Column;
}

const REFUSED_CELL = Symbol('refused cell');

/** The value that an insert or update was refused for, where the database's error tells. */
export function refusedCellOf(error: unknown): Cell | undefined {
  return isObject(error) ? noteOf<Cell>(error, REFUSED_CELL) : undefined;
}

/** Runs an insert or update. `cells` lists what each parameter holds, and is called on failure. */
export async function executeWithCells(
  session: Session,
  statement: Sql,
  cells: () => readonly Cell[],
  /** The rows of an insert, which MySQL numbers in its errors. */
  inserted?: readonly Row[],
): Promise<QueryResult> {
  try {
    const result = await session.execute(statement);
    if (session.schema.dialect.warnings) await refuseTruncation(session, statement, result);
    return result;
  } catch (error) {
    const { driverError } = Object(error) as { driverError?: DriverError };
    const failure = driverError && session.schema.dialect.classify(driverError);
    if (!failure) throw error;
    const { parameter, row, length, names } = failure;
    const all = cells();
    const isListed = statement.values.length < all.length;
    const cell = all.find(({ column, row: holder }, index) => {
      const value = (): unknown => column.toDatabase(holder.get(column));
      // A list has the values of a whole column, and the error quotes the one at fault.
      if (parameter !== undefined && isListed)
        return (
          index % statement.values.length === parameter &&
          driverError.message.includes(`"${String(value())}"`)
        );
      if (parameter !== undefined) return index === parameter;
      if (length !== undefined) return isPastLength(column, value(), length);
      return (
        row !== undefined &&
        holder === inserted?.[row] &&
        names.includes(column.metadata.databaseName)
      );
    });
    if (cell) noteOn(error as object, REFUSED_CELL, cell);
    // PostgreSQL names no column when it refuses a parameter.
    driverError.column ??= (cell ?? all[parameter ?? -1])?.column.metadata.databaseName;
    throw error;
  }
}

/** Fails as a strict server would have, where a loose one has cut a value to fit and only warned. */
async function refuseTruncation(
  session: Session,
  { text }: Sql,
  result: QueryResult,
): Promise<void> {
  const { dialect, truncatesValues } = session.schema as Schema & { truncatesValues?: boolean };
  const warnings = dialect.warnings!;
  // The driver gives no count of warnings with the rows of `RETURNING`.
  const { warningStatus } = result.raw as { warningStatus?: number };
  if (!(warningStatus ?? truncatesValues)) return;
  for (const warning of await session.select(raw(warnings.query))) {
    const error = warnings.asError(warning);
    if (error) throw new QueryFailedError(text, [], Object.assign(new Error(), error));
  }
}

/** Lengths that the entity declares were checked before, so the culprit is a CHAR or BIT with none. */
function isPastLength({ metadata }: Column, value: unknown, length: number): boolean {
  const isUndeclared = !metadata.length && /^(char|character|bit)$/.test(String(metadata.type));
  return isUndeclared && typeof value === 'string' && [...value].length > length;
}
