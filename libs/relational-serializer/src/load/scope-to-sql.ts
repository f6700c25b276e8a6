import type { Scope, SerializerContext } from '../decorators/context.js';
import type { Table } from '../orm/schema/table.js';
import { allOf, matching, type Condition } from '../orm/sql/conditions.js';
import type { Reach } from '../plan/model/plan.js';

/** The rows that all of some scopes let this user see. */
export async function withinScopes(
  table: Table,
  scopes: readonly (Scope | undefined)[],
  context: SerializerContext,
): Promise<Condition> {
  const conditions: Condition[] = [];
  for (const scope of scopes) if (scope) conditions.push(matching(table, await scope(context)));
  return allOf(conditions);
}

/** For each hop of a reach, the rows that the field shows. */
export async function shownAlong(reach: Reach, context: SerializerContext): Promise<Condition[]> {
  const conditions: Condition[] = [];
  for (const [index, { to }] of reach.hops.entries()) {
    const filter = index === reach.hops.length - 1 ? reach.filter : undefined;
    conditions.push(await withinScopes(to, [...reach.scopes[index], filter], context));
  }
  return conditions;
}

/** Whether a reach shows only some of the rows that are linked. */
export function isNarrowed({ scopes, filter }: Reach): boolean {
  return filter !== undefined || scopes.some((list) => list.length > 0);
}
