import type { Table } from '../../db/schema/table.js';
import { allOf, type Condition } from '../../db/sql/conditions.js';
import { whereFor, whereToCondition } from '../../db/sql/where-to-condition.js';
import type { Scope, SerializerContext } from '../../decorators/context.js';
import { andThen, type Awaitable } from '../../values/awaitable.js';
import type { AnyObject } from '../../values/objects.js';
import { deletedOwnersIn } from '../model/context.js';

/** The rows in all of some scopes. A TypeORM `where` cannot say that of two on one property. */
export function intersectScopes(
  table: Table,
  given: readonly (Scope | undefined)[],
): Scope | undefined {
  const scopes = [...new Set(given)].filter((scope) => scope !== undefined);
  if (scopes.length < 2) return scopes[0];
  return async (context) => {
    const conditions: Condition[] = [];
    for (const scope of scopes) conditions.push(await conditionOfScope(table, scope, context));
    return asWhere(table, allOf(conditions));
  };
}

/** Asks a scope, and gives its answer as a condition. */
export function conditionOfScope(
  table: Table,
  scope: Scope,
  context: SerializerContext,
): Awaitable<Condition> {
  const conditionOf = (where: unknown): Condition =>
    whereToCondition(table, where, deletedOwnersIn(context));
  return andThen(scope(context), conditionOf);
}

/** A condition as the answer of a scope. Read as an ordinary `where`, it matches nothing. */
export function asWhere(table: Table, condition: Condition): AnyObject {
  return whereFor({ [table.primary[0]?.property]: undefined }, condition);
}
