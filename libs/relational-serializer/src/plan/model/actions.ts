import { isDeclaredAction } from '../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../errors.js';

/** The actions in force: a standard one, a custom one, or a row's own and the custom one. */
export type Actions = readonly string[];

/** The actions that every app has. */
export const STANDARD_ACTIONS: Actions = ['list', 'retrieve', 'create', 'update', 'destroy'];

/**
 * The standard action that each other one also counts as, for scopes, `writeScope`, field rules and
 * guards. A custom action of a handler counts as the write that it makes.
 */
export const COUNTS_AS = {
  declaredAction: 'update',
  toggleResponse: 'update',
  leavingOut: 'destroy',
  bulkUpdate: 'update',
  bulkDestroy: 'destroy',
  restore: 'destroy',
  purge: 'destroy',
  trash: 'list',
  summary: 'list',
  export: 'list',
} as const;

const RESERVED_NAMES = [
  ...STANDARD_ACTIONS,
  ...['put', 'patch', 'partialUpdate', 'fullUpdate', 'fields', 'then'],
];

/** Whether a name is taken: by a resource's method, by one that Nest or JavaScript would call, or by `@Can`. */
export function isReservedName(name: string): boolean {
  const isLifecycleHook = /^(onModule|onApplication|beforeApplication)[A-Z]/.test(name);
  return RESERVED_NAMES.includes(name) || isLifecycleHook || name in Object.prototype;
}

/** Refuses a name that is no action, since a typo there could expose a field. */
export function assertAction(name: string, known: Actions, culprit: string): void {
  if (known.includes(name) || isDeclaredAction(name)) return;
  throw new SerializerConfigError(
    culprit,
    `"${name}" is not an action`,
    `${oneOf(known)}, or add it to the module's \`actions\``,
  );
}

/** The actions that a row is written under: its own, and the call's if that is a custom one. */
export function rowActions(callAction: string, isNew: boolean): Actions {
  const own = isNew ? 'create' : 'update';
  return callAction === 'create' || callAction === 'update' ? [own] : [own, callAction];
}

/** Every set of actions that a plan can be asked for. */
export function everyActionSet(known: Actions): Actions[] {
  const custom = known.filter((action) => !STANDARD_ACTIONS.includes(action));
  return [
    ...known.map((action) => [action]),
    ...custom.flatMap((action) => [rowActions(action, true), rowActions(action, false)]),
  ];
}
