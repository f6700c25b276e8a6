import type { Table } from '../db/schema/table.js';
import { allOf, type Condition } from '../db/sql/conditions.js';
import { ROOT_ALIAS, TRUE } from '../db/sql/fragment.js';
import { whereToCondition } from '../db/sql/where-to-condition.js';
import type { Scope, SerializerContext } from '../decorators/context.js';
import { conditionOfScope } from '../plan/access/scopes.js';
import { actionsInForce, isSystem, withContext } from '../plan/model/context.js';
import type { RelationQuery } from '../plan/model/plan.js';
import { andThen, mapInTurn, type Awaitable } from '../values/awaitable.js';
import { sameValue } from '../values/objects.js';

/** The rows that all of some scopes let this user see, under every action that is in force. */
export function scopesToCondition(
  table: Table,
  scopes: readonly (Scope | undefined)[],
  context: SerializerContext,
): Awaitable<Condition> {
  if (scopes.length === 0 || isSystem(context)) return allOf([]);
  if (scopes.length === 1) return underActionsInForce(table, scopes[0], context);
  return andThen(
    mapInTurn(scopes, (scope) => underActionsInForce(table, scope, context)),
    allOf,
  );
}

function underActionsInForce(
  table: Table,
  scope: Scope | undefined,
  context: SerializerContext,
): Awaitable<Condition> {
  if (!scope) return allOf([]);
  const actions = actionsInForce(context);
  if (actions.length === 1) return conditionOfScope(table, scope, context);
  const underEach = mapInTurn(actions, (action, at) =>
    conditionOfScope(table, scope, at === 0 ? context : withContext(context, { action })),
  );
  return andThen(underEach, ([own, ...others]) =>
    allOf([own, ...others.filter((other) => !isImplied(other, own))]),
  );
}

/** Whether a row that meets one condition plainly meets another, as where a scope ignores the action. */
export function isImplied(test: Condition, known: Condition): boolean {
  const [one, other] = [test(ROOT_ALIAS), known(ROOT_ALIAS)];
  if (one === TRUE) return true;
  return (
    one.text === other.text && one.values.every((value, at) => sameValue(value, other.values[at]))
  );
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
export function visibilityConditions(
  { joins, scopes, filter }: RelationQuery,
  context: SerializerContext,
): Awaitable<Condition[]> {
  return mapInTurn(joins, ({ to }, index) => {
    const visible = scopesToCondition(to, scopes[index], context);
    if (!filter || index < joins.length - 1) return visible;
    return andThen(visible, (inScope) =>
      andThen(filter(context), (where) => allOf([inScope, whereToCondition(to, where)])),
    );
  });
}

/** Whether a field shows only some of the rows that are linked. */
export function hasScopeOrFilter({ scopes, filter }: RelationQuery): boolean {
  return filter !== undefined || scopes.some((list) => list.length > 0);
}
