import type { Table } from '../db/schema/table.js';
import { allOf, type Condition } from '../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../db/sql/fragment.js';
import { whereToCondition } from '../db/sql/where-to-condition.js';
import type { Scope, SerializerContext } from '../decorators/context.js';
import { conditionOfScope } from '../plan/access/scopes.js';
import { actionsInForce, isSystem, withContext } from '../plan/model/context.js';
import type { RelationQuery } from '../plan/model/plan.js';
import { sameValue } from '../values/objects.js';

/** The rows that all of some scopes let this user see, under every action that is in force. */
export async function scopesToCondition(
  table: Table,
  scopes: readonly (Scope | undefined)[],
  context: SerializerContext,
): Promise<Condition> {
  const conditions: Condition[] = [];
  const actions = actionsInForce(context);
  for (const scope of isSystem(context) ? [] : scopes) {
    if (!scope) continue;
    const own = await conditionOfScope(table, scope, context);
    conditions.push(own);
    for (let at = 1; at < actions.length; at++) {
      const other = await conditionOfScope(
        table,
        scope,
        withContext(context, { action: actions[at] }),
      );
      if (!isImplied(other, own)) conditions.push(other);
    }
  }
  return allOf(conditions);
}

/** Whether a row that meets one condition plainly meets another, as where a scope ignores the action. */
export function isImplied(test: Condition, known: Condition): boolean {
  const [one, other] = [test(ROOT_ALIAS), known(ROOT_ALIAS)];
  return one === TRUE || (one.text === other.text && sameValue(one.values, other.values));
}

/** What some scopes demand under another action beyond what they do under a context's own, if anything. */
export async function narrowerFor(
  action: string,
  table: Table,
  scopes: readonly (Scope | undefined)[],
  context: SerializerContext,
): Promise<Condition | undefined> {
  if (!scopes.some(Boolean) || actionsInForce(context).includes(action)) return undefined;
  const other = await scopesToCondition(table, scopes, withContext(context, { action }));
  return isImplied(other, await scopesToCondition(table, scopes, context)) ? undefined : other;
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
