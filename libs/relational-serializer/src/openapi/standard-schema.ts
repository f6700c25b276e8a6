import type { Field } from '../plan/model/plan.js';
import { isObject } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import { capitalised, type Components } from './components.js';
import { narrowed } from './json-schema.js';
import { asSchemaOf30, mapSchemas } from './versions.js';

type Direction = 'input' | 'output';

/** What a library offers if it follows Standard JSON Schema too. */
interface Converting {
  readonly jsonSchema?: Record<Direction, (options: { target: string }) => JsonSchema>;
}

/** The schema of what a field takes or shows, given that of its column and with what its `schema` says. */
export function withStandardSchema(
  components: Components,
  field: Field,
  direction: Direction,
  ofColumn: JsonSchema,
): JsonSchema {
  const offered = jsonSchemaOf(field, direction, components.usesJsonSchema);
  if (!offered) return ofColumn;
  const own = embedded(components, field, direction, offered);
  if (Object.keys(own).length === 0) return ofColumn;
  if (ofColumn.type === undefined) return own;
  if (own.type === ofColumn.type) return narrowed(ofColumn, own);
  if (own.type === 'number' && ofColumn.type === 'integer')
    return { ...narrowed(ofColumn, own), type: 'integer' };
  // The schema alone decides what is taken, and the column how a stored value is shown.
  return direction === 'input' ? own : ofColumn;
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
      return convert?.[direction]({ target });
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
    const key = pointer.split('/')[2];
    const parts = { ...(definitions as object), ...($defs as object) } as Record<string, unknown>;
    const target = pointer === '#' ? root : pointer.split('/').length === 3 && parts[key];
    if (!isObject(target)) return {};
    const names = [name + (key ? capitalised(key.replace(/^_+/, '')) : '')];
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
