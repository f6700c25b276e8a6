import { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import type { Join } from '../../orm/schema/table.js';
import { mayReject, rejectsChanges } from '../../plan/access/field-access.js';
import { byVariant } from '../../plan/access/variants.js';
import { withContext, type Call, type UrlParent } from '../../plan/model/call.js';
import { variantDtosOf, type BoundDto, type Field } from '../../plan/model/plan.js';
import { attachNeeds } from '../needs.js';

/** The fields over the rows that point at a parent by a foreign key, if they may refuse a change. */
function freezingFields(boundDto: BoundDto, join: Join): Field[] {
  const { fromColumns } = join;
  const { fields, omitted } = boundDto.plan(['update']);
  return [...fields, ...omitted].flatMap((field) => {
    const { content } = field;
    if (content.kind === 'group') return freezingFields(content.boundDto, join);
    if (content.kind !== 'relation' || !mayReject(field)) return [];
    const [{ toColumns, owning }] = content.relationQuery.joins;
    const isOver = (column: Column, at: number): boolean =>
      column.tableName === fromColumns[at]?.tableName && column.name === fromColumns[at].name;
    return !owning && toColumns.every(isOver) ? field : [];
  });
}

/** Whether the DTO of a resource's parent has a `reject` rule over that resource's rows. */
export function mayFreeze({ boundDto, join }: Omit<UrlParent, 'row'>): boolean {
  const all = [boundDto, ...variantDtosOf(boundDto.plan(['update']))];
  return all.some((one) => freezingFields(one, join).length > 0);
}

/** Whether such a rule holds for a row of the parent. It is asked as for an update of that row. */
export async function isFrozenBy(
  call: Call,
  { boundDto, join }: UrlParent,
  row: Row,
): Promise<boolean> {
  const [ofKind] = byVariant(boundDto, [{ row }]).keys();
  const fields = freezingFields(ofKind, join);
  const needs = [...ofKind.plan(['update']).hookNeeds, ...fields.flatMap((field) => field.needs)];
  if (fields.length > 0) await attachNeeds(call, row.table, Row.setOf(row.table, [row]), needs);
  const context = withContext(call.context, { action: 'update' });
  return fields.some((field) => rejectsChanges(field, context, row.entity));
}
