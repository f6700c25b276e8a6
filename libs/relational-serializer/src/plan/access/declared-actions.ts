import type { Column } from '../../db/schema/column.js';
import type { Table } from '../../db/schema/table.js';
import { isObject } from '../../values/objects.js';
import { Problem } from '../../values/problem.js';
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

/** What an action's `set` gives each of those columns. */
export function valuesSetBy(table: Table, { set }: PlannedAction): Map<Column, unknown> {
  const values = new Map<Column, unknown>();
  for (const [{ property, content }, value] of set) {
    const [join] = content.kind === 'relation' ? content.relationQuery.joins : [];
    columnsBehind(table, property).forEach((column, at) => {
      const given = join && isObject(value) ? join.toColumns[at].read(value) : value;
      const parsed =
        typeof given === 'string' && content.kind === 'value' ? content.parse(given) : given;
      if (parsed !== undefined && !(parsed instanceof Problem)) values.set(column, parsed);
    });
  }
  return values;
}

/** The columns that all the actions of a DTO set. */
export function columnsSetByActions({ table, declaredActions }: Plan): Column[] {
  return [...declaredActions.values()].flatMap((action) => columnsSetBy(table!, action));
}
