import type { ObjectLiteral } from 'typeorm';
import type { ActionName, SerializerContext } from '../context.js';
import type { FieldCodec, FieldType, WithActions } from '../field-options.js';
import type { DeclaredAction } from '../serializer-options.js';
import type { FirstOf } from './mistakes.js';
import type { CheckedPath, IsUnknown, ItemOf, KeysOf, RowsAlong, ValueAt } from './paths.js';

/**
 * A decorator of one property. TypeScript infers `Dto` and `Key` from where it stands. If there is a
 * mistake, the decorator takes that sentence in place of the property's name, so the error shows it.
 */
export type CheckedDecorator<Dto, Key, Mistake> = (
  // Outside a class, as in `applyDecorators`, there is no property to check.
  dto: string extends Key ? unknown : Dto,
  property: [Mistake] extends [never] ? Key : NoInfer<Mistake>,
) => void;

/** The entity that a path leads to. */
export type TargetAt<Entity, Path> =
  IsUnknown<ValueAt<Entity, Path>> extends true ? ObjectLiteral : ItemOf<ValueAt<Entity, Path>>;

/** The entity that a field's `source`, or else its name, leads to. */
export type TargetOf<Entity, Key, Source> = NoInfer<TargetAt<Entity, FirstOf<Source, Key>>>;

/** A list of paths to relations. */
export interface CheckedNeeds<Entity, Needs> {
  /** Relations to load first, as in `['owner', 'likes.user']`. */
  needs?: readonly CheckedPath<Entity, Needs, 'object'>[];
}

/** The options that decide which type a field's property needs. */
export interface ValueTypeOptions<Entity, Source, Single, Custom> {
  /** Another property or a dotted path to read and write. `'.'` is the row itself. */
  source?: Source extends '.' ? Source : CheckedPath<Entity, Source>;
  /** Shows the first row of a to-many, or `null`. Makes the field read-only. */
  single?: Single;
  /** The type of the value, where it is not that of the entity's property. */
  type?: Custom & FieldType;
  /** Reads and shows a value class. */
  codec?: Custom & FieldCodec;
}

/** A decorator's usual options, with those in `Checked` in place of their unchecked forms. */
export type Replacing<Options, Checked> = Omit<WithActions<Options>, keyof Checked> & Checked;

/** The options of a relation's decorator. */
export type CheckedRelation<Options, Entity, Key, Source, Single, Custom> = Replacing<
  Options,
  ValueTypeOptions<Entity, Source, Single, Custom> & {
    /** The integer column, of the child or of the join entity, that keeps the list's order. */
    position?: NoInfer<KeysOf<RowsAlong<Entity, FirstOf<Source, Key>>, 'value'>>;
  }
>;

/** `When`, with a typed row and checked `needs`. */
export type CheckedWhen<Entity, Needs> =
  | ActionName
  | { except: readonly ActionName[] }
  | { needs: readonly CheckedPath<Entity, Needs, 'object'>[] }
  | ((context: SerializerContext, row: Entity) => unknown);

/** Declared actions, each of whose `run` gets the type of its own `input`. */
export interface CheckedActions<Entity, Inputs> {
  /** The steps in a row's life, by name. */
  actions?: { [Name in keyof Inputs]: DeclaredAction<Entity, Inputs[Name]> };
}
