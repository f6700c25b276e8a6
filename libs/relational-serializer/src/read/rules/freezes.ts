import type { Type } from '@nestjs/common';
import type { SerializerContext } from '../../decorators/context.js';
import { Row } from '../../db/entities/row.js';
import type { Column } from '../../db/schema/column.js';
import { followsSameKey, type Join, reverseJoin } from '../../db/schema/table.js';
import { isFrozenOn, plansOfEveryKind } from '../../plan/access/field-access.js';
import { dtosNamedBy, type Freeze, freezesOf, freezesOn } from '../../plan/access/freezes.js';
import { ancestorsOf, entityOf } from '../../plan/compile/inheritance.js';
import { withContext } from '../../plan/model/context.js';
import type { Field, Plan, RelationContent, RowSerializers } from '../../plan/model/plan.js';
import type { Operation } from '../../plan/operation.js';
import { groupBy, partition, sameValue } from '../../values/objects.js';
import { attachNeeds } from '../needs.js';
import type { ParentRows } from './parent-rows.js';

/** A row that is about to change. */
export interface PlannedChange {
  /** The row as it is to be, and as it is stored. A row that is created or deleted has only the first. */
  readonly row: Row;
  readonly stored?: Row;
  /** The columns that an update writes. */
  readonly columns?: readonly Column[];
  /** The DTOs that it is written through. */
  readonly serializers?: RowSerializers;
  /** Whether its own fields have read a body, and so have asked their own rules. */
  readonly hasBody?: boolean;
}

/** A relation field that a write goes through. */
export interface WayIn {
  readonly plan: Plan;
  readonly field: Field;
  /** The row that has the field. */
  readonly row?: Row;
  readonly context?: SerializerContext;
  readonly changesLinks?: boolean;
  readonly fromServer?: boolean;
}

/** What is known of the write that some changes belong to. */
export interface FreezeCheck {
  readonly ways: readonly WayIn[];
  readonly parents: ParentRows;
  /** Whether a row is deleted too. Its freezes then do not keep the rows that go with it. */
  readonly isDeleted?: (row: Row) => boolean;
}

/** The changes that a freeze forbids. A write stops at the first, and `@Can` takes them all. */
export async function* frozenChanges<Change extends PlannedChange>(
  operation: Operation,
  all: readonly Change[],
  check: FreezeCheck,
): AsyncGenerator<{ change: Change; freeze: Freeze }> {
  const byField = groupBy(check.ways, ({ field }) => field);
  const waysOver = (join: Join): WayIn[] =>
    [...byField].flatMap(([field, ways]) =>
      joinsOf(field).some((one) => followsSameKey(one, join)) ? ways : [],
    );
  // A call's `fields` may have lifted a freeze, so the plans in use speak for themselves.
  const inUse = [...new Set(check.ways.map(({ plan }) => plan))].flatMap(freezesOf);
  for (const [table, changes] of groupBy(all, ({ row }) => row.table)) {
    const own = inUse.filter((freeze) => freeze.table.name === table.name);
    for (const freeze of new Set([...own, ...freezesOn(operation.settings, table)])) {
      const covered = changes.filter((change) => covers(freeze, change));
      if (covered.length === 0) continue;
      const due = covered.filter(concernOf(operation, freeze, waysOver));
      for (const change of due.length > 0
        ? await frozenAmong(operation, freeze, due, check, waysOver)
        : [])
        yield { change, freeze };
    }
  }
}

type WaysOver = (join: Join) => WayIn[];

function joinsOf({ content }: Field): readonly Join[] {
  return (content as RelationContent).relationQuery.joins;
}

function covers(
  { steps, columns, value }: Freeze,
  { row, stored, columns: written }: PlannedChange,
): boolean {
  if (!written) return steps.length > 0;
  if (!columns) return true;
  if (!written.some(({ name }) => columns.some((column) => column.name === name))) return false;
  return (
    value?.storage !== 'json' ||
    !stored ||
    !sameValue(value.read(row.entity), value.read(stored.entity))
  );
}

/** Builds the test of whether a change comes through the DTOs that a freeze is about. */
function concernOf(
  { routeRules }: Operation,
  freeze: Freeze,
  waysOver: WaysOver,
): (change: PlannedChange) => boolean {
  const { plan, field, steps } = freeze;
  if (steps.length === 0) {
    const [pointer] = field.content.kind === 'relation' ? joinsOf(field) : [];
    const [along, back] = pointer ? [waysOver(pointer), waysOver(reverseJoin(pointer))] : [[], []];
    const isNamedByField = back.some((way) => isRelatedToAny(way.plan.dto, dtosNamedBy(field)));
    return ({ row, hasBody, serializers }) =>
      hasBody
        ? along.some((way) => way.row === row && way.plan === plan && !isExemptFrom(way, field))
        : isNamedByField || isWrittenThrough(serializers, plan.dto);
  }

  // The highest DTO that the write has come down through decides, so a back office can have its own.
  for (const [at, { join }] of steps.entries()) {
    const plans = [...new Set(waysOver(join).map((way) => way.plan))];
    if (plans.length === 0) continue;
    const isConcerned =
      at === 0
        ? plans.includes(plan)
        : plans.some(({ dto }) => isRelatedToAny(dto, steps[at - 1].below));
    return () => isConcerned;
  }

  const { join, above, below } = steps[steps.length - 1];
  const up = reverseJoin(join);
  const parent = routeRules?.parent;
  if (parent && followsSameKey(parent.join, up) && isRelatedToAny(parent.boundDto.dto, [above]))
    return () => true;
  const links = waysOver(up).filter(({ changesLinks, fromServer }) => changesLinks && !fromServer);
  const leadsToFreeze = (way: WayIn): boolean => {
    const { joins, serializers } = (way.field.content as RelationContent).relationQuery;
    return (
      isRelatedToAny(way.plan.dto, below) ||
      isWrittenThrough(serializers?.[joins.findIndex((one) => followsSameKey(one, up))], above)
    );
  };
  // A pointer is about its own row, and a list about the rows between the two sides.
  const [pointers, lists] = partition(links, (way) => joinsOf(way.field).length === 1);
  const pointerOf = new Map(pointers.map((way) => [way.row, way]));
  const isListConcerned = lists.some(leadsToFreeze);
  return ({ row, serializers }) => {
    const isNamed = serializers && !serializers.isImplied;
    if (isNamed && serializers.dtos.some(({ dto }) => isRelatedToAny(dto, below))) return true;
    if (pointerOf.has(row)) return leadsToFreeze(pointerOf.get(row)!);
    return lists.length > 0 ? isListConcerned : !isNamed || below.length === 0;
  };
}

/** Whether rows are written through a DTO. A field that names none writes them through all. */
function isWrittenThrough(serializers: RowSerializers | undefined, dto: Type): boolean {
  return (
    !serializers ||
    serializers.isImplied ||
    serializers.dtos.some((named) =>
      plansOfEveryKind(named, 'update').some((plan) => plan.dto === dto),
    )
  );
}

/** Whether a DTO is one of some, is derived from one, or has one derived from it. */
function isRelatedToAny(dto: Type, dtos: readonly Type[]): boolean {
  const derives = (from: Type, to: Type): boolean =>
    ancestorsOf(to).some(({ owner }) => owner === from);
  return dtos.some((other) => derives(dto, other) || derives(other, dto));
}

/** Whether a field may write past a freeze: it is the frozen one and was checked when read, the server sets it, or both have a `filter`. */
function isExemptFrom({ field, fromServer }: WayIn, frozen: Field): boolean {
  const hasFilter = ({ content }: Field): boolean =>
    content.kind === 'relation' && !!content.relationQuery.filter;
  return !!fromServer || field === frozen || (hasFilter(field) && hasFilter(frozen));
}

/** Walks from changed rows up to those with the freeze, for the old parent and the new, and asks it. */
async function frozenAmong<Change extends PlannedChange>(
  operation: Operation,
  { plan, field, ruled, steps }: Freeze,
  changes: readonly Change[],
  { parents, isDeleted }: FreezeCheck,
  waysOver: WaysOver,
): Promise<Change[]> {
  let reached = changes.flatMap((change) => {
    const { row, stored } = change;
    return (!stored ? [row] : steps.length > 0 ? [stored, row] : [stored]).map((one) => ({
      change,
      row: one,
    }));
  });
  for (const { join } of steps.toReversed()) {
    const found = await parents.above(
      join,
      reached.map(({ row }) => row),
    );
    reached = reached.flatMap(({ change }, at) =>
      found[at].flatMap((row) => (isDeleted?.(row) ? [] : { change, row })),
    );
  }

  const entered = groupBy(steps.length > 0 ? waysOver(steps[0].join) : [], ({ row }) =>
    row?.identity(),
  );
  const entity = entityOf(plan.dto);
  const asked = [...new Set(reached.map(({ row }) => row))].filter(
    (row) =>
      (typeof entity !== 'function' || row.entity instanceof entity) &&
      !entered.get(row.identity())?.every((way) => isExemptFrom(way, field)),
  );
  const needs = [...plan.hookNeeds, ...ruled.flatMap((one) => one.needs)];
  for (const [table, rows] of groupBy(asked, (row) => row.table))
    await attachNeeds(operation, table, Row.setOf(table, rows), needs);
  const asUpdate = withContext(operation.context, { action: 'update' });
  const frozen = new Set(
    asked.filter((row) => {
      const context = entered.get(row.identity())?.[0].context ?? asUpdate;
      return ruled.some((one) => isFrozenOn(one, context, row.entity));
    }),
  );
  return [...new Set(reached.flatMap(({ change, row }) => (frozen.has(row) ? change : [])))];
}
