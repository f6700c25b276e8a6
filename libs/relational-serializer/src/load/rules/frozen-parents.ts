import { requestRefused } from '../../errors.js';
import { Row } from '../../orm/entities/row.js';
import type { Column } from '../../orm/schema/column.js';
import type { Join } from '../../orm/schema/table.js';
import { freezesRow, mayFreezeRows } from '../../plan/access/field-access.js';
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
    if (content.kind !== 'relation' || !mayFreezeRows(field)) return [];
    const [{ toColumns, owning }] = content.relationQuery.joins;
    const isOver = (column: Column, at: number): boolean =>
      column.tableName === fromColumns[at]?.tableName && column.name === fromColumns[at].name;
    return !owning && toColumns.every(isOver) ? field : [];
  });
}

/** Whether the DTO of a resource's parent has a freeze over that resource's rows. */
export function mayFreeze({ boundDto, join }: Omit<UrlParent, 'row'>): boolean {
  const all = [boundDto, ...variantDtosOf(boundDto.plan(['update']))];
  return all.some((one) => freezingFields(one, join).length > 0);
}

/** Those of some parents for which such a rule holds. It is asked as for an update of them. */
export async function frozenAmong(
  call: Call,
  { boundDto, join }: Omit<UrlParent, 'row'>,
  rows: readonly Row[],
  { isToggle = false } = {},
): Promise<Row[]> {
  const context = withContext(call.context, { action: 'update' });
  const frozen: Row[] = [];
  for (const [ofKind, items] of byVariant(
    boundDto,
    rows.map((row) => ({ row })),
  )) {
    const fields = freezingFields(ofKind, join);
    if (fields.length === 0) continue;
    const alike = items.map(({ row }) => row);
    const needs = [...ofKind.plan(['update']).hookNeeds, ...fields.flatMap((field) => field.needs)];
    await attachNeeds(call, boundDto.table!, Row.setOf(boundDto.table!, alike), needs);
    frozen.push(
      ...alike.filter(({ entity }) =>
        fields.some((field) => freezesRow(field, context, entity, isToggle)),
      ),
    );
  }
  return frozen;
}

/** Whether the parent in a resource's URL has frozen that resource's rows. */
export async function isFrozenBy(
  call: Call,
  parent: UrlParent,
  row = parent.row,
): Promise<boolean> {
  return (await frozenAmong(call, parent, [row])).length > 0;
}

/** The refusal of a write that has no body to point into, to rows that their parent has frozen. */
export function frozenByParent({ from, to }: Join): Error {
  const what = from.metadata.isJunction ? 'links' : `${from.label} rows`;
  return requestRefused(409, 'read_only', `the ${what} of this ${to.label} are read-only`);
}
