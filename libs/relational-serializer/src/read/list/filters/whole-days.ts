import type { Column } from '../../../db/schema/column.js';
import type { Condition } from '../../../db/sql/conditions.js';
import { and, type Sql } from '../../../db/sql/fragment.js';
import { isShownBeyond, type OrderSign } from '../../../db/sql/shown-values.js';
import { addDays } from '../../../values/calendar.js';
import { Problem } from '../../../values/problem.js';
import { parseDate } from '../../../values/types/parse-times.js';
import type { ValueType } from '../../../values/value-type.js';
import type { ListRequest } from '../list-request.js';

/** The instants of one day, as an entity holds them: from `start`, and before `end`. */
export interface WholeDay {
  readonly start: unknown;
  readonly end: unknown;
}

/** The day that a filter's value stands for, if it is a bare date and the filter takes instants. */
export function wholeDayOf(
  request: ListRequest,
  type: ValueType,
  text: string,
): WholeDay | undefined {
  const day = type.kind === 'instant' && parseDate(text);
  if (typeof day !== 'string' || type.parse(day) instanceof Problem) return undefined;
  const { timeZone } = request;
  const [start, end] = [day, addDays(day, 1)].map((one) => {
    const instant = timeZone.startOf(one);
    const value = type.parse(instant.toISOString());
    return value instanceof Problem ? instant : value;
  });
  return { start, end };
}

/** The rows whose instant is on a day, or with a sign on one side of it. */
export function comparedWithDay(
  column: Column,
  { start, end }: WholeDay,
  sign?: OrderSign,
): Condition {
  return (alias) => {
    const beyond = (side: OrderSign, edge: unknown): Sql =>
      isShownBeyond(column, column.of(alias), side, edge);
    if (!sign) return and([beyond('>=', start), beyond('<', end)]);
    return beyond(sign.startsWith('>') ? '>=' : '<', sign === '>' || sign === '<=' ? end : start);
  };
}
