import type { Row } from '../../db/entities/row.js';
import { hasLoadListeners } from '../../db/entities/subscribers.js';
import { type Column, identityOf } from '../../db/schema/column.js';
import { type Join, reverseJoin } from '../../db/schema/table.js';
import { allOfFlight } from '../../db/session.js';
import { type Condition, existsThrough } from '../../db/sql/conditions.js';
import type { JoinedColumn } from '../../db/sql/order-by.js';
import { refusalOf } from '../../errors.js';
import { rowActions } from '../../plan/model/actions.js';
import type { Field, OwnedLink, Plan, RelationContent } from '../../plan/model/plan.js';
import { extend, flatMap, groupBy, isNil, isObject, listOf, own } from '../../values/objects.js';
import { writableFields } from '../input/writable-fields.js';
import type { FieldTask } from '../model/changes.js';
import type { OwnedRowsAhead, StoredLink } from '../model/stored-link.js';
import type { WriteContext } from '../model/write-context.js';
import { fetchLinksUnder, type LinkQuery } from './stored-links.js';
import { columnsToCompare } from './stored-rows.js';
// A body that replaces an owned list needs the stored rows of that list. They are read right behind
// the lock of the write's target, in the same round trip, by the key that names that target.

/** Each level takes one more join to reach the target. */
const MAX_LEVELS = 2;

/** Rows whose lists a body replaces, and the way from them up to the write's target. */
interface Holders {
  readonly plan: Plan;
  /** What was sent for each of them. */
  readonly bodies: readonly unknown[];
  readonly up: readonly Join[];
  /** Whether one of them is the target, or lies under it. */
  readonly isWithin: Condition;
}

/** What a write reads of the rows that an owned field has. */
export function ownedRowsQuery({ context }: WriteContext, link: OwnedLink): LinkQuery {
  const plan = link.boundDto!.plan(rowActions(context.action, false));
  return { columns: columnsToCompare(plan), lock: true, link };
}

/** Asks for the lists that a body replaces. `isTarget` keeps it from locking the rows of a parent that is none. */
export function askOwnedAhead(
  write: WriteContext,
  plan: Plan,
  isTarget: Condition,
): Promise<unknown> {
  const { body, target } = write.request;
  const targets = target!.rows ?? listOf(target!.key);
  const bodies = listOf(body);
  const holders = { plan, bodies, up: [], isWithin: isTarget };
  return allOfFlight(bodies.length === targets.length ? askBelow(write, targets, holders) : []);
}

function askBelow(write: WriteContext, all: readonly Row[], holders: Holders): Promise<unknown>[] {
  const { plan, bodies, up } = holders;
  if (plan.variants || up.length === MAX_LEVELS) return [];
  return flatMap(plan.fields, (field, index) => {
    const { content, name } = field;
    if (content.kind !== 'relation' || content.link?.kind !== 'owned') return [];
    const lists = bodies.map((body) => (isObject(body) ? own(body, name) : undefined));
    const isForAll = lists.every(Array.isArray);
    // Further down, the rows of all holders are read or none, so that none is read for nothing.
    const targets = isForAll ? all : all.filter((_, at) => !up.length && Array.isArray(lists[at]));
    if (targets.length === 0 || lists.length === 0 || !isDirect(content)) return [];
    if (writableFields(write, plan, write.contextFor(plan))[index] !== true) return [];
    const link = content.link;
    const toHolder = reverseJoin(content.relationQuery.joins[0]);
    const way = [toHolder, ...up];
    const isWithin = existsThrough([toHolder], holders.isWithin);
    const key = keyAbove(way, targets[0]);
    if (key.columns.length === 0) return [];
    const query = extend(ownedRowsQuery(write, link), { where: isWithin });
    const keys = targets.map((row) => row.key(key.columns));
    const found = fetchLinksUnder(write, content.relationQuery, key.keyColumns, keys, query).then(
      (lists) => byParent(content.relationQuery.joins[0], lists, isForAll),
    );
    (write.ownedAhead ??= []).push({ field, level: up.length, found });
    const inner = link.boundDto!.plan(rowActions(write.context.action, false));
    return [
      // A refusal, as of too many rows, waits until the write has come to that field.
      found.catch((error: unknown) => (refusalOf(error) ? undefined : Promise.reject(error))),
      ...(isForAll
        ? askBelow(write, all, { plan: inner, bodies: lists.flat(), up: way, isWithin })
        : []),
    ];
  });
}

/** Whether a field's rows have a DTO, and hold their parent's own key in a form that needs no collation. */
function isDirect({ link, relationQuery }: RelationContent): boolean {
  const [{ to, fromColumns, toColumns }] = relationQuery.joins;
  return (
    link?.kind === 'owned' &&
    link.style === 'child' &&
    link.boundDto !== undefined &&
    fromColumns.every(({ exact, metadata }) => exact && metadata.isPrimary) &&
    toColumns.every((column) => to.selected.includes(column)) &&
    !hasLoadListeners(to)
  );
}

/** The columns by which a target is known, and how the rows at the start of a way reach them. */
function keyAbove(
  way: readonly Join[],
  target: Row,
): { columns: readonly Column[]; keyColumns: JoinedColumn[] } {
  const { fromColumns, toColumns } = way[way.length - 1];
  if (target.key(toColumns)) {
    const joins = way.slice(0, -1);
    return { columns: toColumns, keyColumns: fromColumns.map((column) => ({ joins, column })) };
  }
  // A URL may name its row by a slug. A key that the database has to parse could fail the select.
  const given = target.table.columns.filter((column) => !isNil(target.get(column)));
  const isPlain = given.every(({ exact, type }) => exact || type.kind === 'text');
  const columns = isPlain ? given : [];
  return { columns, keyColumns: columns.map((column) => ({ joins: way, column })) };
}

function byParent(
  { fromColumns, toColumns }: Join,
  lists: readonly StoredLink[][],
  isForAll: boolean,
): OwnedRowsAhead {
  return {
    byParent: groupBy(
      flatMap(lists, (list) => list),
      ({ target }) => identityOf(fromColumns, target!.key(toColumns)!),
    ),
    // No rows under a target may only mean that it had ceased to be one.
    isComplete: isForAll && lists.every(({ length }) => length > 0),
  };
}

/** The rows that were read ahead for some parents, once, if those are sure to be all. */
export async function takeOwnedAhead(
  { ownedAhead = [] }: WriteContext,
  field: Field,
  tasks: readonly FieldTask[],
): Promise<StoredLink[][] | undefined> {
  const level = tasks[0].draft.input!.subject.parentFields.length;
  const at = ownedAhead.findIndex((asked) => asked.field === field && asked.level === level);
  if (at < 0) return undefined;
  const { byParent, isComplete } = await ownedAhead.splice(at, 1)[0].found;
  const [{ fromColumns }] = (field.content as RelationContent).relationQuery.joins;
  const lists = tasks.map(({ draft: { stored } }) =>
    stored ? (byParent.get(stored.identity(fromColumns)) ?? (isComplete ? [] : undefined)) : [],
  );
  return lists.every((list) => list !== undefined) ? lists : undefined;
}
