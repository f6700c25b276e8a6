import { hasScopeOrFilter } from '../load/scope-to-sql.js';
import { mayBeShown } from '../plan/access/field-access.js';
import { isAlwaysShown, type BoundDto, type Content, type Field } from '../plan/model/plan.js';
import { isTooDeep } from '../plan/view/view.js';
import type { JsonSchema } from '../values/value-type.js';
import { annotated } from './annotations.js';
import { capitalised, type Components } from './components.js';
import { nullable, objectOf } from './json-schema.js';
import { variantsSchema, withKind, type KindProperty } from './variants.js';

/** The schema of what a DTO shows under an action. A field that only some see is optional. */
export function responseSchema(
  components: Components,
  boundDto: BoundDto,
  action: string,
  parentFields: readonly Field[] = [],
  kind?: KindProperty,
): JsonSchema {
  const plan = boundDto.plan([action]);
  if (plan.variants && !kind)
    return variantsSchema(plan, true, (variant, ofKind) =>
      responseSchema(components, variant, action, parentFields, ofKind),
    );
  const shown = plan.fields.filter((field) => mayBeShown(field) && !isTooDeep(field, parentFields));
  const properties = shown.map((field) => {
    const nested = (inner: BoundDto): JsonSchema =>
      responseSchema(components, inner, action, [...parentFields, field]);
    const schema = field.transformOutput ? {} : schemaOf(field.content, nested);
    return [
      field.name,
      annotated(mayBeNull(field) ? nullable(schema) : schema, plan, field),
    ] as const;
  });
  const required = shown.filter(isAlwaysShown).map(({ name }) => name);
  const { name } = boundDto.dto;
  // The plain name is kept for the whole DTO, rather than a part or a deeper level of it.
  const isPart =
    plan.fields.length <
      plan.declared.size - Number(Boolean(kind && plan.table!.discriminator!.virtual)) ||
    parentFields.some(({ culprit }) => culprit.startsWith(`${name}.`));
  const names = isPart
    ? [`${name}As${capitalised(parentFields.at(-1)?.name ?? '')}`]
    : [name, name + capitalised(action)];
  return components.add(
    name,
    names,
    withKind(objectOf(Object.fromEntries(properties), required), kind, true),
  );
}

function schemaOf(content: Content, nested: (boundDto: BoundDto) => JsonSchema): JsonSchema {
  switch (content.kind) {
    case 'url':
      return { type: 'string', format: 'uri-reference' };
    case 'group':
      return nested(content.boundDto);
    case 'document':
      return content.many
        ? { type: 'array', items: nested(content.boundDto) }
        : nested(content.boundDto);
    case 'relation': {
      const item = schemaOf(content.item, nested);
      const isOptional = content.item.kind === 'value' && content.item.column?.metadata.isNullable;
      return content.many ? { type: 'array', items: isOptional ? nullable(item) : item } : item;
    }
    default:
      return content.type.schema;
  }
}

function mayBeNull({ content, nullable: declared }: Field): boolean {
  if (content.kind === 'value' && content.storage === 'column')
    return content.column!.metadata.isNullable;
  if (content.kind !== 'relation') return declared;
  const { many, relationQuery, item } = content;
  // A target that is out of scope or soft-deleted reads as null, whatever the column says.
  const mayVanish =
    hasScopeOrFilter(relationQuery) ||
    relationQuery.joins.some(
      ({ owning, fromColumns, to }) =>
        !owning || to.deleteDate || fromColumns.some(({ metadata }) => metadata.isNullable),
    );
  return (
    !many &&
    (mayVanish ||
      (item.kind === 'value' && (item.storage !== 'column' || item.column!.metadata.isNullable)))
  );
}
