import type { Column } from '../../db/schema/column.js';
import { type Join, sameJoin, type Table } from '../../db/schema/table.js';
import { memoField } from '../../values/memo.js';
import { groupBy, listOf } from '../../values/objects.js';
import {
  type BoundDto,
  type Field,
  mayBeWritten,
  type Plan,
  targetTableOf,
  type ValueContent,
} from '../model/plan.js';
import type { Settings } from '../model/settings.js';
import { mayFreeze, plansOfEveryKind } from './field-access.js';

/** One join on the way from a frozen row down to rows that its freeze covers. */
export interface FreezeStep {
  readonly join: Join;
  /** The DTO above it, and the DTOs that its field names for the rows below. */
  readonly above: BoundDto['dto'];
  readonly below: readonly BoundDto['dto'][];
}

/** What a freeze covers of one table. */
interface Covered {
  readonly table: Table;
  /** With none, these are the frozen rows themselves. */
  readonly steps: readonly FreezeStep[];
  /** With none, it is the whole row. */
  readonly columns?: readonly Column[];
  /** The value in those columns, which may be only a key of JSON. */
  readonly value?: ValueContent;
}

/** A `@ReadOnly` predicate that reads its row, with one table whose rows it keeps as they are. */
export interface Freeze extends Covered {
  readonly plan: Plan;
  /** The field, and those with the predicates: itself, or the groups around it. */
  readonly field: Field;
  readonly ruled: readonly Field[];
}

/** A body cannot be nested deeper than this many lists under the default limit. */
const MAX_STEPS = 8;

const byPlan = memoField<readonly Freeze[]>();
const byDtos = memoField<Map<string, Freeze[]>>();

/** The freezes of any DTO that cover rows of a table. */
export function freezesOn({ dtosIn }: Settings, table: Table): readonly Freeze[] {
  const dtos = dtosIn(table.schema);
  const byTable = byDtos(dtos, () =>
    groupBy(
      dtos.flatMap((boundDto) => freezesOf(boundDto.plan(['update']))),
      (freeze) => freeze.table.name,
    ),
  );
  return byTable.get(table.name) ?? [];
}

/** The freezes that one plan declares. */
export function freezesOf(plan: Plan): readonly Freeze[] {
  return byPlan(plan, () =>
    chainsOf(plan).flatMap((chain) => {
      const [field, ruled] = [chain[chain.length - 1], chain.filter(mayFreeze)];
      const covered = ruled.length > 0 ? coveredBy(plan, field, []) : [];
      return covered.map((one) => ({ ...one, plan, field, ruled }));
    }),
  );
}

/** Each field of a row, after the groups that it is in. */
function chainsOf(plan: Plan, groups: readonly Field[] = []): Field[][] {
  return [...plan.fields, ...plan.omitted].flatMap((field) => {
    const { content } = field;
    if (content.kind !== 'group') return [[...groups, field]];
    return groups.includes(field)
      ? []
      : chainsOf(content.boundDto.plan(plan.actions), [...groups, field]);
  });
}

/** The columns, links and owned rows that a field writes. */
function coveredBy(plan: Plan, field: Field, steps: readonly FreezeStep[]): Covered[] {
  const { content } = field;
  const table = plan.table!;
  // Below the top, a row is covered as a whole.
  const own = (covered: Pick<Covered, 'columns' | 'value'>): Covered[] =>
    steps.length > 0 ? [] : [{ table, steps, ...covered }];
  if (content.kind !== 'relation') {
    const value = content.kind === 'document' ? content.value : content;
    return value.kind === 'value' && value.column ? own({ columns: [value.column], value }) : [];
  }

  const { link, relationQuery } = content;
  const [near, far] = relationQuery.joins;
  const down = [
    ...steps,
    ...relationQuery.joins.map((join) => ({ join, above: plan.dto, below: dtosNamedBy(field) })),
  ];
  const target = { table: targetTableOf(relationQuery), steps: down };
  if (link?.kind === 'inline')
    return [{ ...target, columns: [link.value.column!], value: link.value }];
  if (near.owning && !link) return [];
  const linking = [
    ...near.toColumns,
    ...(far?.owning ? far.fromColumns : []),
    ...listOf(relationQuery.position),
  ];
  const links = near.owning
    ? own({ columns: near.fromColumns })
    : [{ table: near.to, steps: down.slice(0, steps.length + 1), columns: linking }];
  if (link?.kind !== 'owned') return links;

  const repeats = steps.filter(({ join }) => sameJoin(join, near)).length;
  const goesOn =
    link.boundDto && down.length < MAX_STEPS && repeats + 1 < (field.depth ?? Infinity);
  const inner = (goesOn ? plansOfEveryKind(link.boundDto, 'update') : []).flatMap((nested) =>
    chainsOf(nested)
      .filter((chain) => chain.every((one) => mayBeWritten(one) && !nested.omitted.includes(one)))
      .flatMap((chain) => coveredBy(nested, chain[chain.length - 1], down)),
  );
  return [...(link.style === 'child' ? [] : links), target, ...inner];
}

/** The DTOs that a relation field names, for its targets or for the rows on the way. */
export function dtosNamedBy({ content }: Field): BoundDto['dto'][] {
  const all = (content.kind === 'relation' && content.relationQuery.serializers) || [];
  return all.flatMap(({ dtos, isImplied }) => (isImplied ? [] : dtos.map(({ dto }) => dto)));
}
