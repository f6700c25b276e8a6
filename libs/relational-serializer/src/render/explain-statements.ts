import type { SerializerContext } from '../decorators/context.js';
import { isAnsweredByForeignKey } from '../load/foreign-keys.js';
import { canCombine, isPlainKey, whyApart } from '../load/prefetch/wanted.js';
import { hasScopeOrFilter } from '../load/scope-to-sql.js';
import type { Table } from '../orm/schema/table.js';
import { targetTableOf, type BoundDto, type RelationQuery } from '../plan/model/plan.js';
import type { LoadRequirements } from '../plan/view/load-requirements.js';
import { allMembersOf, viewOf, type GroupView, type View } from '../plan/view/view.js';
import { groupBy } from '../values/objects.js';

/** One round trip to the database. */
interface Trip {
  /** Why it is not part of an earlier one. */
  readonly reason?: string;
  /** Whether it can carry more than one select. */
  readonly isShared: boolean;
}

/** One select, and the trip that it is part of. */
type Select = readonly [trip: Trip, text: string];

/** Says what each statement loads for rows that are at hand, and why it is one of its own. */
export function explainStatements(boundDto: BoundDto, context: SerializerContext): string[] {
  const { view, requirements } = viewOf(boundDto, context);
  const first = tripFrom(boundDto.table);
  const selects = [
    ...scopeCheck(boundDto, context.action, 'the rows themselves', first),
    ...selectsOf(view, requirements, context.action, '', first),
  ];
  return [...groupBy(selects, (select) => (select[0].isShared ? select[0] : select)).values()].map(
    (group) => {
      const { reason } = group[0][0];
      return `${group.map(([, text]) => text).join('; ')}${reason ? ` (apart, since ${reason})` : ''}`;
    },
  );
}

/** A trip that starts at the rows of a table. */
function tripFrom(table: Table | undefined, reason?: string): Trip {
  return { reason, isShared: !!table && canCombine(table) && table.primary.every(isPlainKey) };
}

function scopeCheck(boundDto: BoundDto, action: string, name: string, trip: Trip): Select[] {
  return boundDto.plan([action]).hooks.scope ? [[trip, `${name}: scope check`]] : [];
}

function selectsOf(
  view: GroupView,
  requirements: LoadRequirements,
  action: string,
  prefix: string,
  first: Trip,
): Select[] {
  const needed = requirements.needs.flatMap((path) =>
    path.map((_, depth) =>
      path
        .slice(0, depth + 1)
        .map(({ propertyPath }) => propertyPath)
        .join('.'),
    ),
  );
  const fetched = new Set<LoadRequirements>();
  const tripOf = (relationQuery: RelationQuery, trip: Trip): Trip => {
    const reason = trip.isShared ? whyApart(relationQuery) : undefined;
    return reason ? { reason, isShared: false } : trip;
  };
  const visitMembers = (group: GroupView, path: string, trip: Trip): Select[] =>
    allMembersOf(group).flatMap(({ field, perRow, view: part }) => {
      const name = path + field.name;
      return visit(
        part,
        name,
        perRow ? tripFrom(requirements.table, `a predicate on the row decides on ${name}`) : trip,
      );
    });
  const visit = (part: View, name: string, trip: Trip): Select[] => {
    if (part.kind === 'group') return visitMembers(part, `${name}.`, trip);
    if (part.kind === 'aggregate')
      return [
        [tripOf(part.relationQuery, trip), `${name}: ${part.fn} of ${rowsOf(part.relationQuery)}`],
      ];
    if (part.kind === 'document') {
      const own = tripFrom(part.requirements.table, `the rows of ${name} come from the data`);
      return [
        ...scopeCheck(part.content.boundDto, action, name, own),
        ...selectsOf(part.item, part.requirements, action, `${name}.`, own),
      ];
    }
    if (part.kind !== 'relation') return [];
    const { relationQuery, relations } = part.content;
    // A predicate on the row leaves a field with rows of its own, so it shares no fetch.
    const hasAllRows = trip === first;
    const covered =
      (hasAllRows && fetched.has(part.requirements)) ||
      (hasAllRows &&
        !hasScopeOrFilter(relationQuery) &&
        relationQuery.order.length === 0 &&
        !relationQuery.limit &&
        relations.length === 1 &&
        needed.includes(relations[0].propertyPath)) ||
      (prefix !== '' &&
        isAnsweredByForeignKey(
          relationQuery,
          part.requirements.selected(),
          part.requirements.entities,
        ));
    if (hasAllRows) fetched.add(part.requirements);
    const at = tripOf(relationQuery, trip);
    const own: Select[] = covered ? [] : [[at, `${name}: ${rowsOf(relationQuery)}`]];
    if (part.item.kind !== 'group') return own;
    const below = at.isShared
      ? at
      : tripFrom(part.requirements.table, at.reason && `it needs the rows of ${name}`);
    return [...own, ...selectsOf(part.item, part.requirements, action, `${name}.`, below)];
  };
  return [
    ...[...new Set(needed)].map((path): Select => [
      first,
      `${prefix}${path}: needed by a callback`,
    ]),
    ...visitMembers(view, prefix, first),
  ];
}

function rowsOf(relationQuery: RelationQuery): string {
  return `${targetTableOf(relationQuery).label} rows${hasScopeOrFilter(relationQuery) ? ', narrowed by a scope or filter' : ''}`;
}
