import type { SerializerContext } from '../../decorators/context.js';
import { extend } from '../../values/objects.js';
import type { Actions } from './actions.js';

/** The same context with something changed. */
export function withContext(
  context: SerializerContext,
  changes: Partial<SerializerContext>,
): SerializerContext {
  return Object.freeze(Object.assign({}, context, changes));
}

/** Notes on a context which other actions its own counts as. It lapses when the action is replaced. */
const ALSO_IN_FORCE = Symbol('actions that are also in force');

type ContextInForce = SerializerContext & { [ALSO_IN_FORCE]?: Actions };

/** The same context, with one more action in force. */
export function countingAs(context: SerializerContext, action: string): SerializerContext {
  const inForce = actionsInForce(context);
  if (inForce.includes(action)) return context;
  return Object.freeze(extend(context, { [ALSO_IN_FORCE]: [...inForce, action] }));
}

/** A context's own action, and then those that it counts as. */
export function actionsInForce({ action, [ALSO_IN_FORCE]: all }: ContextInForce): Actions {
  return all?.[0] === action ? all : [action];
}

/** Marks the context of a call with `system: true`. A symbol, so that no other call takes it for its own. */
export const SYSTEM = Symbol('system call');

/** Whether a call is free of every scope, `allow` and policy. */
export function isSystem(context: SerializerContext): boolean {
  return SYSTEM in context;
}

/** Marks the context of a call whose body is a JSON Merge Patch. */
export const MERGE_PATCH = Symbol('merge patch');

/** Whether a call's JSON values are merged into the stored ones, rather than replace them. */
export function isMergePatch(context: SerializerContext): boolean {
  return MERGE_PATCH in context;
}

/** Marks the context of a call in whose body an object that holds no key clears a reference. */
export const EMPTY_IS_NULL = Symbol('an empty reference is null');

const DELETED_OWNERS = Symbol('tables whose deleted rows scopes see');

/** The same context for the rows under soft-deleted owners, whose scopes may lead to those. */
export function underDeleted(
  context: SerializerContext,
  tables: readonly string[],
): SerializerContext {
  return Object.freeze({ ...context, [DELETED_OWNERS]: tables });
}

/** The names of the tables whose soft-deleted rows a scope's to-one relations reach. */
export function deletedOwnersIn(
  context: SerializerContext & { [DELETED_OWNERS]?: readonly string[] },
): readonly string[] | undefined {
  return context[DELETED_OWNERS];
}
