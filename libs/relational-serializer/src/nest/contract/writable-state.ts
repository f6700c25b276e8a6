import { attachNeeds } from '../../load/needs.js';
import { fetchRelated } from '../../load/related.js';
import type { RowSet } from '../../orm/entities/row-set.js';
import type { Column } from '../../orm/schema/column.js';
import {
  hasPredicates,
  isHiddenOn,
  isShownOn,
  showsStoredValue,
} from '../../plan/access/field-access.js';
import { rowActions, STANDARD_ACTIONS } from '../../plan/model/actions.js';
import { withContext, type Call } from '../../plan/model/call.js';
import {
  mayBeWritten,
  targetTableOf,
  variantDtosOf,
  type BoundDto,
  type Field,
  type RelationContent,
  type ValueContent,
} from '../../plan/model/plan.js';
import { isTooDeep } from '../../plan/view/view.js';
import { isNil, structuralIdentity, type AnyObject } from '../../values/objects.js';

/** What a DTO can write of one row, with its links and the rows it owns. */
export interface State {
  /** Values that the user may read. */
  readonly readable: unknown[];
  /** Values that the user may write but not read, such as a write-only field's. */
  readonly unreadable: unknown[];
}

/** A field that an update may write, with the same field as a read sees it. */
interface Tracked {
  readonly field: Field;
  readonly asRead?: Field;
}

function trackedFields({ settings }: Call, root: BoundDto): Tracked[] {
  const updates = settings.actions.filter(
    (action) => action === 'update' || !STANDARD_ACTIONS.includes(action),
  );
  const tracked = new Map<string, Tracked>();
  for (const boundDto of [root, ...variantDtosOf(root.plan(['update']))]) {
    const read = boundDto.plan(['retrieve']).fields;
    for (const field of updates.flatMap(
      (action) => boundDto.plan(rowActions(action, false)).fields,
    )) {
      // The key tells an owned row from one that has replaced it.
      const isKey = field.content.kind === 'value' && field.content.column?.metadata.isPrimary;
      const counts = mayBeWritten(field) || (isKey && !field.writeOnly);
      if (counts && !tracked.has(field.culprit))
        tracked.set(field.culprit, { field, asRead: read.find(({ name }) => name === field.name) });
    }
  }
  return [...tracked.values()];
}

/** The columns that `stateOf` reads of a DTO's rows. */
export function stateColumns(call: Call, boundDto: BoundDto): Column[] {
  const written = trackedFields(call, boundDto).flatMap(({ field: { content } }): Column[] => {
    if (content.kind === 'group') return stateColumns(call, content.boundDto);
    const value = content.kind === 'document' ? content.value : content;
    return value.kind === 'value' && value.column ? [value.column] : [];
  });
  return [...new Set([...boundDto.table!.selected, ...written])];
}

/** Reads the state of some rows. A field that is hidden from the user is no part of it. */
export async function stateOf(
  call: Call,
  boundDto: BoundDto,
  rows: RowSet,
  parentFields: readonly Field[] = [],
): Promise<State[]> {
  const states = rows.entities!.map((): State => ({ readable: [], unreadable: [] }));
  if (states.length === 0) return states;
  const updating = withContext(call.context, { action: 'update' });
  for (const { field, asRead } of trackedFields(call, boundDto)) {
    if (isTooDeep(field, parentFields)) continue;
    if ([field, asRead].some((one) => one && hasPredicates(one)))
      await attachNeeds(call, boundDto.table!, rows, field.needs);
    const values = await fieldStates(call, field, rows, [...parentFields, field]);
    rows.entities!.forEach((entity, index) => {
      const { readable, unreadable } = values[index];
      const state = states[index];
      if (asRead && showsStoredValue(asRead) && isShownOn(asRead, call.context, entity)) {
        state.readable.push(field.name, readable);
        if (unreadable.length > 0) state.unreadable.push(field.name, unreadable);
      } else if (!isHiddenOn(field, updating, entity) && readable.length + unreadable.length > 0) {
        state.unreadable.push(field.name, readable, unreadable);
      }
    });
  }
  return states;
}

async function fieldStates(
  call: Call,
  { content }: Field,
  rows: RowSet,
  parentFields: readonly Field[],
): Promise<State[]> {
  if (content.kind === 'group') return stateOf(call, content.boundDto, rows, parentFields);
  if (content.kind === 'relation') return relationStates(call, content, rows, parentFields);
  return rows.entities!.map((entity) => ({
    readable: content.kind === 'value' ? storedValue(content, entity) : [],
    // A JSON document may hold keys that its DTO does not show.
    unreadable: content.kind === 'document' ? storedValue(content.value, entity) : [],
  }));
}

/** A value in a form that is equal for equal values. One that no column stores has none. */
function storedValue({ column, storage, read }: ValueContent, entity: AnyObject): unknown[] {
  if (!column) return [];
  const value = read(entity);
  if (isNil(value)) return [null];
  return [storage === 'column' ? column.identity(value) : structuralIdentity(value)];
}

async function relationStates(
  call: Call,
  { relationQuery, link }: RelationContent,
  parents: RowSet,
  parentFields: readonly Field[],
): Promise<State[]> {
  const target = targetTableOf(relationQuery);
  const owned = link?.kind === 'owned' ? link.boundDto : undefined;
  const value = link?.kind === 'inline' ? link.value : link?.kind === 'owned' && link.slug;
  const lookup = link?.kind === 'reference' ? link.lookup : [];
  // A link is known by what clients name it by, as the primary key may be hidden from them.
  const isNamedByOwnColumns = lookup.every(({ joins }) => joins.length === 0);
  const names = isNamedByOwnColumns ? lookup.map(({ column }) => column) : target.primary;
  const extra = value && value.column ? [value.column] : names;
  const columns = owned ? stateColumns(call, owned) : [...new Set([...target.selected, ...extra])];
  const { rows, of } = await fetchRelated(call, parents, relationQuery, columns, true);

  const keys = rows.keys(names);
  const items = owned
    ? await stateOf(call, owned, rows, parentFields)
    : rows.entities!.map((entity, index): State => {
        if (value) return { readable: storedValue(value, entity), unreadable: [] };
        const key = keys[index]?.map((part, at) => names[at].identity(part)) ?? [null];
        return isNamedByOwnColumns
          ? { readable: key, unreadable: [] }
          : { readable: [], unreadable: key };
      });
  return of.map((indexes) => ({
    readable: indexes.map((index) => items[index].readable),
    unreadable: indexes.map((index) => items[index].unreadable).filter(({ length }) => length > 0),
  }));
}
