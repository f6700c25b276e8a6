import type { Type } from '@nestjs/common';
import { isRelatedEntity } from '../../../db/schema/column.js';
import type { Table } from '../../../db/schema/table.js';
import { type AnyObject, listOf } from '../../../values/objects.js';
import { listType } from '../../../values/types/structured.js';
import type { RelationContent, ValueContent } from '../../model/plan.js';
import {
  configError,
  type FieldBeingPlanned,
  type PlannedContent,
  refuseOptions,
} from '../field-being-planned.js';
import { declaredType } from './field-type.js';
import { planRelation } from './relation.js';
import { planProperty } from './value.js';

const FOR_STORED_LINKS = [
  ...['owned', 'create', 'reassign', 'onOmit', 'position', 'default'],
  ...['filter', 'withDeleted', 'orderBy', 'limit', 'single', 'pkOnly'],
] as (keyof FieldBeingPlanned['options'])[];

/** Plans a `@PrimaryKeyRelated` or a `@SlugRelated` of plain data. It takes keys, and holds their entities. */
export function planPlainKeys(planning: FieldBeingPlanned): PlannedContent {
  const { serializer } = planning.options;
  const [dto] = typeof serializer === 'function' ? listOf(serializer()) : [];
  const target = dto && planning.tableOf(dto);
  if (!target)
    throw configError(
      planning,
      `@${planning.declaration.marker.decorator} needs an entity, and nothing says which`,
      'Name a DTO of the rows that it refers to, as in { serializer: () => TicketDto }',
    );
  const reference = referenceTo(planning, target);
  const key = reference.item as ValueContent;
  const { content } = planProperty(
    planning,
    undefined,
    planning.path,
    reference.many ? listType(key.type) : key.type,
  );
  const keyOf = (held: unknown): unknown => (isRelatedEntity(held) ? key.read(held) : held);
  const read = (row: AnyObject): unknown => {
    const held = content.read(row);
    return Array.isArray(held) ? held.map(keyOf) : keyOf(held);
  };
  return { content: { ...content, read }, reference };
}

/** Plans a `@Nested` entity DTO in plain data. It shows rows, and takes them as any reference does. */
export function planPlainRows(planning: FieldBeingPlanned, dto: Type): PlannedContent {
  const table = planning.tableOf(dto)!;
  const { content: value, neverWritable } = planProperty(
    planning,
    undefined,
    planning.path,
    declaredType(planning),
  );
  const many = value.type.kind === 'list';
  const content = {
    kind: 'document',
    boundDto: planning.nest({ dto, table }),
    value,
    many,
  } as const;
  if (neverWritable || (table.primary.length === 0 && !planning.options.lookup))
    return { content, neverWritable: neverWritable ?? 'nothing names its rows', nullable: true };
  return { content, reference: referenceTo(planning, table) };
}

/** A reference is planned along a join, and here that leads from the target to itself. */
function referenceTo(planning: FieldBeingPlanned, target: Table): RelationContent {
  refuseOptions(planning, FOR_STORED_LINKS, 'plain data only names rows');
  const key = target.primary.length > 0 ? target.primary : target.columns;
  const itself = {
    from: target,
    to: target,
    fromColumns: key,
    toColumns: key,
    owning: true,
    many: false,
  };
  const { content } = planRelation(planning, {
    joins: [itself],
    relations: [],
    table: target,
    rest: [],
  });
  return { ...(content as RelationContent), many: declaredType(planning)?.kind === 'list' };
}
