import type { RowSet } from '../db/entities/row-set.js';
import { rowForResponse } from '../plan/access/callback-rows.js';
import type { UrlTemplate, ValueContent } from '../plan/model/plan.js';
import type { Operation } from '../plan/operation.js';
import { type Formatter, toJson } from '../values/format.js';
import { type AnyObject, isNil } from '../values/objects.js';
import type { Loaded, LoadedGroup, LoadedMember, LoadedNest, LoadedVariants } from './loaded.js';

/** Gives the JSON of the row at an index, or `undefined` for nothing to show. */
type Renderer = (index: number) => unknown;

/** Turns loaded rows into JSON. */
export function render(operation: Operation, loaded: Loaded, count: number): unknown[] {
  const renderRow = rendererOf(operation, loaded);
  const rows: unknown[] = [];
  for (let index = 0; index < count; index++) rows.push(renderRow(index));
  return rows;
}

function rendererOf(operation: Operation, loaded: Loaded): Renderer {
  switch (loaded.kind) {
    case 'group':
      return groupRenderer(operation, loaded);
    case 'variants':
      return variantsRenderer(operation, loaded);
    case 'nest':
      return nestRenderer(operation, loaded);
    case 'ready':
      return formatted((index) => loaded.values[index] ?? null, loaded.format);
    case 'own':
      return loaded.content.kind === 'url'
        ? urlRenderer(operation, loaded.content.template, loaded.rows)
        : valueRenderer(loaded.content, loaded.rows);
  }
}

function groupRenderer(
  operation: Operation,
  { members, rows }: LoadedGroup,
): (index: number) => AnyObject {
  const names = members.map(({ field }) => field.name);
  // Most fields are a column as it is, and copying one is far cheaper than a call.
  const keys = members.map((member) => keyToCopy(member, rows));
  const renderers = members.map((member, at) =>
    keys[at] === undefined ? memberRenderer(operation, member, rows) : undefined,
  );
  const sources = rows.entities ?? rows.records!;
  return (index) => {
    const source = sources[index];
    const object: AnyObject = {};
    for (let at = 0; at < names.length; at++) {
      const key = keys[at];
      const value = key === undefined ? renderers[at]!(index) : source[key];
      if (value !== undefined) object[names[at]] = value;
    }
    return object;
  };
}

function keyToCopy({ field, loaded, slots }: LoadedMember, rows: RowSet): string | undefined {
  if (slots || field.transformOutput || loaded.kind !== 'own' || loaded.content.kind !== 'value')
    return undefined;
  const { storage, column, format } = loaded.content;
  return storage === 'column' && !format ? rows.keyOf(column!) : undefined;
}

function memberRenderer(
  operation: Operation,
  { field, loaded, slots }: LoadedMember,
  rows: RowSet,
): Renderer {
  const { transformOutput, culprit } = field;
  const plain =
    transformOutput && loaded.kind === 'own' && loaded.content.kind === 'value'
      ? valueReader(loaded.content, loaded.rows)
      : rendererOf(operation, loaded);
  if (!slots && !transformOutput) return plain;
  return (index) => {
    const slot = slots ? slots[index] : index;
    if (slot < 0) return undefined;
    const value = plain(slot);
    if (!transformOutput) return value;
    return toJson(
      transformOutput(value, rowForResponse(field.table, rows.entities![index])),
      culprit,
    );
  };
}

function variantsRenderer(
  operation: Operation,
  { places, byKind, addedKey }: LoadedVariants,
): Renderer {
  const renderers = new Map(
    [...byKind].map(([kind, group]) => [kind, groupRenderer(operation, group)]),
  );
  return (index) => {
    const [kind, at] = places[index];
    const object = renderers.get(kind)!(at);
    return addedKey === undefined ? object : { [addedKey]: kind, ...object };
  };
}

function nestRenderer(operation: Operation, { many, of, item }: LoadedNest): Renderer {
  const renderItem = rendererOf(operation, item);
  if (many) return (index) => of[index]?.map((at) => renderItem(at)) ?? null;
  return (index) => {
    const at = of[index]?.[0];
    return at === undefined ? null : renderItem(at);
  };
}

/** Builds the function that gives a field's value in the row at an index. */
export function valueReader(content: ValueContent, rows: RowSet): Renderer {
  if (content.storage === 'column') return rows.reader(content.column!);
  const entities = rows.entities!;
  return (index) => content.read(entities[index]) ?? null;
}

function valueRenderer(content: ValueContent, rows: RowSet): Renderer {
  const { storage, column, format } = content;
  // A field's own `codec` takes the entity's value.
  const isExact = storage === 'column' && !content.type.isCustom;
  const show = formatted(isExact ? rows.exactReader(column!) : valueReader(content, rows), format);
  const isAsStored = isExact && !rows.entities && !column!.hasTransformer;
  const showSelected =
    isAsStored && content.type.show === column!.type.show && column!.codec.showSelected?.();
  if (!showSelected) return show;
  const records = rows.records!;
  const { alias } = column!;
  return (index) => {
    const selected = records[index][alias];
    return (typeof selected === 'string' && showSelected(selected)) || show(index);
  };
}

function formatted(read: Renderer, format: Formatter | undefined): Renderer {
  if (!format) return read;
  return (index) => {
    const value = read(index);
    return isNil(value) ? value : format(value);
  };
}

function urlRenderer(
  { context, settings }: Operation,
  template: UrlTemplate,
  rows: RowSet,
): Renderer {
  const segments = template.map((segment): Renderer => {
    if (typeof segment === 'object') return valueRenderer(segment, rows);
    const value = typeof segment === 'string' ? segment : segment(context);
    return () => value;
  });
  return (index) => {
    const values = segments.map((segment) => segment(index));
    if (values.some(isNil)) return null;
    const escaped = values.map((value, at) =>
      typeof template[at] === 'string' ? value : encodeURIComponent(String(value)),
    );
    return settings.links.toUrl(`/${escaped.join('/')}`);
  };
}
