import type { Type } from '@nestjs/common';
import type { SerializerContext } from '../../decorators/context.js';

/** One link that a client switches on and off, such as a like. */
export interface ToggleOptions {
  /** A many-to-many relation of the entity, or a path through a join entity such as `likes.user`. */
  relation: string;
  /** Gives the row to link to, or its key. With none, the request is a 403. It may be async. */
  target(context: SerializerContext): unknown;
}

/** Toggles by the name of their action. */
export type Toggles = Readonly<Record<string, ToggleOptions>>;

const TOGGLE_ACTIONS = 'relational-serializer:toggle-actions';

/** The names of a controller's toggles, which are actions without being listed in the module. */
export function toggleActionsOf(controller: Type): readonly string[] {
  return (Reflect.getMetadata(TOGGLE_ACTIONS, controller) as string[] | undefined) ?? [];
}

/** Records the names of some more of a controller's toggles. */
export function addToggleActions(controller: Type, names: readonly string[]): void {
  if (names.length > 0)
    Reflect.defineMetadata(TOGGLE_ACTIONS, [...toggleActionsOf(controller), ...names], controller);
}
