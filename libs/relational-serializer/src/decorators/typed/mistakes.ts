// Each type here is the sentence that the compiler shows for a mistake, or `never` for none.
import type {
  CrossesList,
  IsList,
  IsUnknown,
  ItemOf,
  KeysOf,
  Resolved,
  Scalar,
  ValueAt,
} from './paths.js';

/** The first of two mistakes that is made. */
export type FirstOf<One, Other> = [One] extends [never] ? Other : One;

/** The type that a DTO gives a property. That of a private one cannot be seen. */
export type Declared<Dto, Key> = Key extends keyof Dto ? Resolved<Dto[Key]> : unknown;

/** A property that the entity lacks, on a field that names no `source`. */
export type MissingProperty<Entity, Key, Source> = [Source] extends [never]
  ? string extends Key
    ? never
    : Key extends KeysOf<Entity>
      ? never
      : `The entity has no property '${Key & string}'. Rename the field, or give it a source`
  : never;

/** A relation's decorator on a column. */
export type NotARelation<Entity, Path> = [ItemOf<ValueAt<Entity, Path>>] extends [Scalar]
  ? `'${Path & string}' is a column, not a relation or an object. Use @Field`
  : never;

/** A list for one value, or one value for a list. */
export type WrongCount<Entity, Path, Single, Type> = CountMistake<
  true extends Single
    ? false
    : CrossesList<Entity, Path> extends true
      ? true
      : IsList<ValueAt<Entity, Path>>,
  IsList<Type>,
  Path & string
>;

type CountMistake<Actual, Expected, Path extends string> = [Actual, Expected] extends [true, false]
  ? `'${Path}' is a list, so the property has to be an array`
  : [Actual, Expected] extends [false, true]
    ? `'${Path}' is not a list, so the property cannot be an array`
    : never;

/** A type with no room for null, for a value that may be null. */
export type MissingNull<Value, Type, Name> = true extends IsUnknown<Value> | IsUnknown<Type>
  ? never
  : null extends Value
    ? null extends Type
      ? never
      : undefined extends Type
        ? never
        : `'${Name & string}' may be null, so the property's type needs | null`
    : never;

/** A DTO may declare an instant or bytes as the text that a client gets. */
type AsText<Value> = Value extends Date | Uint8Array | bigint ? string : Value;

/** A type that is neither wider nor narrower than the value's. */
export type WrongType<Value, Type, Name> = [AsText<ItemOf<Value>>] extends [AsText<ItemOf<Type>>]
  ? never
  : [AsText<ItemOf<Type>>] extends [AsText<ItemOf<Value>>]
    ? never
    : `The property's type does not fit '${Name & string}', which is ${NameOf<ItemOf<Value>>}`;

type NameOf<Value> = [Value] extends [string]
  ? 'a string'
  : [Value] extends [number]
    ? 'a number'
    : [Value] extends [boolean]
      ? 'a boolean'
      : [Value] extends [Date]
        ? 'a Date'
        : 'of another type';

/** Any way in which a declared type does not fit a derived value. */
export type WrongResult<Value, Type, Name> = FirstOf<
  CountMistake<IsList<Value>, IsList<Type>, Name & string>,
  FirstOf<WrongType<Value, Type, Name>, MissingNull<Value, Type, Name>>
>;

/** What every decorator of a relation checks, and then `Further`. */
export type RelationMistake<Entity, Dto, Key, Source, Single, Further = never> = FirstOf<
  FirstOf<MissingProperty<Entity, Key, Source>, NotARelation<Entity, FirstOf<Source, Key>>>,
  FirstOf<WrongCount<Entity, FirstOf<Source, Key>, Single, Declared<Dto, Key>>, Further>
>;
