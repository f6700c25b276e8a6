import { SerializerConfigError } from '../../errors.js';

/**
 * How a property is spelt for clients.
 *
 * @example
 * const kebab: FieldNaming = (name) => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
 */
export type FieldNaming = 'snake_case' | ((property: string) => string);

/** Gives the name that clients know a property by. `culprit` is for the error if there is none. */
export type Namer = (property: string, culprit: string) => string;

/** The namer of an app that has no `naming`. */
export const AS_DECLARED: Namer = (property) => property;

/** The namer that the module's `naming` stands for. */
export function namerOf(naming: FieldNaming | undefined): Namer {
  if (!naming) return AS_DECLARED;
  if (naming === 'snake_case') return snakeCase;
  const spell: Namer = (property, culprit) => {
    const name: unknown = naming(property);
    // Dots and commas separate the names in a query string, and brackets those in a form.
    if (typeof name === 'string' && /^[^.,[\]]+$/.test(name) && name !== '__proto__') return name;
    throw new SerializerConfigError(
      culprit,
      `the module's \`naming\` turns it into ${JSON.stringify(name)}`,
      'Return a name that has no dot, comma or bracket',
    );
  };
  // A call's `set` may name a property of an embedded object.
  return (path, culprit) =>
    path
      .split('.')
      .map((property) => spell(property, culprit))
      .join('.');
}

/** `coverURLPath` as `cover_url_path`, and `line2Text` as `line2_text`. */
function snakeCase(property: string): string {
  return property
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1_$2')
    .replace(/([\p{Ll}\d])(\p{Lu})/gu, '$1_$2')
    .toLowerCase();
}
