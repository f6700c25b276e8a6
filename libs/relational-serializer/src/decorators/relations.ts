import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type {
  HyperlinkedOptions,
  NestedOptions,
  RelationOptions,
  WithActions,
} from './field-options.js';
import { fieldDecorator } from './registry.js';

/**
 * A relation that is read as objects and written as references, or with `owned: true` as the rows
 * themselves. It also nests an embedded object, a JSON column, or a group of columns.
 *
 * @example
 * @Nested(() => UserDto) participants!: UserDto[];
 * @Nested(() => MaterialDto, { owned: true }) materials!: MaterialDto[];
 */
export function Nested<Dto extends object, Target = ObjectLiteral>(
  dto: () => Type<Dto>,
  options?: WithActions<NestedOptions<NoInfer<Dto>, NoInfer<Target>>>,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'Nested', dto }, options);
}

/**
 * A relation that is read and written as one column of its target.
 *
 * @example
 * @SlugRelated<Tag>('name', { create: true }) tags!: string[];
 */
export function SlugRelated<Target = ObjectLiteral>(
  column: NoInfer<keyof Target & string>,
  options?: WithActions<RelationOptions<NoInfer<Target>>>,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'SlugRelated', column }, options);
}

/**
 * A relation that is read and written as its target's primary key.
 *
 * @example
 * @PrimaryKeyRelated({ source: 'pins' }) pinIds!: number[];
 */
export function PrimaryKeyRelated<Target = ObjectLiteral>(
  options?: WithActions<RelationOptions<NoInfer<Target>>>,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'PrimaryKeyRelated' }, options);
}

/**
 * A relation that is read and written as a URL. On a property named `url`, or with `source: '.'`,
 * it is the row's own URL.
 *
 * @example
 * @Hyperlinked('/authors/:authorId', { params: { authorId: 'id' } }) author!: string;
 */
export function Hyperlinked<Target = ObjectLiteral>(
  pattern: string,
  options?: WithActions<HyperlinkedOptions<NoInfer<Target>>>,
): PropertyDecorator {
  return fieldDecorator({ decorator: 'Hyperlinked', pattern }, options);
}
