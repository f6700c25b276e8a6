import type { Type } from '@nestjs/common';
import type { EntitySchema } from 'typeorm';
import type { Awaitable } from '../../values/awaitable.js';
import { FromContext, HiddenFor, ReadOnly, WriteOnly } from '../access.js';
import { Can } from '../can.js';
import type { SerializerContext } from '../context.js';
import type {
  AggregateOptions,
  ComputedOptions,
  FieldOptions,
  HyperlinkedOptions,
  NestedOptions,
  RelationOptions,
  UploadOptions,
} from '../field-options.js';
import { Aggregate, Computed, Field, Upload } from '../fields.js';
import { Hyperlinked, Nested, PrimaryKeyRelated, SlugRelated } from '../relations.js';
import type { SerializerOptions } from '../serializer-options.js';
import { Serializer } from '../serializer.js';
import type {
  Declared,
  FirstOf,
  MissingNull,
  MissingProperty,
  RelationMistake,
  WrongCount,
  WrongResult,
  WrongType,
} from './mistakes.js';
import type { CheckedPath, IsUnknown, ItemOf, KeysOf, Scalar, ValueAt } from './paths.js';
import type {
  CheckedActions,
  CheckedDecorator,
  CheckedNeeds,
  CheckedRelation,
  CheckedWhen,
  Replacing,
  TargetAt,
  TargetOf,
  ValueTypeOptions,
} from './typed-options.js';

/** A `type` or a `codec` gives a field a form that the entity's type does not tell. */
type UnlessCustom<Custom, Mistake> = [Custom] extends [never] ? Mistake : never;

type FieldMistake<Entity, Path, Single, Type> = FirstOf<
  WrongCount<Entity, Path, Single, Type>,
  FirstOf<
    WrongType<ValueAt<Entity, Path>, Type, Path>,
    MissingNull<ValueAt<Entity, Path>, Type, Path>
  >
>;

type AggregateFunction = Parameters<typeof Aggregate>[0];

/** The last row on an aggregate's path, which its `filter` narrows. */
type AggregatedRow<Entity, Path> = Path extends `${infer Key}.${infer Rest}`
  ? [ItemOf<ValueAt<Entity, Path>>] extends [Scalar]
    ? Rest extends `${string}.${string}`
      ? AggregatedRow<TargetAt<Entity, Key>, Rest>
      : TargetAt<Entity, Key>
    : TargetAt<Entity, Path>
  : TargetAt<Entity, Path>;

type AggregateMistake<Entity, Fn, Path, Type> = Fn extends 'count' | 'exists'
  ? WrongResult<Fn extends 'count' ? number : boolean, Type, Fn>
  : Path extends `${string}.${string}`
    ? Fn extends 'min' | 'max'
      ? WrongResult<ItemOf<ValueAt<Entity, Path>> | null, Type, Fn>
      : WrongResult<
          Fn extends 'avg' ? number | null : number | (ValueAt<Entity, Path> & string),
          Type,
          Fn
        >
    : `${Fn & string} needs a path to a column of a relation, as in 'votes.value'`;

/** The library's decorators, checked against one entity. */
export interface EntityDecorators<Entity> {
  /** Binds a DTO to the entity. */
  Serializer<const Needs extends string = never, Inputs = Record<string, unknown>>(
    this: void,
    entity: () => Type<Entity> | EntitySchema<Entity>,
    options?: Omit<SerializerOptions<Entity>, 'needs' | 'actions'> &
      CheckedNeeds<Entity, Needs> &
      CheckedActions<Entity, Inputs>,
  ): ClassDecorator;

  /** A column, or a getter of the entity. */
  Field<
    Dto,
    Key extends string | symbol,
    const Source extends string = never,
    const Needs extends string = never,
    Single extends boolean = false,
    Custom = never,
  >(
    this: void,
    options?: Replacing<
      FieldOptions,
      ValueTypeOptions<Entity, Source, Single, Custom> & CheckedNeeds<Entity, Needs>
    >,
  ): CheckedDecorator<
    Dto,
    Key,
    FirstOf<
      MissingProperty<Entity, Key, Source>,
      UnlessCustom<Custom, FieldMistake<Entity, FirstOf<Source, Key>, Single, Declared<Dto, Key>>>
    >
  >;

  /** A relation, an embedded object or a JSON column, through a DTO of its own. */
  Nested<
    Dto,
    Key extends string | symbol,
    Inner extends object,
    const Source extends string = never,
    Single extends boolean = false,
    Custom = never,
    PkOnly extends boolean = false,
  >(
    this: void,
    dto: () => Type<Inner>,
    options?: CheckedRelation<
      NestedOptions<NoInfer<Inner>, TargetOf<Entity, Key, Source>>,
      Entity,
      Key,
      Source,
      Single,
      Custom
    > & {
      /** Shows the key rather than the object, unless the client asks to expand it. */
      pkOnly?: PkOnly;
    },
  ): CheckedDecorator<
    Dto,
    Key,
    RelationMistake<
      Entity,
      Dto,
      Key,
      Source,
      Single,
      true extends PkOnly | IsUnknown<Declared<Dto, Key>>
        ? never
        : [Inner] extends [ItemOf<Declared<Dto, Key>>]
          ? never
          : "The property's type is not the nested DTO"
    >
  >;

  /** A relation that is read and written as one column of its target. */
  SlugRelated<
    Dto,
    Key extends string | symbol,
    const Column extends string,
    const Source extends string = never,
    Single extends boolean = false,
    Custom = never,
  >(
    this: void,
    column: CheckedPath<TargetOf<Entity, Key, Source>, Column>,
    options?: CheckedRelation<
      RelationOptions<TargetOf<Entity, Key, Source>>,
      Entity,
      Key,
      Source,
      Single,
      Custom
    >,
  ): CheckedDecorator<
    Dto,
    Key,
    RelationMistake<
      Entity,
      Dto,
      Key,
      Source,
      Single,
      UnlessCustom<
        Custom,
        WrongType<
          ValueAt<TargetAt<Entity, FirstOf<Source, Key>>, Column>,
          Declared<Dto, Key>,
          Column
        >
      >
    >
  >;

  /** A relation that is read and written as its target's primary key. */
  PrimaryKeyRelated<
    Dto,
    Key extends string | symbol,
    const Source extends string = never,
    Single extends boolean = false,
    Custom = never,
  >(
    this: void,
    options?: CheckedRelation<
      RelationOptions<TargetOf<Entity, Key, Source>>,
      Entity,
      Key,
      Source,
      Single,
      Custom
    >,
  ): CheckedDecorator<Dto, Key, RelationMistake<Entity, Dto, Key, Source, Single>>;

  /** A relation that is read and written as a URL, or on a property named `url` the row's own. */
  Hyperlinked<
    Dto,
    Key extends string | symbol,
    const Source extends string = never,
    Single extends boolean = false,
    Custom = never,
  >(
    this: void,
    pattern: string,
    options?: CheckedRelation<
      HyperlinkedOptions<TargetOf<Entity, Key, LinkSource<Entity, Key, Source>>>,
      Entity,
      Key,
      Source,
      Single,
      Custom
    >,
  ): CheckedDecorator<
    Dto,
    Key,
    RelationMistake<
      Entity,
      Dto,
      Key,
      LinkSource<Entity, Key, Source>,
      Single,
      WrongType<string, Declared<Dto, Key>, 'a URL'>
    >
  >;

  /** Values derived for all rows in one call, returned in the rows' order. */
  Computed<Dto, Key extends string | symbol, Result, const Needs extends string = never>(
    this: void,
    compute: (rows: Entity[], context: SerializerContext) => Awaitable<readonly Result[]>,
    options: Replacing<ComputedOptions, CheckedNeeds<Entity, Needs>> & { batch: true },
  ): CheckedDecorator<Dto, Key, WrongResult<Result, Declared<Dto, Key>, 'the result'>>;
  /** A value derived from the row. */
  Computed<Dto, Key extends string | symbol, Result, const Needs extends string = never>(
    this: void,
    compute: (row: Entity, context: SerializerContext) => Result,
    options?: Replacing<ComputedOptions, CheckedNeeds<Entity, Needs>> & { batch?: false },
  ): CheckedDecorator<Dto, Key, WrongResult<Awaited<Result>, Declared<Dto, Key>, 'the result'>>;

  /** A figure over related rows, computed in SQL. */
  Aggregate<
    Dto,
    Key extends string | symbol,
    Fn extends AggregateFunction,
    const Path extends string,
    Custom = never,
  >(
    this: void,
    fn: Fn,
    path: CheckedPath<
      Entity,
      Path,
      NoInfer<
        Path extends `${string}.${string}`
          ? Fn extends 'count' | 'exists'
            ? 'any'
            : 'value'
          : 'object'
      >
    >,
    options?: Replacing<
      AggregateOptions<NoInfer<AggregatedRow<Entity, Path>>>,
      Pick<ValueTypeOptions<Entity, never, never, Custom>, 'type'>
    >,
  ): CheckedDecorator<
    Dto,
    Key,
    UnlessCustom<Custom, AggregateMistake<Entity, Fn, Path, Declared<Dto, Key>>>
  >;

  /** A file from a multipart form. The column holds whatever `store` returns. */
  Upload<Dto, Key extends string | symbol, Stored = string, const Source extends string = never>(
    this: void,
    options: Omit<UploadOptions<Stored>, 'source'> &
      Pick<ValueTypeOptions<Entity, Source, never, never>, 'source'>,
  ): CheckedDecorator<Dto, Key, MissingProperty<Entity, Key, Source>>;

  /** Shows the field and ignores it in input, on the occasions given or else always. */
  ReadOnly<const Needs extends string = never>(
    this: void,
    ...when: (CheckedWhen<Entity, Needs> | ({ reject: boolean } & CheckedNeeds<Entity, Needs>))[]
  ): PropertyDecorator;
  /** Neither shows nor writes the field, on the occasions given or else always. */
  HiddenFor<const Needs extends string = never>(
    this: void,
    ...when: CheckedWhen<Entity, Needs>[]
  ): PropertyDecorator;
  /** Writes the field and never shows it. On its own, it declares an extra that the entity lacks. */
  WriteOnly(this: void): PropertyDecorator;
  /** Has the server set the field: on create, and on any further occasions given. */
  FromContext<const Needs extends string = never>(
    this: void,
    value: (context: SerializerContext) => unknown,
    ...when: CheckedWhen<Entity, Needs>[]
  ): PropertyDecorator;
}

/** A property named `url` links to the row itself, unless the entity has a relation of that name. */
type LinkSource<Entity, Key, Source> = FirstOf<
  Source,
  Key extends 'url' ? (Key extends KeysOf<Entity, 'object'> ? never : '.') : never
>;

const DECORATORS = {
  Serializer,
  Field,
  Nested,
  SlugRelated,
  PrimaryKeyRelated,
  Hyperlinked,
  Computed,
  Aggregate,
  Upload,
  ReadOnly,
  HiddenFor,
  WriteOnly,
  FromContext,
} satisfies Record<keyof EntityDecorators<object>, unknown>;

/**
 * Gives the library's decorators, with their names, paths and types checked against an entity.
 *
 * @example
 * const { Serializer, Field, SlugRelated } = decoratorsFor<Book>();
 */
export function decoratorsFor<Entity extends object>(): EntityDecorators<Entity> &
  Record<'Can', typeof Can> {
  return { ...(DECORATORS as unknown as EntityDecorators<Entity>), Can };
}
