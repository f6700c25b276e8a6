import type { SerializerContext } from '../decorators/context.js';
import { hasPredicates, isLockedOn } from '../plan/access/field-access.js';
import { columnsSetByPolicy } from '../plan/access/policy.js';
import { serverTwinOf } from '../plan/access/shared-columns.js';
import { rowActions } from '../plan/model/actions.js';
import { filledByParent, ownedKey } from '../plan/model/owned-key.js';
import {
  type BoundDto,
  type Field,
  mayBeWritten,
  type Plan,
  type ReferenceLink,
  type RelationContent,
  writtenValue,
} from '../plan/model/plan.js';
import { unfoldsTooFar } from '../plan/view/unfolding.js';
import { isTooDeep } from '../plan/view/view.js';
import { BodyPath } from '../values/issues.js';
import { writePath } from '../values/objects.js';
import type { JsonSchema } from '../values/value-type.js';
import { isSetByServer } from '../write/input/writable-fields.js';
import { Draft } from '../write/model/draft.js';
import { annotated } from './annotations.js';
import { capitalised, type Components } from './components.js';
import { nullable, objectOf, withRules } from './json-schema.js';
import { withStandardSchema } from './standard-schema.js';
import { type KindProperty, variantsSchema, withKind } from './variants.js';

/** Which request a schema is for. */
export interface RequestShape {
  readonly action: string;
  readonly isNew: boolean;
  readonly partial: boolean;
  /** Whether it is a multipart form, the only kind that can carry files. */
  readonly withFiles: boolean;
  /** What the URL, or a parent row, fills in. */
  readonly setByServer: readonly object[];
  readonly parentFields: readonly Field[];
  /** The fields that say which stored row an owned item is. */
  readonly key?: readonly Field[];
  /** Whether one schema stands for all levels of a cycle. It is decided at the top. */
  readonly isFolded?: boolean;
}

/** The schema of the body that a DTO takes. */
export function requestSchema(
  components: Components,
  boundDto: BoundDto,
  shape: RequestShape,
  kind?: KindProperty,
): JsonSchema {
  const { action, isNew, partial, withFiles, setByServer, parentFields, key = [] } = shape;
  if (shape.isFolded === undefined) {
    const isFolded = unfoldsTooFar(boundDto, action);
    return requestSchema(components, boundDto, { ...shape, isFolded }, kind);
  }
  const plan = boundDto.plan(rowActions(action, isNew));
  if (plan.variants && !kind) {
    return variantsSchema(plan, isNew, (variant, ofKind) => {
      const own = variant
        .plan(plan.actions)
        .fields.filter(({ name }) => key.some((field) => field.name === name));
      return requestSchema(components, variant, { ...shape, key: own }, ofKind);
    });
  }
  const verb = isNew ? 'Create' : partial ? 'Patch' : 'Update';
  const isTop = parentFields.length === 0;
  const prefix = isTop && plan.actions.length > 1 ? capitalised(action) : verb;
  const { name } = boundDto.dto;
  // The input of an action is named for that already.
  const isNamed = name.startsWith(prefix) || (isTop && !plan.table && plan.actions.length > 1);
  const family = (isNamed ? '' : prefix) + name + (isTop ? '' : 'Item');
  const names = withFiles ? [...(isTop ? [] : [family]), `${family}Form`] : [family];
  const build = (): JsonSchema =>
    withKind(fieldsSchema(components, boundDto, plan, shape), kind, isNew);
  if (!shape.isFolded || isTop) return components.add(family, names, build());
  const traits = plan.fields.map((field) => [
    key.includes(field),
    isSetByServer(field, setByServer),
  ]);
  return components.addRecursive(
    plan,
    [verb, partial, withFiles, kind?.values, traits].join(),
    names,
    build,
  );
}

function fieldsSchema(
  components: Components,
  boundDto: BoundDto,
  plan: Plan,
  shape: RequestShape,
): JsonSchema {
  const { isNew, partial, withFiles, setByServer, parentFields, key = [], isFolded } = shape;
  const setByPolicy = plan.table ? columnsSetByPolicy(plan.table) : [];
  const fields = plan.fields.filter(
    (field) =>
      key.includes(field) ||
      (mayBeWritten(field) &&
        !serverTwinOf(boundDto, plan, field) &&
        !isSetByServer(field, setByServer) &&
        !isSetByServer(field, setByPolicy) &&
        (isFolded || !isTooDeep(field, parentFields)) &&
        (withFiles || !writtenValue(field)?.upload)),
  );
  const properties = fields.map((field) => {
    const schema = withRules(
      withStandardSchema(components, field, 'input', fieldSchema(components, plan, field, shape)),
      field.checks?.rules ?? [],
    );
    const allowsNull =
      field.nullable && !field.schema?.judgesNull && !refusesNull(field) && !key.includes(field);
    return [field.name, annotated(allowsNull ? nullable(schema) : schema, plan, field)] as const;
  });
  const isRequired = (field: Field): boolean =>
    (isNew || !partial) &&
    (field.required || (field.checksAbsence && refusesNull(field))) &&
    (!hasPredicates(field) || (isNew && isOpenOnNewRows(plan, field))) &&
    !(isFolded && field.depth);
  const required = fields
    .filter((field) => key.includes(field) || isRequired(field))
    .map(({ name }) => name);
  return objectOf(Object.fromEntries(properties), required);
}

/** Stands for what only a request can tell. A predicate that looks into it throws. */
const UNKNOWABLE = new Proxy(
  {},
  {
    get() {
      throw new Error('This depends on the request');
    },
  },
);

/** Whether a field's predicates let every user write it on a new row, as those of a later freeze do. */
export function isOpenOnNewRows({ table, fields }: Plan, field: Field): boolean {
  if (!table) return false;
  return [undefined, UNKNOWABLE].every((user) => {
    const context = {
      action: 'create',
      user,
      params: UNKNOWABLE,
      request: UNKNOWABLE,
    } as SerializerContext;
    try {
      const { entity } = new Draft(table, new BodyPath());
      for (const { content, default: fallback } of fields)
        if (fallback && content.kind === 'value')
          writePath(entity, content.path, fallback(context));
      return !isLockedOn(field, context, entity);
    } catch {
      return false;
    }
  });
}

/** Whether a field's class-validator rules refuse null and absence outright. */
function refusesNull({ checks }: Field): boolean {
  return (
    !!checks && !checks.optional && checks.conditions.length === 0 && checks.presence.length > 0
  );
}

function fieldSchema(
  components: Components,
  plan: Plan,
  field: Field,
  shape: RequestShape,
): JsonSchema {
  if (field.reference) {
    const { link, many } = field.reference.content as RelationContent;
    const item = referenceSchema(link as ReferenceLink);
    return many ? { type: 'array', items: item } : item;
  }
  const value = writtenValue(field);
  if (value) return value.upload ? { type: 'string', format: 'binary' } : value.type.schema;
  const { content } = field;
  const inner = { ...shape, key: [], parentFields: [...shape.parentFields, field] };
  if (content.kind === 'group') return requestSchema(components, content.boundDto, inner);
  if (content.kind === 'document') {
    const item = requestSchema(components, content.boundDto, {
      ...inner,
      isNew: content.many || shape.isNew,
    });
    return content.many ? { type: 'array', items: item } : item;
  }
  const relation = content as RelationContent;
  const { item, key } = itemSchema(components, field, relation, inner);
  if (!relation.many) return item;
  const list = withRules({ type: 'array', items: item }, field.checks?.rules ?? []);

  const changes = objectOf(
    { add: { type: 'array', items: item }, remove: { type: 'array', items: key } },
    [],
  );
  return { anyOf: [list, changes] };
}

function itemSchema(
  components: Components,
  field: Field,
  { link, relationQuery, many }: RelationContent,
  shape: RequestShape,
): { item: JsonSchema; key: JsonSchema } {
  if (link?.kind !== 'owned') {
    const item = referenceSchema(link as ReferenceLink);
    return { item, key: item };
  }
  if (!link.boundDto) return { item: link.slug!.type.schema, key: link.slug!.type.schema };
  const setByServer = filledByParent(relationQuery, link);
  const created = requestSchema(components, link.boundDto, { ...shape, setByServer, isNew: true });
  // A new row has nothing to remove, so anything is passed over there.
  if (shape.isNew) return { item: created, key: {} };
  const plan = link.boundDto.plan(rowActions(shape.action, false));
  const key = many ? (ownedKey(field, relationQuery, link, plan)?.fields ?? []) : [];
  const updated = requestSchema(components, link.boundDto, { ...shape, setByServer, key });
  const keys = key.map((one) => [one.name, fieldSchema(components, plan, one, shape)] as const);
  // Some writes pass over an item of `remove` that has no key, so none is required.
  const held = key.length > 0 ? objectOf(Object.fromEntries(keys), []) : updated;
  return {
    item: { anyOf: [created, updated] },
    key: key.length === 1 ? { anyOf: [keys[0][1], held] } : held,
  };
}

function referenceSchema({ lookup, url, resolve }: ReferenceLink): JsonSchema {
  if (resolve) return {};
  if (url) return { type: 'string', format: 'uri-reference' };
  if (lookup.length === 1) return lookup[0].value.type.schema;
  const parts = lookup.map(({ names, value }) => [names[0], value.type.schema] as const);
  return objectOf(
    Object.fromEntries(parts),
    parts.map(([name]) => name),
  );
}
