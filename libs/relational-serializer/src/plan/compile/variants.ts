import type { Type } from '@nestjs/common';
import { ownSerializerOf } from '../../decorators/registry.js';
import { SerializerConfigError } from '../../errors.js';
import type { Namer } from '../model/naming.js';
import { kindFieldOf, type BoundDto, type Plan, type Variants } from '../model/plan.js';
import { ancestorsOf, entityOf } from './inheritance.js';

/** Binds the DTOs that `variants` lists to the base DTO's table. */
export function planVariants(
  { dto, table, hooks, fields }: Plan,
  bind: (variant: Type) => BoundDto,
  namer: Namer,
): Variants | undefined {
  if (!hooks.variants) return undefined;
  const refuse = (cause: string, remedy: string): never => {
    throw new SerializerConfigError(dto.name, cause, remedy);
  };
  const listed = hooks.variants();
  if (!Array.isArray(listed as unknown))
    refuse('its `variants` gives no list', 'Write it like () => [CatDto, DogDto]');
  if (listed.includes(undefined as never))
    refuse('one of its `variants` is undefined', 'Check the import, which may be circular');
  // A variant inherits the option, and of the list only its own subclasses concern it.
  const isVariant = listed.some((variant) => dto === variant || dto.prototype instanceof variant);
  const variants = isVariant ? listed.filter(({ prototype }) => prototype instanceof dto) : listed;
  if (variants.length === 0) return undefined;
  const { discriminator, metadata, label } = table!;
  if (!discriminator)
    refuse(`it has \`variants\`, but ${label} has no @TableInheritance`, 'Remove the option');

  const byEntity = new Map<unknown, Type>();
  for (const variant of variants) {
    const child = metadata.childEntityMetadatas.find(({ target }) => target === entityOf(variant));
    if (!child || !(variant.prototype instanceof dto)) {
      refuse(
        `its variant ${variant.name} is not a subclass of it for a child entity of ${label}`,
        `Declare it as @Serializer(() => Child) class ${variant.name} extends ${dto.name}`,
      );
    }
    if (scopesOf(variant).some((scope) => !scopesOf(dto).includes(scope)))
      refuse(
        `its variant ${variant.name} has a \`scope\` of its own`,
        `Put the condition in the scope of ${dto.name}`,
      );
    const clash = child!.columns.find(
      ({ propertyPath, databaseName, isVirtual }) =>
        !isVirtual && table!.column(propertyPath)?.metadata.databaseName !== databaseName,
    );
    if (clash)
      refuse(
        `two kinds keep "${clash.propertyPath}" in different columns`,
        'Give the properties different names',
      );
    byEntity.set(child!.target, variant);
  }
  const byKind = new Map<string, BoundDto>();
  for (const child of metadata.childEntityMetadatas) {
    // A kind with no DTO of its own takes that of its nearest ancestor.
    let target: unknown = child.target;
    while (target && !byEntity.has(target)) target = Object.getPrototypeOf(target);
    if (target) byKind.set(String(child.discriminatorValue), bind(byEntity.get(target)!));
  }
  const key = kindFieldOf({ table, fields })?.name ?? namer(discriminator!.property, dto.name);
  return { key, byKind };
}

function scopesOf(dto: Type): unknown[] {
  return ancestorsOf(dto).flatMap(({ owner }) => ownSerializerOf(owner)?.scope || []);
}
