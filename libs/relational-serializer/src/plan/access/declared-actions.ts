import type { Column } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import type { BoundDto, Plan, PlannedAction } from '../model/plan.js';
import { columnsBehind } from './policy.js';

/** A DTO's declared action for a row of one kind. A variant may declare it again, but no `allow` is lost. */
export function declaredActionOf(
  base: BoundDto,
  ofKind: BoundDto,
  name: string,
): PlannedAction | undefined {
  const [general, own] = [base, ofKind].map((one) =>
    one.plan(['update']).declaredActions.get(name),
  );
  if (!own || !general?.allow || own.allow === general.allow) return own ?? general;
  return {
    ...own,
    needs: [...general.needs, ...own.needs],
    allow: async (context, row) =>
      (await general.allow!(context, row)) && (own.allow?.(context, row) ?? !own.allow),
  };
}

/** The columns that an action's `set` writes. */
export function columnsSetBy(table: Table, { set }: PlannedAction): Column[] {
  return set.flatMap(([{ property }]) => columnsBehind(table, property));
}

/** The same for all the actions of a DTO. */
export function columnsSetByActions({ table, declaredActions }: Plan): Column[] {
  return [...declaredActions.values()].flatMap((action) => columnsSetBy(table!, action));
}
