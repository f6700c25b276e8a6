import type { CanOptions } from './field-options.js';
import { fieldDecorator } from './registry.js';

/** What `@Can` shows: for each action, whether this user may take it on this row. */
export interface Abilities {
  /** Whether the row's rules let the user update it. */
  update?: boolean;
  /** Whether they let the user delete it. */
  destroy?: boolean;
  /** With `fields: true`, the fields that the user may write. */
  fields?: string[];
  /** Whether the user may take a declared action now. */
  [action: string]: boolean | string[] | undefined;
}

/**
 * Shows what this user may do with the row, by the rules that the request itself would meet.
 *
 * @example
 * @Can({ fields: true }) can!: Abilities;
 */
export function Can(options?: CanOptions): PropertyDecorator {
  return fieldDecorator({ decorator: 'Can' }, options);
}
