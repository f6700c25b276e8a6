import type { Type } from '@nestjs/common';
import { EntitySchema, getMetadataArgsStorage } from 'typeorm';
import { SerializerConfigError } from '../../errors.js';
import { entityOf } from '../../plan/compile/inheritance.js';
import { listOf } from '../../values/objects.js';
import type { ResourceOptions } from './resource-options.js';

/** How a URL names a row. */
export interface UrlKeyShape {
  /** The properties of the key. With none, it is the primary key, of one column. */
  readonly lookup?: readonly string[];
  /** The route parameter of each. */
  readonly params: readonly string[];
}

/** The key of a resource's rows. Routes are fixed before any data source is ready, so it reads the decorators. */
export function urlKeyOf(dto: Type, { lookup, param, parent }: ResourceOptions): UrlKeyShape {
  const primary = lookup === undefined ? primaryPropertiesOf(dto) : [];
  // The part of a key that the parent's own parameter gives is not asked for twice.
  const own =
    primary.length > 1 ? primary.filter((property) => property !== parent?.param) : undefined;
  const properties = lookup === undefined ? own : listOf(lookup);
  const isComposite = properties !== undefined && properties.length !== 1;
  if (isComposite && (param !== undefined || properties.length === 0)) {
    throw new SerializerConfigError(
      `ResourceController(${dto.name})`,
      '`lookup` has to name a column, and `param` is for a key of one column',
      'Remove `param`, as each parameter is named after its column',
    );
  }
  return {
    lookup: properties,
    params: isComposite ? properties : [param ?? properties?.[0] ?? 'id'],
  };
}

function primaryPropertiesOf(dto: Type): string[] {
  const entity: unknown = typeof dto === 'function' && entityOf(dto);
  const properties =
    entity instanceof EntitySchema
      ? Object.entries(entity.options.columns).flatMap(([name, column]) =>
          column?.primary ? name : [],
        )
      : getMetadataArgsStorage()
          .columns.filter(({ target, options }) => options.primary && isClassOrBase(target, entity))
          .map(({ propertyName }) => propertyName);
  return [...new Set(properties)];
}

function isClassOrBase(target: unknown, entity: unknown): boolean {
  return (
    typeof entity === 'function' &&
    typeof target === 'function' &&
    (entity === target || entity.prototype instanceof target)
  );
}
