import { Row } from '../../orm/entities/row.js';
import { includingDeleted, reverseJoin } from '../../orm/schema/table.js';
import { hasWriteRule, isLockedOn, plansOfEveryKind } from '../../plan/access/field-access.js';
import { byVariant } from '../../plan/access/variants.js';
import { withContext, type Call } from '../../plan/model/call.js';
import type { Field, Plan } from '../../plan/model/plan.js';
import type { RowPlace } from '../../plan/view/view.js';
import { findRelated } from '../fetch/apart.js';
import { attachNeeds } from '../needs.js';

/** For each row, whether it is owned through a field that this user may not write, at any level above. */
export async function frozenRows(
  call: Call,
  { above }: RowPlace,
  rows: readonly Row[],
): Promise<boolean[]> {
  const holder = above?.fields.at(-1)?.content;
  if (holder?.kind !== 'relation' || !mayBeFrozen(above!)) return rows.map(() => false);
  const { place, fields } = above!;
  const table = place.boundDto.table!;
  const joins = holder.relationQuery.joins
    .map((join) => includingDeleted(reverseJoin(join)))
    .reverse();
  const up = { joins, scopes: joins.map(() => []), order: [] };
  const found = await findRelated(call, Row.setOf(rows[0].table, rows), up, table.selected);
  const owners = Row.all(table, found.rows).map((row) => ({ row, isFrozen: false }));
  const context = withContext(call.context, { action: 'update' });
  for (const [ofKind, alike] of byVariant(place.boundDto, owners)) {
    const plan = ofKind.plan(['update']);
    const chain = chainIn(plan, fields);
    const needs = [...plan.hookNeeds, ...chain.flatMap((field) => field.needs)];
    await attachNeeds(
      call,
      table,
      Row.setOf(
        table,
        alike.map(({ row }) => row),
      ),
      needs,
    );
    for (const owner of alike)
      owner.isFrozen = chain.some((field) => isLockedOn(field, context, owner.row.entity));
  }
  const higher =
    owners.length > 0
      ? await frozenRows(
          call,
          place,
          owners.map(({ row }) => row),
        )
      : [];
  return found.of.map((indexes) => indexes.some((at) => owners[at].isFrozen || higher[at]));
}

/** Whether rows are owned, and a field on the way to them has a rule about writing. */
function mayBeFrozen({ place, fields }: NonNullable<RowPlace['above']>): boolean {
  const chains = plansOfEveryKind(place.boundDto, 'update').map((plan) => chainIn(plan, fields));
  const isOwned = chains.some((chain) => {
    const content = chain.at(-1)?.content;
    return content?.kind === 'relation' && content.link?.kind === 'owned';
  });
  return (
    isOwned &&
    (chains.flat().some(hasWriteRule) || (place.above !== undefined && mayBeFrozen(place.above)))
  );
}

/** The fields of another plan of a DTO that have the same names as some, each inside the one before. */
function chainIn(plan: Plan, [first, ...rest]: readonly Field[]): Field[] {
  const field = first && plan.fields.find(({ name }) => name === first.name);
  if (!field) return [];
  const { content } = field;
  return [
    field,
    ...(content.kind === 'group' ? chainIn(content.boundDto.plan(plan.actions), rest) : []),
  ];
}

/** The highest place from which each step down to some rows is an owned relation. */
export function topOwnerOf(place: RowPlace): RowPlace {
  const holder = place.above?.fields.at(-1)?.content;
  return holder?.kind === 'relation' && holder.link?.kind === 'owned'
    ? topOwnerOf(place.above!.place)
    : place;
}
