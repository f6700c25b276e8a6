import { sameValue } from '../values/objects.js';
import type { JsonSchema } from './json-schema.js';

/** The named schemas of a document. */
export class Components {
  constructor(private readonly schemas: Record<string, unknown>) {}

  /**
   * Stores a schema and gives the reference to it. It takes the first name that is free or
   * already means the same, so actions that agree share one schema.
   */
  add(names: readonly string[], schema: JsonSchema): JsonSchema {
    const fits = (name: string): boolean =>
      !(name in this.schemas) || sameValue(this.schemas[name], schema);
    const safe = names.map((name) => name.replace(/[^\w.-]/g, '_'));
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
