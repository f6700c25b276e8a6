import type { Type } from '@nestjs/common';
import type { EntitySchema } from 'typeorm';
import { SerializerConfigError } from '../errors.js';
import { Field } from './fields.js';

/** The names of an entity's properties, without its methods and lazy relations. */
type ColumnName<Entity> = {
  [Key in keyof Entity & string]: unknown extends Entity[Key]
    ? Key
    : NonNullable<Entity[Key]> extends ((...args: never[]) => unknown) | Promise<unknown>
      ? never
      : Key;
}[keyof Entity & string];

const COLUMNS_OF = 'relational-serializer:columns-of';

/**
 * Makes a base class with a `@Field()` for each of an entity's columns that is named. A subclass may
 * declare one again, or add a rule to it.
 *
 * @example
 * @Serializer(() => Book)
 * class BookDto extends Columns(() => Book, ['id', 'title', 'price']) {
 *   @ReadOnly('update') declare title: string;
 * }
 */
export function Columns<Entity extends object, const Name extends ColumnName<Entity>>(
  entity: () => (abstract new (...args: never[]) => Entity) | EntitySchema<Entity>,
  names: readonly Name[],
): Type<Pick<Entity, Name>> {
  const given: unknown = names;
  const isList = Array.isArray(given) && given.every((name) => typeof name === 'string');
  if (typeof entity !== 'function' || /^class\b/.test(String(entity)) || !isList) {
    throw new SerializerConfigError(
      'Columns',
      'it takes a function that gives the entity, and a list of names',
      "Write it like Columns(() => Book, ['id', 'title'])",
    );
  }
  class EntityColumns {}
  for (const name of new Set(names)) Field()(EntityColumns.prototype, name);
  Reflect.defineMetadata(COLUMNS_OF, entity, EntityColumns);
  return EntityColumns as Type<Pick<Entity, Name>>;
}

/** The entity of a class that `Columns` made. It is asked for late, since imports may be circular. */
export function columnsEntityOf(owner: Type): (() => unknown) | undefined {
  return Reflect.getOwnMetadata(COLUMNS_OF, owner) as (() => unknown) | undefined;
}
