import { isDeclaredAction } from '../../decorators/registry.js';
import { oneOf, SerializerConfigError } from '../../errors.js';

/** The actions in force: a standard one, a custom one, or a row's own and the custom one. */
export type Actions = readonly string[];

/** The actions that every app has. */
export const STANDARD_ACTIONS: Actions = ['list', 'retrieve', 'create', 'update', 'destroy'];

/** The names of every resource's methods and routes, and the key under which `@Can` lists fields. */
export const RESERVED_NAMES: readonly string[] = [
  ...STANDARD_ACTIONS,
  ...['put', 'patch', 'partialUpdate', 'fullUpdate', 'fields'],
];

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
