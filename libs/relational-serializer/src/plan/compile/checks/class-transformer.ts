import { SerializerConfigError } from '../../../errors.js';
import { transformer } from '../../../internals/class-transformer.js';
import type { Declaration } from '../declarations.js';

/**
 * Refuses a `@Transform` with no direction on a field that is shown. class-transformer would run it
 * on output too, so it may be a mask, and the library runs it on input only.
 */
export function assertTransformsHaveDirection({ transforms, culprit }: Declaration): void {
  if (transforms.every(({ options }) => options.toClassOnly || options.toPlainOnly)) return;
  throw new SerializerConfigError(
    culprit,
    'it is shown, and its @Transform does not say whether it is for input or for output',
    'Give the @Transform `{ toClassOnly: true }` for input, `{ toPlainOnly: true }` for output, or both',
  );
}

/** Refuses a `@Type` that chooses a class for each value, since a field is planned with one class. */
export function assertTypeIsFixed({ dto, property, culprit, reflected }: Declaration): void {
  const type = transformer.findTypeMetadata(dto, property);
  if (!type) return;
  if (type.options?.discriminator || type.typeFunction?.length > 0) {
    throw new SerializerConfigError(
      culprit,
      'its @Type chooses a class for each value, and the rules of those classes would not run',
      'Use `variants` for the rows of child entities, or a `codec` for JSON',
    );
  }
  if (reflected === Map) {
    throw new SerializerConfigError(
      culprit,
      'it is a Map, and its @Type would be taken for the whole and not for each value',
      'Give the field a `codec`',
    );
  }
}
