import type { Type } from '@nestjs/common';
import type { Table } from '../../db/schema/table.js';
import type { FieldOverride } from '../../decorators/field-options.js';
import type { AnyOptions } from '../../decorators/registry.js';
import { SerializerConfigError } from '../../errors.js';
import type { Namer } from '../model/naming.js';
import type { BoundDto, Content, RelationContent } from '../model/plan.js';
import type { UrlColumn } from '../model/settings.js';
import type { Declaration } from './declarations.js';
import { serializerOf } from './inheritance.js';

/** A DTO and where it is used: what a `BoundDto` is made from. */
export interface DtoBinding {
  readonly dto: Type;
  readonly table?: Table;
  /** The embedded object that its properties are in. */
  readonly prefix?: readonly string[];
  readonly pick?: readonly string[];
  readonly omit?: readonly string[];
  /** What the same field picks and omits for `retrieve`, whose response may be sent back. */
  readonly onRetrieve?: Pick<DtoBinding, 'pick' | 'omit'>;
  /** Whether a custom action's response also leaves out what the response to an update would. */
  readonly showsAsUpdate?: boolean;
  /** Whether it is plain data inside a row, as in a JSON column, and so cannot hold other rows. */
  readonly isInRow?: boolean;
  /** One call's overrides, by dotted field name. */
  readonly overrides?: Readonly<Record<string, FieldOverride>>;
}

/** One field while it is being planned. */
export interface FieldBeingPlanned {
  /** The DTO that is being planned, which may have inherited the field. */
  readonly dto: Type;
  readonly declaration: Declaration;
  readonly options: AnyOptions;
  readonly table?: Table;
  /** The property path that it reads, from the row. */
  readonly path: readonly string[];
  readonly isNew: boolean;
  readonly isInRow?: boolean;
  readonly namer: Namer;
  readonly urlColumns: UrlColumn[];
  /** The table of a DTO's own entity. */
  tableOf(dto: Type): Table | undefined;
  /** Binds a DTO whole, whatever the field picks or omits. */
  bind(dto: Type, table: Table): BoundDto;
  /** Binds the DTO that the field nests. */
  nest(binding: Pick<DtoBinding, 'dto' | 'table' | 'prefix'>): BoundDto;
}

/** What a field holds, and what follows from the schema for writing it. */
export interface PlannedContent {
  readonly content: Content;
  /** In plain data, how the rows that it names are looked up. */
  readonly reference?: RelationContent;
  readonly neverWritable?: string;
  readonly isFixed?: boolean;
  /** Left out where no column decides. */
  readonly required?: boolean;
  readonly nullable?: boolean;
  readonly writes?: readonly object[];
}

/** A configuration error in the field being planned. */
export function configError(
  planning: FieldBeingPlanned,
  cause: string,
  remedy: string,
): SerializerConfigError {
  return new SerializerConfigError(planning.declaration.culprit, cause, remedy);
}

/** Refuses options that would be silently ignored on this kind of field. */
export function refuseOptions(
  planning: FieldBeingPlanned,
  names: readonly (keyof AnyOptions)[],
  why: string,
): void {
  const given = names.find((name) => planning.options[name] !== undefined);
  if (given)
    throw configError(planning, `\`${given}\` has no meaning, as ${why}`, 'Remove the option');
}

/** The entity that a field's DTO names. A variant is bound to the base table, and has its own class's relations. */
export function declaredEntityOf({ declaration }: Pick<FieldBeingPlanned, 'declaration'>): unknown {
  return serializerOf(declaration.dto)?.entity?.();
}
