import type { Scope, SerializerContext } from '../decorators/context.js';
import type { Table } from '../orm/schema/table.js';
import { allOf, type Condition } from '../orm/sql/conditions.js';
import { whereToCondition } from '../orm/sql/where-to-condition.js';
import { isSystem } from '../plan/model/call.js';
import type { RelationQuery } from '../plan/model/plan.js';

/** The rows that all of some scopes let this user see. */
export async function scopesToCondition(
  table: Table,
  scopes: readonly (Scope | undefined)[],
  context: SerializerContext,
): Promise<Condition> {
  const conditions: Condition[] = [];
  for (const scope of isSystem(context) ? [] : scopes)
    if (scope) conditions.push(whereToCondition(table, await scope(context)));
  return allOf(conditions);
}

/** For each join of a relation, the rows that the field shows. */
export async function visibilityConditions(
  relationQuery: RelationQuery,
  context: SerializerContext,
): Promise<Condition[]> {
  const conditions: Condition[] = [];
  for (const [index, { to }] of relationQuery.joins.entries()) {
    const filter = index === relationQuery.joins.length - 1 ? relationQuery.filter : undefined;
    const inScope = await scopesToCondition(to, relationQuery.scopes[index], context);
    conditions.push(
      filter ? allOf([inScope, whereToCondition(to, await filter(context))]) : inScope,
    );
  }
  return conditions;
}

/** Whether a field shows only some of the rows that are linked. */
export function hasScopeOrFilter({ scopes, filter }: RelationQuery): boolean {
  return filter !== undefined || scopes.some((list) => list.length > 0);
}
