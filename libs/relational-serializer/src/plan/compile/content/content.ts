import type { Type } from '@nestjs/common';
import type { Column } from '../../../db/schema/column.js';
import { type ResolvedPath, resolvePropertyPath } from '../../../db/schema/property-path.js';
import { type Table, UnjoinedRelation } from '../../../db/schema/table.js';
import type { UploadOptions } from '../../../decorators/field-options.js';
import { oneOf } from '../../../errors.js';
import { blaming } from '../../../telemetry/blame.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { JsonSchema } from '../../../values/value-type.js';
import type {
  AbilitiesContent,
  BoundDto,
  ComputedContent,
  RelationContent,
  ValueContent,
} from '../../model/plan.js';
import {
  configError,
  declaredEntityOf,
  type FieldBeingPlanned,
  type PlannedContent,
  refuseOptions,
} from '../field-being-planned.js';
import { serializerOf } from '../inheritance.js';
import { planAggregate } from './aggregate.js';
import { declaredType } from './field-type.js';
import { planPlainKeys, planPlainRows } from './plain-reference.js';
import { planRelatedValue, planRelation } from './relation.js';
import { planUrl } from './url.js';
import { memberOf, planProperty, planValue } from './value.js';

const DERIVED = 'it is derived';
const FOR_RELATIONS = [
  ...['filter', 'serializer', 'withDeleted', 'orderBy', 'limit', 'single'],
  ...['scope', 'create', 'reassign', 'resolve', 'lookup', 'pkOnly'],
] as (keyof FieldBeingPlanned['options'])[];

/** Works out what a field holds, from its decorator and from where its source leads. */
export function planContent(planning: FieldBeingPlanned): PlannedContent {
  try {
    return planByDecorator(planning);
  } catch (error) {
    if (!(error instanceof UnjoinedRelation)) throw error;
    throw new UnjoinedRelation(error.table, error.relation, planning.declaration.culprit);
  }
}

function planByDecorator(planning: FieldBeingPlanned): PlannedContent {
  const { marker } = planning.declaration;
  switch (marker.decorator) {
    case 'Field':
      return planField(planning);
    case 'Upload':
      return planUpload(planning);
    case 'Nested':
      return planNested(planning, marker.dto());
    case 'Computed': {
      const place = `the @Computed of ${planning.declaration.culprit}`;
      const compute = blaming(marker.compute as ComputedContent['compute'], place);
      const type = declaredType(planning) ?? ANY_JSON;
      const content = { kind: 'computed', compute, batch: !!planning.options.batch, type } as const;
      return { content, neverWritable: DERIVED };
    }
    case 'Can':
      return {
        content: planAbilities(planning, tableOf(planning)),
        neverWritable: DERIVED,
        nullable: false,
      };
    case 'Aggregate': {
      const content = planAggregate(planning, tableOf(planning), marker.fn, marker.path);
      return {
        content,
        neverWritable: DERIVED,
        nullable: ['avg', 'min', 'max'].includes(marker.fn),
      };
    }
    case 'PrimaryKeyRelated':
    case 'SlugRelated':
      if (planning.table || planning.isInRow) break;
      return planPlainKeys(planning);
    case 'Hyperlinked':
      if (
        planning.path.length > 0 &&
        (planning.path.join() !== 'url' || tableOf(planning).relation('url'))
      )
        break;
      return {
        content: { kind: 'url', template: planUrl(planning, marker.pattern, tableOf(planning)) },
        neverWritable: DERIVED,
      };
  }
  return planRelation(planning, relationAt(planning));
}

function tableOf(planning: FieldBeingPlanned): Table {
  if (planning.table) return planning.table;
  const cause = `@${planning.declaration.marker.decorator} needs an entity`;
  throw configError(planning, cause, 'Name one, as in @Serializer(() => Entity)');
}

function sourceOf(planning: FieldBeingPlanned): ResolvedPath {
  return resolvePropertyPath(tableOf(planning), planning.path, declaredEntityOf(planning));
}

function relationAt(planning: FieldBeingPlanned): ResolvedPath {
  const to = sourceOf(planning);
  if (to.relations.length > 0 && to.rest.length === 0) return to;
  const relations = to.table.metadata.relations.map(({ propertyPath }) => propertyPath);
  throw configError(
    planning,
    `${to.table.label} has no relation "${to.rest.join('.')}"`,
    oneOf(relations),
  );
}

function planField(planning: FieldBeingPlanned): PlannedContent {
  const { table, path } = planning;
  if (!table) return planOwnValue(planning);
  assertListedColumn(planning);
  const to = sourceOf(planning);
  const relationId = to.table.metadata.relationIds.find(
    ({ propertyName }) => !to.column && propertyName === to.rest.join('.'),
  );
  if (relationId) return planRelationId(planning, table, relationId);
  if (to.rest.length === 0 || to.table.embedded(to.rest.join('.'))) {
    const remedy = 'Use @Nested, or for a relation @SlugRelated or @PrimaryKeyRelated';
    throw configError(planning, `"${path.join('.')}" is an object, not a value`, remedy);
  }
  if (to.relations.length > 0) return planRelatedValue(planning, to);
  // A foreign key is a reference: written as a plain number it would get past every scope.
  const relation = to.column?.metadata.relationMetadata;
  if (relation?.joinColumns.length !== 1 || isPolymorphic(table, to.column!))
    return planOwnValue(planning, to);
  const destination = resolvePropertyPath(table, relation.propertyPath.split('.'));
  const planned = planRelation(planning, destination, destination.joins[0].toColumns[0].property);
  const content = planned.content as RelationContent;
  // A whole key names this row, so only a scope that the field itself asks for hides it.
  const isOpen =
    content.relationQuery.scopes[0].length === 0 ||
    (table.primary.length === 1 && typeof planning.options.serializer !== 'function');
  if (!to.column!.metadata.isPrimary || !isOpen || content.relationQuery.filter) return planned;
  return { ...planned, content: { ...content, ownKey: planValue(planning, to).content } };
}

/** Whether a column holds keys of several tables, with no constraint that says which. */
function isPolymorphic({ metadata }: Table, column: Column): boolean {
  const relations = metadata.relations.filter(
    ({ isWithJoinColumn, joinColumns }) =>
      isWithJoinColumn &&
      joinColumns.some(({ databaseName }) => databaseName === column.metadata.databaseName),
  );
  return (
    new Set(relations.map(({ inverseEntityMetadata }) => inverseEntityMetadata.tablePath)).size >
      1 && relations.every(({ createForeignKeyConstraints }) => !createForeignKeyConstraints)
  );
}

/** Plans a `@RelationId` property as the keys of its relation. TypeORM never saves one. */
function planRelationId(
  planning: FieldBeingPlanned,
  table: Table,
  { relation, queryBuilderFactory }: Table['metadata']['relationIds'][number],
): PlannedContent {
  if (queryBuilderFactory && !planning.options.filter) {
    const cause = 'its @RelationId has a query builder, which only TypeORM can run';
    throw configError(planning, cause, 'Say the same with the field’s `filter`');
  }
  const path = [...planning.path.slice(0, -1), ...relation.propertyPath.split('.')];
  const destination = resolvePropertyPath(table, path);
  const { owning, toColumns } = destination.joins[destination.joins.length - 1];
  const key = owning && toColumns.length === 1 ? toColumns[0].property : undefined;
  const { content, nullable } = planRelation(planning, destination, key);
  return {
    content: { ...(content as RelationContent), link: undefined },
    neverWritable: 'it is a @RelationId',
    isFixed: true,
    required: false,
    nullable,
  };
}

function planOwnValue(
  planning: FieldBeingPlanned,
  to?: ResolvedPath,
): PlannedContent & { content: ValueContent } {
  refuseOptions(planning, FOR_RELATIONS, 'the field is not a relation');
  return to
    ? planValue(planning, to)
    : planProperty(planning, undefined, planning.path, declaredType(planning));
}

function planUpload(planning: FieldBeingPlanned): PlannedContent {
  const upload = planning.options as UploadOptions<unknown>;
  if (typeof upload.store !== 'function' || !(upload.maxBytes > 0)) {
    throw configError(planning, '@Upload lacks `store` or `maxBytes`', 'Give both');
  }
  const to = resolvePropertyPath(tableOf(planning), planning.path);
  if (to.relations.length > 0) {
    throw configError(planning, 'its source is a related row', 'Put @Upload in that row’s own DTO');
  }
  const planned = planValue(planning, to);
  return { ...planned, content: { ...planned.content, upload } };
}

function planNested(planning: FieldBeingPlanned, dto: Type): PlannedContent {
  if (typeof dto !== 'function') {
    throw configError(planning, 'its DTO is undefined', 'Check the import, which may be circular');
  }
  const { table, path } = planning;
  if (!table && serializerOf(dto)?.entity) {
    if (!planning.isInRow) return planPlainRows(planning, dto);
    const planned = planDocument(
      planning,
      undefined,
      planning.nest({ dto, table: planning.tableOf(dto) }),
    );
    return {
      ...planned,
      neverWritable: 'its rows are stored, and a JSON value cannot refer to them',
      nullable: true,
    };
  }
  const to = table && resolvePropertyPath(table, path);
  const isGroup = path.length === 0 || table?.embedded(path.join('.'));
  const isData = !to || to.column || (planning.declaration.writeOnly && !serializerOf(dto)?.entity);
  if (!isGroup && (to?.relations.length || !isData))
    return planRelation(planning, relationAt(planning));

  const { scope, beforeSave, afterSave, beforeDelete, afterDelete } = serializerOf(dto) ?? {};
  if (scope || beforeSave || afterSave || beforeDelete || afterDelete) {
    const cause = `${dto.name} has a scope or a save hook, but here it is not a row of its own`;
    throw configError(planning, cause, 'Nest it through a relation, or nest a DTO with neither');
  }
  if (isGroup) {
    refuseOptions(planning, FOR_RELATIONS, 'the field is not a relation');
    const boundDto = planning.nest({ dto, table, prefix: path });
    return { content: { kind: 'group', boundDto }, required: false, nullable: false };
  }
  if (to?.column && to.column.type.kind !== 'json') {
    throw configError(planning, `"${path.join('.')}" is not a JSON column`, 'Use @Field');
  }
  return planDocument(planning, to, planning.nest({ dto }));
}

function planDocument(
  planning: FieldBeingPlanned,
  to: ResolvedPath | undefined,
  boundDto: BoundDto,
): PlannedContent {
  const planned = planOwnValue(planning, to);
  const many = declaredType(planning)?.kind === 'list';
  return { ...planned, content: { kind: 'document', boundDto, value: planned.content, many } };
}

/** Plans a `@Can`. */
function planAbilities(planning: FieldBeingPlanned, table: Table): AbilitiesContent {
  if (table.primary.length === 0 || table.metadata.tableType === 'view')
    throw configError(planning, `no row of ${table.label} can be written`, 'Remove @Can');
  const declared = serializerOf(planning.dto)?.actions ?? {};
  const all = ['update', 'destroy', ...Object.keys(declared)];
  const { actions = all, fields = false } = planning.options;
  const unknown = actions.find((action) => !all.includes(action));
  if (unknown !== undefined)
    throw configError(planning, `\`actions\` names "${unknown}"`, oneOf(all));
  const properties: Record<string, JsonSchema> = Object.fromEntries(
    actions.map((action) => [action, { type: 'boolean' }]),
  );
  if (fields) properties.fields = { type: 'array', items: { type: 'string' } };
  const schema = { type: 'object', properties, required: Object.keys(properties) };
  return { kind: 'abilities', actions, listsFields: fields, type: { ...ANY_JSON, schema } };
}

/** Refuses a name in `Columns` that is no value of the DTO's entity, whatever rules it has been given. */
function assertListedColumn(planning: FieldBeingPlanned): void {
  const { table, path, declaration } = planning;
  if (!declaration.columnOf || !table) return;
  const { entity } = declaration.columnOf;
  const own = declaredEntityOf(planning) ?? table.metadata.target;
  const areClasses = typeof entity === 'function' && typeof own === 'function';
  // In an embedded object, the class is that of the object.
  if (areClasses && path.length === 1 && entity !== own && !(own.prototype instanceof entity)) {
    const remedy = `Write Columns(() => ${own.name}, …)`;
    throw configError(planning, `it is a column of ${entity.name}, not of ${own.name}`, remedy);
  }
  const name = path.join('.');
  const isKnown =
    table.column(name) ??
    table.relation(name) ??
    table.embedded(name) ??
    table.metadata.relationIds.find(({ propertyName }) => propertyName === name) ??
    memberOf(table, path);
  if (isKnown) return;
  const columns = table.properties().filter((property) => table.column(property));
  throw configError(planning, `${table.label} has no column "${name}"`, oneOf(columns));
}
