import type { Bounds } from '../db/budget.js';
import type { Database } from '../db/database.js';
import { getLoadedRelation, metadataOf } from '../db/entities/hydration.js';
import { RowSet } from '../db/entities/row-set.js';
import type { Table } from '../db/schema/table.js';
import type { Scope } from '../decorators/context.js';
import { SerializerConfigError } from '../errors.js';
import { isForRulesOnly, rowForResponse } from '../plan/access/callback-rows.js';
import { isShownOn } from '../plan/access/field-access.js';
import { type SerializerLimits, storedRowsBudget } from '../plan/model/limits.js';
import type { ComputedContent } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import type {
  DocumentView,
  GroupView,
  Member,
  RelationView,
  RootView,
  View,
} from '../plan/view/view.js';
import { andThen, type Awaitable, mapInTurn } from '../values/awaitable.js';
import { type Formatter, toJson } from '../values/format.js';
import { type AnyObject, extend, groupBy, isNil, isObject, isThenable } from '../values/objects.js';
import { weightOfRow } from '../values/weight.js';
import { selectAgain } from './fetch/apart.js';
import { type FetchBranch, fetchTreeOf } from './fetch/fetch-tree.js';
import { type Below, FetchedRows } from './fetch/fetched-rows.js';
import type { Fetched } from './fetched.js';
import type { Loaded, LoadedGroup, LoadedMember, LoadedVariants } from './loaded.js';
import { attachNeedsOf, isAttachedList } from './needs.js';
import { ObjectCount, responseBytes } from './object-count.js';
import { valueReader } from './render.js';
import { prepareRoots } from './root-rows.js';
import { assertOneSource } from './row-origin.js';
import { abilitiesOf } from './rules/abilities.js';
import { hasScopeOrFilter } from './scope-to-sql.js';

/** The limits on one response, or on one part of it. */
export type ResponseLimits = Pick<
  SerializerLimits,
  'responseObjects' | 'storedRows' | 'storedBytes'
>;

/** How to load a handler's objects. */
export interface LoadOptions {
  /** Drops the objects that are not in this scope. */
  readonly scope?: Scope;
  /** Takes relations from the rows where they hold them. */
  readonly useLoaded?: boolean;
  /** Throws `ResponseTooLarge` rather than pass these. */
  readonly limits?: ResponseLimits;
  /** Whether the caller has named the database, which then holds for rows in plain data too. */
  readonly isOnManager?: boolean;
  /** What has been fetched of this very view of the rows. */
  readonly fetched?: Fetched;
}

/** An operation at one level of its view. */
interface Loading extends Operation, Pick<LoadOptions, 'useLoaded' | 'isOnManager'> {
  /** For a response with a limit, the count at the rows being loaded. */
  readonly count?: ObjectCount;
  /** The bounds of its session, which hold on any other database too. */
  readonly bounds?: Bounds;
}

const NONE_DROPPED: ReadonlySet<number> = new Set();

/** Stands for a level that no row reaches, below which nothing is planned. */
const NOTHING: Loaded = { kind: 'ready', values: [] };

/** Loads everything that a view shows of some objects. `dropped` has the indexes of those out of scope. */
export function load(
  given: Operation,
  root: RootView,
  objects: readonly AnyObject[],
  { scope, useLoaded, limits, isOnManager, fetched }: LoadOptions = {},
): Awaitable<{ loaded: Loaded; dropped: ReadonlySet<number> }> {
  const bytes = limits && responseBytes(limits.storedBytes);
  bytes?.take(fetched?.bytes ?? 0);
  const bounds = limits && { rows: storedRowsBudget(limits.storedRows), bytes };
  const operation = bounds ? extend(given, { session: given.session?.with(bounds) }) : given;
  const tree = fetched?.node ?? fetchTreeOf(root);
  // Which relations the rows hold already is known only level by level.
  const strategy = { combines: !useLoaded };
  const roots = fetched?.recordColumns
    ? {
        level: new FetchedRows(
          tree,
          new RowSet(fetched.recordColumns, fetched.records ?? objects, undefined),
          strategy,
          [fetched.batch],
        ),
        dropped: NONE_DROPPED,
      }
    : prepareRoots(operation, tree, objects, scope, strategy, fetched?.batch);
  return andThen(roots, ({ level, dropped }) => {
    const { length, records = [] } = level.rows;
    // A handler's rows are weighed as they are shown, with whatever had to be selected for them.
    if (!fetched) bytes?.giveBack(records.reduce((sum, record) => sum + weightOfRow(record), 0));
    const count =
      limits && ObjectCount.of(length, limits.responseObjects, bytes!, fetched !== undefined);
    const loading = extend(operation, { inTrash: false, useLoaded, isOnManager, count, bounds });
    return andThen(loadLevel(loading, root.view, level, root.culprit), (loaded) => ({
      loaded,
      dropped,
    }));
  });
}

function loadLevel(
  operation: Loading,
  view: View,
  level: FetchedRows,
  culprit: string,
): Awaitable<Loaded> {
  if (level.rows.length === 0) return NOTHING;
  const { table, hasNeeds, needs, shownNeeds } = level.node;
  const attach = async (): Promise<void> => {
    await attachNeedsOf(operation, level, needs);
    await attachNeedsOf(operation, level, shownNeeds, 'shownNeeds');
  };
  const fetched = andThen(level.fetchAhead(operation), () =>
    table && hasNeeds ? attach() : undefined,
  );
  return andThen(fetched, () => loadPart(operation, view, level, culprit));
}

function loadPart(
  operation: Loading,
  view: View,
  level: FetchedRows,
  culprit: string,
): Awaitable<Loaded> {
  switch (view.kind) {
    case 'value':
      if (operation.count?.hasUnweighed) operation.count.addValues(valueReader(view, level.rows));
      return { kind: 'own', content: view, rows: level.rows };
    case 'url':
      return { kind: 'own', content: view, rows: level.rows };
    case 'group':
      return view.variants
        ? loadVariants(operation, view, level)
        : loadGroup(operation, view, level);
    case 'aggregate':
      return ready(operation, level.figures(operation, view, operation.count), view.format);
    case 'computed': {
      const rows = level.rows.entities!.map((row) => rowForResponse(level.node.table, row));
      return ready(operation, compute(operation, view, rows, culprit), (value) =>
        toJson(value, culprit),
      );
    }
    case 'abilities':
      return ready(operation, abilitiesOf(operation, view, level.rows));
    case 'document':
      return loadDocument(operation, view, level.rows, culprit);
    case 'relation':
      return loadRelation(operation, view, level, culprit);
  }
}

function ready(
  { count }: Loading,
  values: Awaitable<readonly unknown[]>,
  format?: Formatter,
): Awaitable<Loaded> {
  return andThen(values, (found): Loaded => {
    if (count?.hasUnweighed) count.addValues((index) => found[index]);
    return { kind: 'ready', values: found, format };
  });
}

function loadGroup(
  operation: Loading,
  view: GroupView,
  level: FetchedRows,
): Awaitable<LoadedGroup> {
  operation.count?.add();
  operation.count?.addPath();
  const members = mapInTurn(view.members, (member): Awaitable<LoadedMember> => {
    const { field, perRow, view: part } = member;
    if (perRow) return loadWhereShown(operation, member, level);
    return andThen(loadPart(operation, part, level, field.culprit), (loaded) => ({
      field,
      loaded,
    }));
  });
  return andThen(members, (all): LoadedGroup => ({
    kind: 'group',
    rows: level.rows,
    members: all,
  }));
}

/** Loads a field for the rows that its rule lets through. */
async function loadWhereShown(
  operation: Loading,
  member: Member,
  level: FetchedRows,
): Promise<LoadedMember> {
  const { field, view } = member;
  const shown: number[] = [];
  const slots = level.rows.entities!.map((row, index) =>
    isShownOn(field, operation.context, row) ? shown.push(index) - 1 : -1,
  );
  if (shown.length === 0) return { field, loaded: NOTHING, slots };
  const passed = shown.length < level.rows.length ? level.subset(shown) : level;
  await passed.fetchAhead(operation, member);
  const ofShown = counting(operation, operation.count?.subset(shown));
  return { field, loaded: await loadPart(ofShown, view, passed, field.culprit), slots };
}

async function loadVariants(
  operation: Loading,
  base: GroupView,
  level: FetchedRows,
): Promise<LoadedVariants> {
  const { table, byKind: views, addedKey } = base.variants!;
  const kinds = await kindsOf(operation, table, level.rows);
  const places: [string, number][] = [];
  const byKind = new Map<string, LoadedGroup>();
  for (const [view, indexes] of groupBy(kinds.keys(), (row) => views.get(kinds[row]) ?? base)) {
    const ofView = counting(operation, operation.count?.subset(indexes));
    const group = await loadGroup(ofView, view, level.subset(indexes));
    indexes.forEach((row, index) => {
      places[row] = [kinds[row], index];
      byKind.set(kinds[row], group);
    });
  }
  return { kind: 'variants', places, byKind, addedKey };
}

function loadRelation(
  operation: Loading,
  view: RelationView,
  parents: FetchedRows,
  culprit: string,
): Awaitable<Loaded> {
  const { many } = view.content;
  const branch = parents.node.branchOf(view);
  const below =
    (operation.useLoaded && alreadyLoaded(view, branch, parents)) ||
    parents.below(operation, branch, many ? operation.count : undefined);
  return andThen(below, ({ level, of }) => {
    // A key that stands for one row is no object, and nothing lies below it.
    const showsObjects = view.item().kind === 'group';
    const count = operation.count?.below(of, level.rows.length);
    if (many && !showsObjects) count?.add();
    const loaded = loadLevel(counting(operation, count), view.item(), level, culprit);
    return andThen(loaded, (item): Loaded => ({ kind: 'nest', many, of, item }));
  });
}

async function loadDocument(
  outer: Loading,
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
  if (database && !outer.isOnManager) assertOneSource(items, database.dataSource, culprit);
  const { manager, action } = outer.context;
  const session = database?.session(
    manager.connection === database.dataSource ? manager : undefined,
    outer.session?.usesReplica,
    outer.bounds,
  );
  const operation = session ? extend(outer, { session }) : outer;
  const root = view.root();
  const { scope } = boundDto.plan([action]).hooks;
  const strategy = { combines: !operation.useLoaded };
  const { level, dropped } = await prepareRoots(
    operation,
    fetchTreeOf(root),
    items,
    scope,
    strategy,
  );
  let kept = 0;
  const renumbered = of.map((indexes, parent) =>
    isNil(data[parent]) ? null : indexes.filter((index) => !dropped.has(index)).map(() => kept++),
  );
  const count = operation.count?.below(renumbered, level.rows.length);
  const item = await loadLevel(counting(operation, count), root.view, level, culprit);
  return { kind: 'nest', many: many || data.some(Array.isArray), of: renumbered, item };
}

function counting(operation: Loading, count: ObjectCount | undefined): Loading {
  return count === operation.count ? operation : extend(operation, { count });
}

async function compute(
  { context }: Loading,
  content: ComputedContent,
  rows: readonly AnyObject[],
  culprit: string,
): Promise<unknown[]> {
  if (!content.batch) {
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

/** The related rows that the parents hold already, unless a scope, a limit or a callback needs SQL. */
function alreadyLoaded(
  { content: { relationQuery, relations } }: RelationView,
  branch: FetchBranch,
  parents: FetchedRows,
): Below | undefined {
  const { entities } = parents.rows;
  const { table, columns, hasNeeds, hasEntities } = branch.node;
  if (!entities || relations.length > 1 || branch.needed || hasNeeds) return undefined;
  if (hasScopeOrFilter(relationQuery) || relationQuery.limit !== undefined) return undefined;
  const values = entities.map((entity) => getLoadedRelation(entity, relations[0]));
  if (values.includes(undefined) || values.some(isForRulesOnly)) return undefined;
  if (relationQuery.order.length > 0 && values.some(isAttachedList)) return undefined;
  const { items, of } = flatten(values);
  const wanted = columns.filter((column) => !column.virtual);
  // Rows that were loaded together have the same columns, so the first will do unless callbacks read them.
  const known = RowSet.of(table, hasEntities ? items : items.slice(0, 1));
  if (!known.has(wanted) || wanted.some((column) => column.mayBeRoundedOn(items))) return undefined;
  return { level: parents.levelOf(branch, new RowSet(known.columns, undefined, items)), of };
}

/** The discriminator value of each row of a single-table inheritance tree. */
async function kindsOf(operation: Operation, table: Table, rows: RowSet): Promise<string[]> {
  const discriminator = table.discriminator!;
  const { records, entities = [] } = rows;
  if (!rows.entities) return records!.map((record) => String(record[discriminator.alias]));
  if (!discriminator.virtual) return entities.map((entity) => String(discriminator.read(entity)));
  const classes = entities.map((entity) => metadataOf(table, entity));
  // A plain object with a key says nothing of its kind.
  const isUnsure = !records && classes.includes(table.metadata);
  const stored = isUnsure ? await selectAgain(operation, table, rows, [discriminator]) : records;
  return classes.map(({ discriminatorValue }, index) =>
    String(stored?.[index]?.[discriminator.alias] ?? discriminatorValue),
  );
}
