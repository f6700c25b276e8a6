import { unescape } from 'node:querystring';
import type { Field } from '../plan/model/plan.js';
import { type AnyObject, isObject, own } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import { capitalised, type Components } from './components.js';
import { narrowed } from './json-schema.js';
import { asSchemaOf30, mapSchemas } from './versions.js';

type Direction = 'input' | 'output';

/** What a library offers if it follows Standard JSON Schema too. */
interface Converting {
  readonly jsonSchema?: Record<
    Direction,
    (options: { target: string; libraryOptions: object }) => JsonSchema
  >;
}

/** How Zod, Valibot and ArkType are told to describe the rest of a schema that has a transform or a date. */
const LENIENT = {
  unrepresentable: 'any',
  errorMode: 'ignore',
  fallback: ({ base }: { base: unknown }): unknown => base,
};

/** The schema of what a field takes or shows, given that of its column and with what its `schema` says. */
export function withStandardSchema(
  components: Components,
  field: Field,
  direction: Direction,
  ofColumn: JsonSchema,
): JsonSchema {
  const offered = jsonSchemaOf(field, direction, components.usesJsonSchema);
  if (!offered) return ofColumn;
  const said = embedded(components, field, direction, offered);
  if (Object.keys(said).length === 0) return ofColumn;
  if (ofColumn.type === undefined) return said;
  if (said.type === ofColumn.type) return narrowed(ofColumn, said);
  if (said.type === 'number' && ofColumn.type === 'integer')
    return { ...narrowed(ofColumn, said), type: 'integer' };
  // The schema alone decides what is taken, and the column how a stored value is shown.
  return direction === 'input' ? said : ofColumn;
}

function jsonSchemaOf(
  { schema }: Field,
  direction: Direction,
  usesJsonSchema: boolean,
): JsonSchema | undefined {
  const convert = (schema?.standard as Converting | undefined)?.jsonSchema;
  const targets = ['draft-2020-12', 'draft-07'];
  for (const target of usesJsonSchema ? [...targets, 'openapi-3.0'] : ['openapi-3.0', ...targets]) {
    try {
      return convert?.[direction]({ target, libraryOptions: LENIENT });
    } catch {
      // A library throws for a target that it lacks, and for what JSON Schema cannot say, such as a transform.
    }
  }
  return undefined;
}

/** A JSON Schema as a part of the document. Whatever it refers to becomes a component. */
function embedded(
  components: Components,
  field: Field,
  direction: Direction,
  whole: JsonSchema,
): JsonSchema {
  const { $schema: _dialect, $id: _id, $defs, definitions, ...root } = whole;
  const name =
    field.culprit.split('.').map(capitalised).join('') + (direction === 'input' ? 'Input' : '');
  const referTo = (pointer: string): JsonSchema => {
    const parts = { ...(definitions as object), ...($defs as object) } as AnyObject;
    const spelt = pointer.split('/').slice(2).join('/');
    // Not every library escapes the names in its pointers.
    const key = Object.hasOwn(parts, spelt)
      ? spelt
      : unescape(spelt).replaceAll('~1', '/').replaceAll('~0', '~');
    const target = pointer === '#' ? root : own(parts, key);
    if (!isObject(target)) return {};
    const names = [
      name +
        key
          .split(/[^a-z\d]+/i)
          .map(capitalised)
          .join(''),
    ];
    return components.addRecursive(field.schema!.standard, `${direction} ${pointer}`, names, () =>
      convert(target),
    );
  };
  const convert = (schema: JsonSchema): JsonSchema =>
    mapSchemas(schema, ({ $ref, ...rest }) => {
      const one = typeof $ref === 'string' ? { ...rest, ...referTo($ref) } : rest;
      return components.usesJsonSchema ? one : asSchemaOf30(one);
    });
  return convert(root);
}
