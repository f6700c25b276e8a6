import { oneOf, SerializerConfigError } from '../../errors.js';
import type { ShapeOptions } from '../routes/route-options.js';
import { standard, type Convention, type ConventionName } from './convention.js';
import { jsonServer } from './json-server.js';

const CONVENTIONS: Record<ConventionName, Convention> = { standard, 'json-server': jsonServer };

/** The convention of a name. The check at boot refuses a name that has none. */
export function conventionNamed(name: ConventionName = 'standard'): Convention {
  return Object.hasOwn(CONVENTIONS, name) ? CONVENTIONS[name] : standard;
}

/** Refuses a name that is no convention's, and shapes that the convention would override. */
export function assertConvention(
  name: ConventionName | undefined,
  shapes: readonly ShapeOptions[],
  culprit: string,
): void {
  if (name !== undefined && !Object.hasOwn(CONVENTIONS, name))
    throw new SerializerConfigError(
      culprit,
      `"${name}" is not a convention`,
      oneOf(Object.keys(CONVENTIONS)),
    );
  const isOverridden = ({ envelope, paging }: ShapeOptions): boolean =>
    envelope !== undefined ||
    paging?.params !== undefined ||
    (paging?.style ?? 'offset') !== 'offset';
  if (!conventionNamed(name).shapes || !shapes.some(isOverridden)) return;
  throw new SerializerConfigError(
    culprit,
    `the convention "${name}" fixes the envelope, and the style and parameters of paging`,
    "Remove those options, or give this route `convention: 'standard'`",
  );
}
