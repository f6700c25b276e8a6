import type { ObjectLiteral } from 'typeorm';
import type { SerializerContext, When } from './context.js';
import { propertyDecorator } from './registry.js';

/**
 * Shows the field and keeps clients from writing it. On the occasions given, a body that would change it is
 * a 400 with the code `read_only`. With none, its value is always ignored. `reject` chooses otherwise.
 *
 * @example
 * @ReadOnly('update') name!: string;
 */
export function ReadOnly<Entity = ObjectLiteral>(
  ...when: (When<Entity> | { reject: boolean; needs?: readonly string[] })[]
): PropertyDecorator {
  return propertyDecorator((record) => record.readOnly.push(when as When[]));
}

/**
 * Neither shows nor writes the field, on the occasions given or else always. A new value for it is an
 * `unknown_field`. A field that is hidden for `retrieve` is also left out of the response to a write.
 *
 * @example
 * @HiddenFor('list', ({ user }) => !user?.isStaff) budget!: string;
 */
export function HiddenFor<Entity = ObjectLiteral>(...when: When<Entity>[]): PropertyDecorator {
  return propertyDecorator((record) => record.hidden.push(when as When[]));
}

/** Writes the field and never shows it, not even in an error. */
export function WriteOnly(): PropertyDecorator {
  return propertyDecorator((record) => (record.writeOnly = true));
}

/**
 * Has the server set the field: on create, and on any further occasions given. The client never
 * writes it.
 *
 * @example
 * @Nested(() => UserDto) @FromContext(({ user }) => user) owner!: UserDto;
 */
export function FromContext<Entity = ObjectLiteral>(
  value: (context: SerializerContext) => unknown,
  ...when: When<Entity>[]
): PropertyDecorator {
  return propertyDecorator((record) => {
    record.fromContext = { value, when: ['create', ...(when as When[])] };
  });
}
