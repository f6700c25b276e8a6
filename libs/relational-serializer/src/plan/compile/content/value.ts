import { oneOf } from '../../../errors.js';
import { newEntity } from '../../../db/entities/hydration.js';
import type { Column } from '../../../db/schema/column.js';
import type { ResolvedPath } from '../../../db/schema/property-path.js';
import type { Table } from '../../../db/schema/table.js';
import { blaming } from '../../../telemetry/blame.js';
import { formatterFor, toJson } from '../../../values/format.js';
import { isObject, pathReader, type AnyObject } from '../../../values/objects.js';
import { ANY_JSON } from '../../../values/types/structured.js';
import type { ValueType } from '../../../values/value-type.js';
import { rowForResponse } from '../../access/callback-rows.js';
import { eagerNeeds, planNeeds } from '../../model/needs.js';
import type { Needs, ValueContent } from '../../model/plan.js';
import {
  configError,
  type FieldBeingPlanned,
  type PlannedContent,
} from '../field-being-planned.js';
import { declaredType, shownType } from './field-type.js';

function valueContent(
  culprit: string,
  base: Pick<ValueContent, 'storage' | 'column' | 'path' | 'type'>,
): ValueContent {
  const format = formatterFor(base.type, culprit);
  const foreseeable =
    base.type.isCustom || (base.storage === 'column' && !base.column?.hasTransformer);
  return {
    kind: 'value',
    ...base,
    read: pathReader(base.path),
    parse: base.type.parse,
    // Off a plain column a value can be anything, an entity included.
    format: foreseeable
      ? format
      : (value) =>
          format &&
          (typeof value !== 'object' || (value instanceof Date && base.type.kind === 'instant'))
            ? format(value)
            : toJson(value, culprit),
  };
}

/** A whole column. */
export function columnContent(culprit: string, column: Column, declared?: ValueType): ValueContent {
  const type = shownType(column, declared);
  return valueContent(culprit, { storage: 'column', column, path: column.path, type });
}

/** Whether a new row has to be given a value for a column. */
export function needsValueOnInsert(table: Table, column: Column): boolean {
  const { isNullable, default: fallback } = column.metadata;
  if (isNullable || fallback !== undefined || column.generated) return false;
  return column.virtual || column.read(newEntity(table.metadata)) === undefined;
}

/** Why a column cannot be written now, if it cannot. */
export function whyNeverWritable(column: Column, isNew: boolean): string | undefined {
  const { isPrimary, isInsert, isUpdate } = column.metadata;
  if (column.generated) return 'the column is generated';
  if (isNew) return isInsert ? undefined : 'the column has insert: false';
  if (isPrimary) return 'a primary key never changes';
  return isUpdate ? undefined : 'the column has update: false';
}

/** Whether a column's value is the database's or TypeORM's to work out, and never a client's. */
export function isServerOwned({ generated, metadata }: Column): boolean {
  return generated || (!metadata.isInsert && !metadata.isUpdate);
}

/** Plans a value at the end of a path: a column, a key in a JSON column, a getter or an extra. */
export function planValue(
  planning: FieldBeingPlanned,
  { table, rest, column }: ResolvedPath,
  declared = declaredType(planning),
): PlannedContent & { content: ValueContent } {
  if (!column) return planProperty(planning, table, rest, declared);
  const neverWritable = whyNeverWritable(column, planning.isNew);
  const isFixed = !isServerOwned(column);
  if (rest.length === column.path.length) {
    return {
      content: columnContent(planning.declaration.culprit, column, declared),
      neverWritable,
      isFixed,
      required: needsValueOnInsert(table, column),
      nullable: column.metadata.isNullable,
      writes: [column],
    };
  }
  if (column.type.kind !== 'json') {
    const cause = `${table.label}.${column.property} is not a JSON column`;
    throw configError(planning, cause, `End the path at "${column.property}"`);
  }
  const type = declared ?? ANY_JSON;
  const content = valueContent(planning.declaration.culprit, {
    storage: 'json',
    column,
    path: rest,
    type,
  });
  return { content, neverWritable, isFixed, required: false, nullable: true };
}

/** Plans a property that no column stores. With no table, that is every property. */
export function planProperty(
  planning: FieldBeingPlanned,
  table: Table | undefined,
  path: readonly string[],
  declared: ValueType | undefined,
): PlannedContent & { content: ValueContent } {
  const { getter, dto, writeOnly, fromContext, hidden } = planning.declaration;
  const content = valueContent(planning.declaration.culprit, {
    storage: 'property',
    path,
    type: declared ?? ANY_JSON,
  });
  const member = table && memberOf(table, path);
  const place = `the getter of ${planning.declaration.culprit}`;
  const derived = (read: ValueContent['read']): ValueContent => ({
    ...content,
    read: blaming(read, place),
    needs: table && getterNeeds(planning, table, path),
  });
  if (getter && !member) {
    const asDto = (row: AnyObject): AnyObject =>
      Object.create(dto.prototype as object, Object.getOwnPropertyDescriptors(row)) as AnyObject;
    return {
      content: derived((row) => getter.call(rowForResponse(table, asDto(row)))),
      neverWritable: 'it is a getter',
    };
  }
  // A property with only class-validator's decorators is write-only too, and may be a misspelt column.
  const isInput =
    planning.declaration.hasWriteOnlyDecorator ||
    fromContext ||
    (writeOnly && (member?.set || hidden.some((list) => list.length === 0)));
  if (!table || (isInput && path.length === 1 && (!member?.get || member.set))) return { content };
  if (writeOnly || (!member && planning.options.type === undefined)) {
    throw configError(
      planning,
      `${table.label} has no column${member ? '' : ' or getter'} "${path.join('.')}"`,
      `${oneOf(table.properties())}. For an input that is no column add @WriteOnly(); for a ` +
        'property that is set at run time give its `type`',
    );
  }
  const holder = pathReader(path.slice(0, -1));
  const read = (entity: AnyObject): unknown => {
    const row = rowForResponse(table, entity);
    const value = content.read(row);
    return typeof value === 'function' ? value.call(holder(row)) : value;
  };
  return { content: derived(read), neverWritable: 'no column stores it' };
}

/** What a getter reads, from its own row. That is a related one if the field's source passes relations. */
function getterNeeds(planning: FieldBeingPlanned, table: Table, path: readonly string[]): Needs {
  const prefix = planning.path
    .slice(0, -path.length)
    .map((name) => `${name}.`)
    .join('');
  const below = (planning.options.needs ?? []).flatMap((need) =>
    prefix && need.startsWith(prefix) ? need.slice(prefix.length) : [],
  );
  return [...planNeeds(table, below, planning.declaration.culprit), ...eagerNeeds(table)];
}

/** A getter, a method or an initialised property of an entity. */
export function memberOf(
  { metadata }: Table,
  path: readonly string[],
): PropertyDescriptor | undefined {
  // A variant's DTO is bound to the base entity's table, and may name a member of its own class.
  return [metadata, ...metadata.childEntityMetadatas]
    .map((one) => memberOfEntity(newEntity(one), path))
    .find(Boolean);
}

function memberOfEntity(
  entity: AnyObject,
  path: readonly string[],
): PropertyDescriptor | undefined {
  let holder = pathReader(path.slice(0, -1))(entity);
  for (; isObject(holder) && holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, path[path.length - 1]);
    // A declared class field shows up as `undefined` or not at all, by compiler setting.
    if (descriptor?.get || descriptor?.value !== undefined) return descriptor;
  }
  return undefined;
}
