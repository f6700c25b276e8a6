import { cached, canonicalJson } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';

/** The named schemas of a document. */
export class Components {
  private readonly references = new Map<string, JsonSchema>();
  private readonly recursive = new Map<object, Map<string, JsonSchema>>();

  /** Where the operation that is being described is: its controller, and that with its handler. */
  places: readonly string[] = [];

  constructor(
    private readonly schemas: Record<string, unknown>,
    /** Whether the document is of OpenAPI 3.1 or later. */
    readonly usesJsonSchema: boolean,
  ) {}

  /**
   * Stores a schema under the first of some names that is free, and gives the reference to it.
   * Within a family, such as one DTO's responses, equal schemas are stored once.
   */
  add(family: string, names: readonly string[], schema: JsonSchema): JsonSchema {
    return cached(this.references, family + canonicalJson(schema), () => this.store(names, schema));
  }

  /**
   * The same for a schema that may refer to itself. It gets its name before `build` runs, and is
   * built once for each `owner` and `key`.
   */
  addRecursive(
    owner: object,
    key: string,
    names: readonly string[],
    build: () => JsonSchema,
  ): JsonSchema {
    const known = cached(this.recursive, owner, () => new Map<string, JsonSchema>());
    let reference = known.get(key);
    if (!reference) {
      const schema: JsonSchema = {};
      known.set(key, (reference = this.store(names, schema)));
      Object.assign(schema, build());
    }
    return reference;
  }

  private store(names: readonly string[], schema: JsonSchema): JsonSchema {
    const fits = (name: string): boolean => !(name in this.schemas);
    const safe = [...names, ...this.places.map((place) => `${names.at(-1)}In${place}`)].map(
      (name) => name.replace(/[^\w.-]/g, '_'),
    );
    let name = safe.find(fits);
    for (let serial = 2; name === undefined; serial++) {
      if (fits(`${safe.at(-1)}${serial}`)) name = `${safe.at(-1)}${serial}`;
    }
    this.schemas[name] = schema;
    return { $ref: `#/components/schemas/${name}` };
  }
}

/** `list` as `List`. */
export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}
