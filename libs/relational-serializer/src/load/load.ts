import { SerializerConfigError } from '../errors.js';
import type { Database } from '../orm/database.js';
import { getLoadedRelation } from '../orm/entities/hydration.js';
import { RowSet } from '../orm/entities/row-set.js';
import { isShownOn } from '../plan/access/field-access.js';
import { targetTableOf, type ComputedContent } from '../plan/model/plan.js';
import type { LoadRequirements } from '../plan/view/load-requirements.js';
import type { DocumentView, GroupView, RelationView, View } from '../plan/view/view.js';
import { toJson } from '../values/format.js';
import { groupBy, isNil, isObject, isThenable, type AnyObject } from '../values/objects.js';
import { kindsOf } from './kinds.js';
import type { Loaded, LoadedGroup, LoadedMember, LoadedVariants } from './loaded.js';
import { attachNeeds, isAttachedList } from './needs.js';
import type { ObjectCount } from './object-count.js';
import { prefetchFor } from './prefetch/prefetch.js';
import { wantedBelowRecords, wantedBy } from './prefetch/wanted.js';
import { fetchAggregate, fetchRelated, type Fetching, type Related } from './related.js';
import { prepareRoots } from './root-rows.js';
import { hasScopeOrFilter } from './scope-to-sql.js';

/** A call that reads. */
export interface Reading extends Fetching {
  /** Whether relations that can share a statement do. */
  readonly combines?: boolean;
  /** Takes relations from the rows where they hold them. */
  readonly useLoaded?: boolean;
  /** For a response with a limit, the count at the rows being loaded. */
  readonly count?: ObjectCount;
}

/** Loads everything that a view shows of some rows. A relation that is not prefetched takes a statement. */
export async function load(
  call: Reading,
  view: View,
  rows: RowSet,
  requirements: LoadRequirements,
  culprit: string,
): Promise<Loaded> {
  if (requirements.table && requirements.needs.length > 0)
    await attachNeeds(call, requirements.table, rows, requirements.needs);
  return loadPart(call, view, rows, culprit);
}

async function loadGroup(call: Reading, view: GroupView, rows: RowSet): Promise<LoadedGroup> {
  call.count?.add();
  const members: LoadedMember[] = [];
  for (const { field, perRow, view: part } of view.members) {
    let shownRows = rows;
    let shownCall = call;
    let slots: number[] | undefined;
    if (perRow) {
      const shown: number[] = [];
      slots = rows.entities!.map((row, index) =>
        isShownOn(field, call.context, row) ? shown.push(index) - 1 : -1,
      );
      if (shown.length < rows.length) {
        shownRows = rows.subset(shown);
        shownCall = { ...call, count: call.count?.subset(shown) };
      }
    }
    const isOwn = part.kind === 'value' || part.kind === 'url';
    if (perRow && !isOwn && call.combines)
      shownCall = await withPrefetched(shownCall, shownRows, part);
    const loaded: Loaded = isOwn
      ? { kind: 'own', content: part, rows: shownRows }
      : await loadPart(shownCall, part, shownRows, field.culprit);
    members.push({ field, loaded, slots });
  }
  return { kind: 'group', rows, members };
}

/** The call with what a view shows of some rows fetched at once, where that saves a statement. */
async function withPrefetched(
  call: Reading,
  rows: RowSet,
  view: View,
  requirements?: LoadRequirements,
): Promise<Reading> {
  const wanted = (rows.records ? wantedBelowRecords : wantedBy)(view, requirements);
  const table = wanted[0]?.relationQuery.joins[0].from;
  const prefetched = table && (await prefetchFor(call, table, rows, wanted));
  return prefetched ? { ...call, prefetched } : call;
}

async function loadVariants(call: Reading, base: GroupView, rows: RowSet): Promise<LoadedVariants> {
  const { table, byKind: views, addedKey } = base.variants!;
  const kinds = await kindsOf(call, table, rows);
  const places: [string, number][] = [];
  const byKind = new Map<string, LoadedGroup>();
  for (const [kind, indexes] of groupBy(kinds.keys(), (index) => kinds[index])) {
    indexes.forEach((row, index) => (places[row] = [kind, index]));
    const ofKind = { ...call, count: call.count?.subset(indexes) };
    byKind.set(kind, await loadGroup(ofKind, views.get(kind) ?? base, rows.subset(indexes)));
  }
  return { kind: 'variants', places, byKind, addedKey };
}

async function loadPart(call: Reading, view: View, rows: RowSet, culprit: string): Promise<Loaded> {
  switch (view.kind) {
    case 'value':
    case 'url':
      return { kind: 'own', content: view, rows };
    case 'group':
      return view.variants ? loadVariants(call, view, rows) : loadGroup(call, view, rows);
    case 'aggregate':
      return { kind: 'ready', values: await fetchAggregate(call, rows, view), format: view.format };
    case 'computed': {
      const values = await compute(call, view, rows.entities!, culprit);
      return { kind: 'ready', values, format: (value) => toJson(value, culprit) };
    }
    case 'document':
      return loadDocument(call, view, rows, culprit);
    case 'relation':
      return loadRelation(call, view, rows, culprit);
  }
}

async function loadRelation(
  call: Reading,
  view: RelationView,
  parents: RowSet,
  culprit: string,
): Promise<Loaded> {
  const {
    content: { relationQuery, many },
    requirements,
  } = view;
  const { rows, of, isFetchedApart } =
    alreadyLoadedRows(call, view, parents) ??
    (await fetchRelated(
      call,
      parents,
      relationQuery,
      requirements.selected(),
      requirements.entities,
      many ? call.count : undefined,
    ));
  // A key that stands for one row is no object, and nothing lies below it.
  const showsObjects = view.item.kind === 'group';
  const count = many || showsObjects ? call.count?.below(of, rows.length) : undefined;
  if (!showsObjects) count?.add();
  const below =
    isFetchedApart && call.combines
      ? await withPrefetched(call, rows, view.item, requirements)
      : call;
  const item = await load({ ...below, count }, view.item, rows, requirements, culprit);
  return { kind: 'nest', many, of, item };
}

async function loadDocument(
  outer: Reading,
  view: DocumentView,
  parents: RowSet,
  culprit: string,
): Promise<Loaded> {
  const { value, many, boundDto } = view.content;
  const read = value.storage === 'column' ? parents.reader(value.column!) : undefined;
  const data = Array.from({ length: parents.length }, (_, index) =>
    read ? read(index) : value.read(parents.entities![index]),
  );
  const { items, of } = flatten(data);
  const database = boundDto.table?.schema as Database | undefined;
  const { manager, action } = outer.context;
  const call = database
    ? {
        ...outer,
        session: database.session(
          manager.connection === database.dataSource ? manager : undefined,
          outer.session?.readOptions,
        ),
      }
    : outer;
  const { rows, dropped, prefetched } = await prepareRoots(
    call,
    items,
    view.requirements,
    boundDto.plan([action]).hooks.scope,
    call.combines ? view.item : undefined,
  );
  let kept = 0;
  const renumbered = of.map((indexes, parent) =>
    isNil(data[parent]) ? null : indexes.filter((index) => !dropped.has(index)).map(() => kept++),
  );
  const count = call.count?.below(renumbered, rows.length);
  const item = await load(
    { ...call, count, prefetched },
    view.item,
    rows,
    view.requirements,
    culprit,
  );
  return { kind: 'nest', many: many || data.some(Array.isArray), of: renumbered, item };
}

async function compute(
  { context }: Reading,
  content: ComputedContent,
  rows: readonly AnyObject[],
  culprit: string,
): Promise<unknown[]> {
  if (!content.batch || rows.length === 0) {
    const values = rows.map((row) => content.compute(row, context));
    return values.some(isThenable) ? Promise.all(values) : values;
  }
  const values = await content.compute([...rows], context);
  if (Array.isArray(values) && values.length === rows.length) return values as unknown[];
  const cause = `its batch callback did not return one value for each of ${rows.length} rows`;
  throw new SerializerConfigError(culprit, cause, 'Return a list in the order of the rows');
}

/** Puts the objects of all parents in one list, and gives each parent's indexes in it. */
function flatten(values: readonly unknown[]): { items: AnyObject[]; of: number[][] } {
  const items: AnyObject[] = [];
  const of = values.map((value) => {
    const list = Array.isArray(value) ? (value as unknown[]) : [value];
    const objects = list.every(isObject) ? list : list.filter(isObject);
    return objects.map((item) => items.push(item) - 1);
  });
  return { items, of };
}

/** The related rows that the parents hold already, unless a scope or a limit needs SQL. */
function alreadyLoadedRows(
  call: Reading,
  { content, requirements }: RelationView,
  parents: RowSet,
): Related | undefined {
  const { relationQuery, relations } = content;
  if (!call.useLoaded || !parents.entities || relations.length > 1) return undefined;
  if (
    hasScopeOrFilter(relationQuery) ||
    relationQuery.limit !== undefined ||
    requirements.needs.length > 0
  )
    return undefined;
  const values = parents.entities.map((entity) => getLoadedRelation(entity, relations[0]));
  if (values.includes(undefined)) return undefined;
  if (relationQuery.order.length > 0 && values.some(isAttachedList)) return undefined;
  const { items, of } = flatten(values);
  const wanted = requirements.selected().filter((column) => !column.virtual);
  // Rows that were loaded together have the same columns, so the first will do unless callbacks read them.
  const known = RowSet.of(
    targetTableOf(relationQuery),
    requirements.entities ? items : items.slice(0, 1),
  );
  return known.has(wanted) ? { rows: new RowSet(known.columns, undefined, items), of } : undefined;
}
