import { mayBeShown } from '../plan/access/field-access.js';
import {
  type BoundDto,
  type Content,
  type Field,
  isAlwaysShown,
  type Plan,
} from '../plan/model/plan.js';
import { unfoldsTooFar } from '../plan/view/unfolding.js';
import { isTooDeep } from '../plan/view/view.js';
import { hasScopeOrFilter } from '../read/scope-to-sql.js';
import type { JsonSchema } from '../values/value-type.js';
import { annotated } from './annotations.js';
import { capitalised, type Components } from './components.js';
import { nullable, objectOf } from './json-schema.js';
import { withStandardSchema } from './standard-schema.js';
import { type KindProperty, variantsSchema, withKind } from './variants.js';

/** Where in a response a DTO is. */
interface Place {
  readonly action: string;
  readonly parentFields: readonly Field[];
  /** Whether one schema stands for all levels of a cycle, so that a field with a `depth` is optional. */
  readonly isFolded: boolean;
}

/** The schema of what a DTO shows under an action. A field that only some see is optional. */
export function responseSchema(
  components: Components,
  boundDto: BoundDto,
  action: string,
): JsonSchema {
  const isFolded = unfoldsTooFar(boundDto, action);
  return schemaAt(components, boundDto, { action, parentFields: [], isFolded });
}

function schemaAt(
  components: Components,
  boundDto: BoundDto,
  place: Place,
  kind?: KindProperty,
): JsonSchema {
  const { action, parentFields, isFolded } = place;
  const plan = boundDto.plan([action]);
  if (plan.variants && !kind)
    return variantsSchema(plan, true, (variant, ofKind) =>
      schemaAt(components, variant, place, ofKind),
    );
  const { name } = boundDto.dto;
  // The plain name is kept for the whole DTO, rather than a part or a deeper level of it.
  const isPart =
    plan.fields.length <
      plan.declared.size - Number(Boolean(kind && plan.table!.discriminator!.virtual)) ||
    (!isFolded && parentFields.some(({ culprit }) => culprit.startsWith(`${name}.`)));
  const names = isPart
    ? [`${name}As${capitalised(parentFields.at(-1)?.declaredName ?? '')}`]
    : [name, name + capitalised(action)];
  const build = (): JsonSchema => withKind(fieldsSchema(components, plan, place), kind, true);
  return isFolded
    ? components.addRecursive(plan, `response ${kind?.values}`, names, build)
    : components.add(name, names, build());
}

function fieldsSchema(components: Components, plan: Plan, place: Place): JsonSchema {
  const { parentFields, isFolded } = place;
  const shown = plan.fields.filter(
    (field) => mayBeShown(field) && (isFolded || !isTooDeep(field, parentFields)),
  );
  const properties = shown.map((field) => {
    const nested = (inner: BoundDto): JsonSchema =>
      schemaAt(components, inner, { ...place, parentFields: [...parentFields, field] });
    const schema = field.transformOutput
      ? {}
      : withStandardSchema(components, field, 'output', schemaOf(field.content, nested));
    return [
      field.name,
      annotated(mayBeNull(field) ? nullable(schema) : schema, plan, field),
    ] as const;
  });
  const required = shown
    .filter((field) => isAlwaysShown(field) && !(isFolded && field.depth))
    .map(({ name }) => name);
  return objectOf(Object.fromEntries(properties), required);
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

function mayBeNull(field: Field): boolean {
  const { content, nullable: declared, reference } = field;
  if (reference && content.kind === 'document' && !content.many) return true;
  // A key that plain data lacks is shown as null.
  if (!field.table && !field.required && !field.default && !field.neverWritable) return true;
  if (content.kind === 'value' && content.storage === 'column')
    return content.column!.metadata.isNullable;
  if (content.kind !== 'relation') return declared;
  const { many, relationQuery, item } = content;
  // A target that is out of scope or soft-deleted reads as null, whatever the column says.
  const mayVanish =
    hasScopeOrFilter(relationQuery) ||
    relationQuery.joins.some(
      ({ owning, fromColumns, to, withDeleted }) =>
        !owning ||
        (to.deleteDate && !withDeleted) ||
        fromColumns.some(({ metadata }) => metadata.isNullable),
    );
  return (
    !many &&
    (mayVanish ||
      (item.kind === 'value' && (item.storage !== 'column' || item.column!.metadata.isNullable)))
  );
}
