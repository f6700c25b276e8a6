import { metadataOf } from '../../../../db/entities/hydration.js';
import type { RowSet } from '../../../../db/entities/row-set.js';
import { hasLoadListeners } from '../../../../db/entities/subscribers.js';
import type { SerializerContext } from '../../../../decorators/context.js';
import {
  hasPredicates,
  isHiddenOn,
  isReadOnlyOn,
  isShownOn,
  showsStoredValue,
} from '../../../../plan/access/field-access.js';
import { withContext } from '../../../../plan/model/context.js';
import { columnsOf } from '../../../../plan/model/owned-key.js';
import {
  type BoundDto,
  type Field,
  mayBeWritten,
  nestedDtoOf,
  type RelationContent,
  targetTableOf,
  type ValueContent,
} from '../../../../plan/model/plan.js';
import type { Operation } from '../../../../plan/operation.js';
import { isTooDeep } from '../../../../plan/view/view.js';
import { findRelated } from '../../../../read/fetch/apart.js';
import { attachNeeds } from '../../../../read/needs.js';
import {
  addTo,
  type AnyObject,
  cached,
  groupBy,
  isNil,
  structuralIdentity,
} from '../../../../values/objects.js';
import { asJson } from '../../../../write/input/read-value.js';
import { type Sides, stateColumns, type Tracked, trackedFields } from './tracked-fields.js';

/** What the state of one field of one row counts for, beside its value. */
const WEIGHT_OF_VALUES = 100;

/** What is stored for one field. */
export interface Values {
  /** Values that the user may read. */
  readonly readable: unknown[];
  /** Values that the user may write but not read, such as a write-only field's. */
  readonly unreadable: unknown[];
}

/** What a DTO can write of one row, with its links and the rows it owns, by the path of each field. */
export interface State {
  readonly values: Map<string, Values>;
  /** The places of the rows on which a predicate makes a field read-only. */
  readonly frozen: Map<string, unknown[]>;
}

/** The dotted name of the last of some fields. */
export function pathOf(fields: readonly Field[]): string {
  return fields.map(({ name }) => name).join('.');
}

/** Reads the state of some rows, each by the DTO of its kind. A field that is hidden from the user is no part of it. */
export async function stateOf(
  operation: Operation,
  sides: Sides,
  rows: RowSet,
  parentFields: readonly Field[] = [],
): Promise<State[]> {
  const table = sides.writer.table!;
  const states = rows.entities!.map((): State => ({ values: new Map(), frozen: new Map() }));
  const kindAt = (index: number): string =>
    String(table.discriminator && metadataOf(table, rows.entities![index]).discriminatorValue);
  for (const [kind, indexes] of groupBy(states.keys(), kindAt)) {
    const [writer, reader] = [sides.writer, sides.reader].map(
      (one) => one?.plan(['update']).variants?.byKind.get(kind) ?? one,
    );
    const ofKind = indexes.length < rows.length ? rows.subset(indexes) : rows;
    for (const tracked of trackedFields(operation, { ...sides, writer: writer!, reader })) {
      if (!isTooDeep(tracked.field, parentFields))
        await addField(
          operation,
          sides,
          tracked,
          ofKind,
          parentFields,
          indexes.map((index) => states[index]),
        );
    }
  }
  return states;
}

async function addField(
  operation: Operation,
  sides: Sides,
  tracked: Tracked,
  rows: RowSet,
  parentFields: readonly Field[],
  states: readonly State[],
): Promise<void> {
  const { field, asRead } = tracked;
  const updating = withContext(operation.context, { action: 'update' });
  const needs = [field, asRead].flatMap((one) => (one && hasPredicates(one) ? one.needs : []));
  if (needs.length > 0) await attachNeeds(operation, sides.writer.table!, rows, needs);
  operation.session!.bounds.bytes?.take(rows.length * WEIGHT_OF_VALUES);
  const below = await fieldStates(operation, sides, tracked, rows, [...parentFields, field]);
  // A field that only an action changes counts as far as it is shown.
  const isOnlyOfActions =
    !mayBeWritten(field) && !columnsOf(field).some(({ metadata }) => metadata.isPrimary);
  const name = asRead?.name ?? (sides.isOwn ? field.name : field.culprit);
  rows.entities!.forEach((entity, index) => {
    const isRead =
      asRead && showsStoredValue(asRead) && isShownOn(asRead, operation.context, entity);
    if (!isRead && (!sides.keepsUnread || isOnlyOfActions || isHiddenOn(field, updating, entity)))
      return;
    const { values, frozen } = states[index];
    for (const [path, { readable, unreadable }] of below[index].values) {
      const own = isRead
        ? { readable, unreadable }
        : {
            readable: [],
            unreadable: readable.length + unreadable.length > 0 ? [readable, unreadable] : [],
          };
      values.set(path ? `${name}.${path}` : name, own);
    }
    for (const [path, places] of below[index].frozen) frozen.set(`${field.name}.${path}`, places);
    if (isFrozen(field, updating, entity)) frozen.set(field.name, []);
  });
}

/** A predicate about writing may count on a user, whom a request that only reads need not have. */
function isFrozen(field: Field, context: SerializerContext, row: AnyObject): boolean {
  try {
    return hasPredicates(field) && isReadOnlyOn(field, context, row);
  } catch {
    return false;
  }
}

async function fieldStates(
  operation: Operation,
  sides: Sides,
  { field, asRead }: Tracked,
  rows: RowSet,
  parentFields: readonly Field[],
): Promise<State[]> {
  const { content } = field;
  const inner = (writer: BoundDto): Sides => ({
    ...sides,
    writer,
    reader: asRead && nestedDtoOf(asRead.content),
  });
  if (content.kind === 'group')
    return stateOf(operation, inner(content.boundDto), rows, parentFields);
  if (content.kind === 'relation') {
    const { link } = content;
    // A route's `fields` may show fewer of the rows.
    const narrowed = sides.isOwn && operation.fields?.[pathOf(parentFields)] && asRead?.content;
    const isNarrowed =
      narrowed &&
      narrowed.kind === 'relation' &&
      targetTableOf(narrowed.relationQuery) === targetTableOf(content.relationQuery);
    const owned = link?.kind === 'owned' && link.boundDto ? inner(link.boundDto) : undefined;
    return relationStates(
      operation,
      isNarrowed ? { ...content, relationQuery: narrowed.relationQuery } : content,
      owned,
      rows,
      parentFields,
    );
  }
  return rows.entities!.map((entity) =>
    // A JSON document may hold keys that its DTO does not show.
    content.kind === 'document'
      ? single([], storedValue(content.value, entity))
      : single(content.kind === 'value' ? storedValue(content, entity) : []),
  );
}

function single(readable: unknown[], unreadable: unknown[] = []): State {
  return { values: new Map([['', { readable, unreadable }]]), frozen: new Map() };
}

/** A value in a form that is equal for equal values. One that no column stores has none. */
function storedValue(content: ValueContent, entity: AnyObject): unknown[] {
  const { column, storage, read } = content;
  if (!column) return [];
  const value = read(entity);
  if (isNil(value)) return [null];
  // A transformer that encrypts gives another stored form each time.
  if (column.hasTransformer) return [structuralIdentity(asJson(content, value))];
  return [
    storage === 'column'
      ? column.identity(column.exactValue(entity, value))
      : structuralIdentity(value),
  ];
}

async function relationStates(
  operation: Operation,
  { relationQuery, link }: RelationContent,
  owned: Sides | undefined,
  parents: RowSet,
  parentFields: readonly Field[],
): Promise<State[]> {
  const target = targetTableOf(relationQuery);
  const value = link?.kind === 'inline' ? link.value : link?.kind === 'owned' && link.slug;
  const lookup = link?.kind === 'reference' ? link.lookup : [];
  // A link is known by what clients name it by, as the primary key may be hidden from them.
  const isNamedByOwnColumns = lookup.every(({ joins }) => joins.length === 0);
  const names = isNamedByOwnColumns ? lookup.map(({ column }) => column) : target.primary;
  const extra = value && value.column ? [value.column] : names;
  // A load listener may look at any column.
  const others = hasLoadListeners(target) ? target.selected : target.primary;
  const columns = owned
    ? stateColumns(operation, owned.writer)
    : [...new Set([...(value ? target.selected : others), ...extra])];
  const { rows, of } = await findRelated(operation, parents, relationQuery, columns);

  const keys = rows.keys(names);
  const items = owned
    ? await stateOf(operation, owned, rows, parentFields)
    : rows.entities!.map((entity, index): State => {
        if (value) return single(storedValue(value, entity));
        const key = keys[index]?.map((part, at) => names[at].identity(part)) ?? [null];
        return isNamedByOwnColumns ? single(key) : single([], key);
      });
  return of.map((indexes) => merged(indexes.map((index) => items[index])));
}

/** The state of a list, from those of its items. */
function merged(items: readonly State[]): State {
  const state = single([items.length]);
  items.forEach(({ values, frozen }, place) => {
    for (const [path, { readable, unreadable }] of values) {
      const all = cached(state.values, path, () => ({ readable: [], unreadable: [] }));
      if (readable.length > 0) all.readable.push([place, readable]);
      if (unreadable.length > 0) all.unreadable.push([place, unreadable]);
    }
    for (const [path, places] of frozen) addTo(state.frozen, path, [place, places]);
  });
  return state;
}
