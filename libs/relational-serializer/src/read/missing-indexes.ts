import {
  nestedDtoOf,
  variantDtosOf,
  type BoundDto,
  type RelationQuery,
} from '../plan/model/plan.js';
import type { Join } from '../db/schema/table.js';

/** Adds the foreign keys, as `Entity.property`, that a DTO finds rows by and that have no index. */
export function addUnindexedKeys(
  boundDto: BoundDto,
  action: string,
  found: Set<string>,
  seen = new Set<unknown>(),
): void {
  const plan = boundDto.plan([action]);
  const check = ({ joins }: Pick<RelationQuery, 'joins'>): void => {
    for (const join of joins) if (lacksIndex(join)) found.add(nameOf(join));
  };
  for (const { content, needs, shownNeeds, culprit } of [
    { content: undefined, needs: plan.hookNeeds, shownNeeds: [], culprit: plan.dto },
    ...plan.fields,
  ]) {
    // A DTO may nest itself.
    if (seen.has(culprit)) continue;
    seen.add(culprit);
    for (const path of [...needs, ...shownNeeds]) {
      let { table } = plan;
      for (const relation of path) {
        const joins = table?.joinsOf(relation) ?? [];
        check({ joins });
        table = joins.at(-1)?.to;
      }
    }
    if (content?.kind === 'relation' || content?.kind === 'aggregate') check(content.relationQuery);
    const nested = content && nestedDtoOf(content);
    if (nested) addUnindexedKeys(nested, action, found, seen);
  }
  for (const variant of variantDtosOf(plan)) addUnindexedKeys(variant, action, found, seen);
}

function lacksIndex({ owning, to, toColumns }: Join): boolean {
  const isKnown =
    to.schema.dialect.indexedColumnsQuery !== undefined && to.metadata.tableType !== 'view';
  return isKnown && !owning && !toColumns.some((column) => to.hasIndexOn(column));
}

function nameOf({ to, inverse, toColumns }: Join): string {
  return `${to.label}.${inverse?.propertyPath ?? toColumns[0].property}`;
}
