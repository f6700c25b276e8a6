import type { Column } from '../../../../db/schema/column.js';
import { columnsSetByActions } from '../../../../plan/access/declared-actions.js';
import { mayBeShown, showsStoredValue } from '../../../../plan/access/field-access.js';
import { rowActions, STANDARD_ACTIONS } from '../../../../plan/model/actions.js';
import { columnsOf } from '../../../../plan/model/owned-key.js';
import {
  type BoundDto,
  type Content,
  type Field,
  mayBeWritten,
  nestedDtoOf,
  variantDtosOf,
} from '../../../../plan/model/plan.js';
import type { Operation } from '../../../../plan/operation.js';
import { sameRelationQuery } from '../../../../plan/view/same-query.js';
import { sameValue } from '../../../../values/objects.js';

/** The DTO that writes some rows, and the one that the route shows them by. */
export interface Sides {
  readonly writer: BoundDto;
  readonly reader?: BoundDto;
  /** Whether both are one DTO, apart from a route's `fields`. */
  readonly isOwn: boolean;
  /** Whether a value counts although the reader does not show it. */
  readonly keepsUnread: boolean;
}

/** A field that an update may write, with the same field as a read sees it. */
export interface Tracked {
  readonly field: Field;
  readonly asRead?: Field;
}

/** The fields that an update may write under any action, and those that show what a declared action sets. */
function writtenFields({ settings }: Operation, boundDto: BoundDto): Field[] {
  const updates = settings.actions.filter(
    (action) => action === 'update' || !STANDARD_ACTIONS.includes(action),
  );
  const ofActions = columnsSetByActions(boundDto.plan(['update']));
  const written = new Map<string, Field>();
  for (const field of updates.flatMap(
    (action) => boundDto.plan(rowActions(action, false)).fields,
  )) {
    // The key tells an owned row from one that has replaced it.
    const isKey = field.content.kind === 'value' && field.content.column?.metadata.isPrimary;
    const isSet =
      mayBeShown(field) && columnsOf(field).some((column) => ofActions.includes(column));
    const counts = mayBeWritten(field) || (isKey && !field.writeOnly) || isSet;
    if (counts && !written.has(field.name)) written.set(field.name, field);
  }
  return [...written.values()];
}

/** The fields that a tag stands for. */
export function trackedFields(operation: Operation, { writer, reader, isOwn }: Sides): Tracked[] {
  const read = reader?.plan(['retrieve']).fields ?? [];
  return writtenFields(operation, writer).flatMap((field) => {
    const asRead = read.find((one) => (isOwn ? one.name === field.name : holdTheSame(one, field)));
    // A route's `pick` or `omit` has left it out.
    return isOwn && reader && !asRead ? [] : { field, asRead };
  });
}

/** A field whose stored value enters a tag although the client is not shown it, if there is one. */
export function unreadFieldOf(
  operation: Operation,
  sides: Sides,
  parentFields: readonly Field[] = [],
): Field | undefined {
  const kinds = [...(sides.writer.plan(['update']).variants?.byKind ?? [])].map(
    ([kind, writer]) => ({
      ...sides,
      writer,
      reader: sides.reader?.plan(['update']).variants?.byKind.get(kind) ?? sides.reader,
    }),
  );
  for (const { field, asRead } of [sides, ...kinds].flatMap((one) =>
    trackedFields(operation, one),
  )) {
    const { content } = field;
    const fields = [...parentFields, field];
    const isRead = asRead && mayBeShown(asRead) && showsStoredValue(asRead);
    const isLeftOut = operation.fields?.[fields.map(({ name }) => name).join('.')]?.hidden;
    if (isLeftOut || parentFields.includes(field)) continue;
    if (!isRead && !(sides.keepsUnread && mayBeWritten(field))) continue;
    if (content.kind === 'value' && (isRead || !content.column)) continue;
    if (content.kind === 'document' && !content.value.column) continue;
    const link = content.kind === 'relation' ? content.link : undefined;
    const isNamedByOthers =
      link?.kind === 'reference' && link.lookup.some(({ joins }) => joins.length > 0);
    if (!isRead || content.kind === 'document' || isNamedByOthers) return field;
    const writer = link?.kind === 'reference' ? undefined : nestedDtoOf(content);
    const inner =
      writer &&
      unreadFieldOf(operation, { ...sides, writer, reader: nestedDtoOf(asRead.content) }, fields);
    if (inner) return inner;
  }
  return undefined;
}

function holdTheSame({ content: a }: Field, { content: b }: Field): boolean {
  if (a.kind === 'relation' && b.kind === 'relation') {
    // Objects show the key that a reference is written by.
    return (
      sameRelationQuery(a.relationQuery, b.relationQuery) &&
      (a.item.kind === 'group' || sameContent(a.item, b.item))
    );
  }
  return sameContent(a, b);
}

function sameContent(a: Content, b: Content): boolean {
  return (
    a.kind === 'value' && b.kind === 'value' && a.column === b.column && sameValue(a.path, b.path)
  );
}

/** The columns that `stateOf` reads of a DTO's rows. */
export function stateColumns(operation: Operation, root: BoundDto): Column[] {
  const dtos = [root, ...variantDtosOf(root.plan(['update']))];
  const written = dtos
    .flatMap((boundDto) => writtenFields(operation, boundDto))
    .flatMap(({ content }): Column[] => {
      if (content.kind === 'group') return stateColumns(operation, content.boundDto);
      const value = content.kind === 'document' ? content.value : content;
      return value.kind === 'value' && value.column ? [value.column] : [];
    });
  return [...new Set([...root.table!.selected, ...written])];
}
