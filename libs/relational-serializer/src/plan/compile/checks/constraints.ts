import type { Type } from '@nestjs/common';
import type { SerializerOptions } from '../../../decorators/serializer-options.js';
import { oneOf, SerializerConfigError } from '../../../errors.js';
import type { ConfigErrors } from '../../../values/config-errors.js';
import type { Declaration } from '../declarations.js';
import { checkOptions, TEXT } from '../option-types.js';

/** Reports the mistakes in the `constraints` of a DTO's `@Serializer`. */
export function assertConstraints(
  dto: Type,
  { constraints }: SerializerOptions,
  declarations: readonly Declaration[],
  errors: ConfigErrors,
): void {
  const known = { allowed: ['field', 'message'], types: { field: TEXT, message: TEXT } };
  const properties = declarations.map(({ property }) => property);
  for (const [name, given] of Object.entries(constraints || {})) {
    const culprit = `${dto.name}.constraints.${name}`;
    const { field, message } = checkOptions(given, known, culprit, errors);
    if (!given?.message && !message)
      errors.add(
        new SerializerConfigError(
          culprit,
          'it has no `message`',
          "Write it like { field: 'starts', message: 'is taken' }",
        ),
      );
    if (field !== undefined && !properties.includes(field))
      errors.add(
        new SerializerConfigError(
          culprit,
          `\`field\` names "${field}", which is no field`,
          oneOf(properties),
        ),
      );
  }
}
