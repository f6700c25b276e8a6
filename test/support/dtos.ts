import { Serializer } from 'nestjs-relational-serializer';

/** A DTO that is made at run time, from the decorators of each field. */
export function dtoOf(
  entity: any,
  fields: Record<string, PropertyDecorator | PropertyDecorator[]>,
  options = {},
) {
  class Dto {}
  for (const [name, decorators] of Object.entries(fields))
    for (const decorate of [decorators].flat()) decorate(Dto.prototype, name);
  Serializer(() => entity, options)(Dto);
  return Dto as any;
}

/** The `scope` of a DTO that shows every row, although another DTO of its entity does not. */
export const everyRow = () => ({});
