import type { Type } from '@nestjs/common';
import type { EntitySchema, ObjectLiteral } from 'typeorm';
import { recordSerializer, type SerializerRecord } from './registry.js';
import type { SerializerOptions } from './serializer-options.js';

/**
 * Binds a DTO to an entity.
 *
 * @example
 * @Serializer(() => Note, { scope: ({ user }) => ({ ownerId: user?.id }) })
 * class NoteDto {}
 */
export function Serializer<Entity extends ObjectLiteral>(
  entity: () => Type<Entity> | EntitySchema<Entity>,
  options?: SerializerOptions<NoInfer<Entity>>,
): ClassDecorator;
/** Marks a DTO that validates and renders plain data. */
export function Serializer<Values = ObjectLiteral>(
  options?: Pick<SerializerOptions<Values>, 'validate'>,
): ClassDecorator;
export function Serializer(entityOrOptions?: object, options?: object): ClassDecorator {
  const record =
    typeof entityOrOptions === 'function'
      ? { ...options, entity: entityOrOptions }
      : entityOrOptions;
  return (dto) => recordSerializer(dto as unknown as Type, (record ?? {}) as SerializerRecord);
}
