import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import { withBlame } from '../telemetry/blame.js';
import type { Awaitable } from '../values/awaitable.js';
import type { Scope, SerializerContext } from './context.js';

/** Options of `@Policy`. */
export interface PolicyOptions<Entity = ObjectLiteral> {
  /** The rows that this user may see at all, through any DTO or none. */
  scope?: Scope<Entity>;
  /**
   * To-one relations whose policies hold for this row too: it is visible only where they are. Of a list,
   * each that is set has to be visible, and at least one has to be set.
   *
   * @example
   * through: 'ticket'
   */
  through?: (keyof Entity & string) | readonly (keyof Entity & string)[];
  /** The rows that a write may leave behind. The default is `scope`. */
  writeScope?: Scope<Entity>;
  /**
   * Says whether the user may take `context.action` (`create`, `update` or `destroy`) on a row; if
   * not, it is a 403. `row` is the stored row, or on create the new one.
   */
  allow?: (context: SerializerContext, row: Entity) => Awaitable<unknown>;
  /** Relations that `allow` reads. */
  needs?: readonly string[];
  /**
   * The values of each new row, by property. No body can write them, and `undefined` is a 403.
   *
   * @example
   * set: ({ user }) => ({ orgId: user?.orgId })
   */
  set?: (context: SerializerContext) => Awaitable<{ [Key in keyof Entity]?: unknown } | undefined>;
}

/** One `@Policy`, and the class that has it. */
export interface PolicyRecord {
  readonly owner: Type;
  readonly options: PolicyOptions;
}

const POLICIES = 'relational-serializer:policies';

/**
 * Gives an entity, and each entity that extends it, rules that hold wherever the library reaches
 * its rows. They add to those of a DTO, and to those of a base class.
 *
 * @example
 * @Policy({
 *   scope: ({ user }) => ({ orgId: user?.orgId }),
 *   set: ({ user }) => ({ orgId: user?.orgId }),
 * })
 * abstract class OrgEntity {
 *   @Column() orgId!: number;
 * }
 */
export function Policy<Entity = ObjectLiteral>(
  options: PolicyOptions<NoInfer<Entity>>,
): ClassDecorator {
  return (owner) => {
    const named = withBlame(
      options,
      (option) => `the \`${option}\` in the @Policy of ${owner.name}`,
    );
    Reflect.defineMetadata(POLICIES, [...policiesOn(owner), { owner, options: named }], owner);
  };
}

/** The policies of a class, those of its base classes first. */
export function policiesOn(target: unknown): readonly PolicyRecord[] {
  if (typeof target !== 'function') return [];
  const own = (Reflect.getOwnMetadata(POLICIES, target) ?? []) as PolicyRecord[];
  return [...new Set([...policiesOn(Object.getPrototypeOf(target)), ...own])];
}
