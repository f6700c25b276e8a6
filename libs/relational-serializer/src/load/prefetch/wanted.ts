import type { Aggregation } from '../../orm/statements/aggregate.js';
import type { Column } from '../../orm/schema/column.js';
import type { Table } from '../../orm/schema/table.js';
import { ownColumns } from '../../orm/statements/keyed-query.js';
import { canStopAtLimit } from '../../orm/statements/per-key.js';
import type { Needs, RelationQuery } from '../../plan/model/plan.js';
import { sameRows, type LoadRequirements } from '../../plan/view/load-requirements.js';
import { allMembersOf, type View } from '../../plan/view/view.js';
import { cached } from '../../values/objects.js';
import { isAnsweredByForeignKey } from '../foreign-keys.js';

/** Related rows, or a figure over them, that loading a view is going to ask for. */
export interface Wanted {
  readonly relationQuery: RelationQuery;
  readonly aggregation?: Aggregation;
  readonly columns: Set<Column>;
  readonly below: Wanted[];
}

/** Whether a table's rows can be at the top of a combined statement. */
export function canCombine(table: Table): boolean {
  const { schema, primary } = table;
  return schema.dialect.combiner !== undefined && primary.length > 0 && keepsTypes(table);
}

/** Whether a table's values come out of a combined statement as they do out of their own. */
function keepsTypes({ schema, columns }: Table): boolean {
  return !schema.dialect.combiner?.altersTypes || !columns.some(({ codec }) => codec.isUnknown);
}

/** Whether a key that the database returns for a column is sure to match the one that was asked for. */
export function isPlainKey({ exact, type }: Column): boolean {
  return exact || type.kind === 'text';
}

/** Why a relation takes a statement of its own, if it does. */
export function whyApart({
  joins: [first, ...joins],
  order,
  limit,
}: RelationQuery): string | undefined {
  if (![...first.fromColumns, ...first.toColumns].every(isPlainKey))
    return 'its key is of a type that has to be read first';
  if (!keepsTypes((joins.at(-1) ?? first).to)) return 'it has a column of no known type';
  const query = { table: first.to, keyColumns: ownColumns(first.toColumns), joins, order, limit };
  return !first.to.schema.dialect.inSubquery && canStopAtLimit(query)
    ? 'this database needs the keys first to stop at a `limit`'
    : undefined;
}

const NO_NEEDS: Needs = [];

/**
 * Builds the function that says what a view asks for before any callback has seen a row. The same
 * arguments give the same list, by which its statements are found again.
 */
function wantedFor(
  areEntities: boolean,
): (view: View, requirements?: LoadRequirements, moreNeeds?: Needs) => readonly Wanted[] {
  const known = new WeakMap<View, WeakMap<object, WeakMap<Needs, Wanted[]>>>();
  return (view, requirements, moreNeeds = NO_NEEDS) => {
    const ofView = cached(known, view, () => new WeakMap());
    const byNeeds = cached(ofView, requirements ?? view, () => new WeakMap<Needs, Wanted[]>());
    return cached(byNeeds, moreNeeds, () => {
      const wanted: Wanted[] = [];
      if (requirements) addNeeds(wanted, requirements.table, [...requirements.needs, ...moreNeeds]);
      addView(wanted, view, areEntities);
      return wanted;
    });
  };
}

/** What a view asks for below a handler's entities. */
export const wantedBy = wantedFor(true);

/** What a view asks for below selected records, which hold all their foreign keys. */
export const wantedBelowRecords = wantedFor(false);

function addView(level: Wanted[], view: View, areEntities: boolean): void {
  if (view.kind === 'group') {
    for (const member of allMembersOf(view))
      if (!member.perRow) addView(level, member.view, areEntities);
  } else if (view.kind === 'aggregate') {
    const { relationQuery } = view;
    if (!whyApart(relationQuery) && !level.some(({ aggregation }) => aggregation === view))
      level.push({ relationQuery, aggregation: view, columns: new Set(), below: [] });
  } else if (view.kind === 'relation') {
    const { content, requirements, item } = view;
    const { relationQuery } = content;
    const columns = requirements.selected();
    // An entity at the top lacks the foreign keys that it has no property for.
    const hasKey =
      !areEntities || !relationQuery.joins[0].fromColumns.some(({ virtual }) => virtual);
    const isFree = hasKey && isAnsweredByForeignKey(relationQuery, columns, requirements.entities);
    if (isFree && wantedBy(item).length === 0) return;
    const below = addRows(level, relationQuery, columns);
    if (!below) return;
    addNeeds(below, requirements.table, requirements.needs);
    addView(below, item, false);
  }
}

function addNeeds(level: Wanted[], table: Table | undefined, needs: Needs): void {
  for (const [relation, ...rest] of needs) {
    if (!relation || !table) continue;
    const joins = table.joinsOf(relation);
    const target = joins[joins.length - 1].to;
    const below = addRows(
      level,
      { joins, scopes: joins.map(() => []), order: [] },
      target.selected,
    );
    if (below) addNeeds(below, target, [rest]);
  }
}

/** Adds a relation to a level, unless it is loaded apart. It gives the level below. */
function addRows(
  level: Wanted[],
  relationQuery: RelationQuery,
  columns: readonly Column[],
): Wanted[] | undefined {
  if (whyApart(relationQuery)) return undefined;
  let wanted = level.find(
    (other) => !other.aggregation && sameRows(relationQuery, other.relationQuery),
  );
  if (!wanted) level.push((wanted = { relationQuery, columns: new Set(), below: [] }));
  for (const column of columns) wanted.columns.add(column);
  return wanted.below;
}
