import type { Row } from '../../orm/entities/row.js';
import { isNil } from '../../values/objects.js';

/** The delete date that a row was read with, in milliseconds, unless it has none. */
export function stampOf(row: Row, column = row.table.deleteDate): number | undefined {
  const value = column && row.asStored(column);
  return isNil(value) ? undefined : new Date(column!.transformTo(value) as Date | string).getTime();
}
