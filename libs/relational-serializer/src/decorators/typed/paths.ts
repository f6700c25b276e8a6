// A path is followed one step at a time. Listing all paths up front would never end for entities
// that refer to each other.

/** What a column holds, as opposed to a related row, an embedded object or a JSON object. */
export type Scalar = string | number | bigint | boolean | Date | Uint8Array;

/** Whether a type says nothing of its values, as `any` and `unknown` do. */
export type IsUnknown<Value> = unknown extends Value ? true : false;

/** A property's value, once a method is called and a lazy relation is awaited. */
export type Resolved<Value> =
  IsUnknown<Value> extends true
    ? unknown
    : Value extends (...args: never[]) => infer Result
      ? Awaited<Result>
      : Awaited<Value>;

/** One item of a list, or else the value itself, without null. */
export type ItemOf<Value> =
  IsUnknown<Value> extends true
    ? unknown
    : Value extends readonly (infer Item)[]
      ? ItemOf<Item>
      : NonNullable<Value>;

/** Whether a value is a list. It is `boolean` where the type does not tell. */
export type IsList<Value> =
  IsUnknown<Value> extends true
    ? boolean
    : NonNullable<Value> extends readonly unknown[]
      ? true
      : false;

type Step<Row, Key> = Key extends keyof Row ? Resolved<Row[Key]> : unknown;

/** The type at the end of a dotted path. It is `unknown` for a path that leads nowhere. */
export type ValueAt<Row, Path> = Path extends '.'
  ? Row
  : Path extends `${infer Key}.${infer Rest}`
    ? ValueAt<ItemOf<Step<Row, Key>>, Rest>
    : Step<Row, Path>;

/** Whether a path passes through a list before its last step. */
export type CrossesList<Row, Path> = Path extends `${infer Key}.${infer Rest}`
  ? IsList<Step<Row, Key>> extends true
    ? true
    : CrossesList<ItemOf<Step<Row, Key>>, Rest>
  : false;

/** The properties that a step may take: any, those that hold objects, or those that hold values. */
export type KeysOf<Row, Kind = 'any'> = Row extends Scalar
  ? never
  : [keyof Row] extends [never]
    ? string
    : Kind extends 'any'
      ? keyof Row & string
      : {
          [Key in keyof Row & string]: Holds<Row[Key], Kind> extends true ? Key : never;
        }[keyof Row & string];

type Holds<Value, Kind> =
  IsUnknown<Value> extends true
    ? true
    : [Value] extends [(...args: never[]) => unknown]
      ? false
      : Kind extends ([ItemOf<Awaited<Value>>] extends [Scalar] ? 'value' : 'object')
        ? true
        : false;

/** The paths that are right as far as `Path` is, and take one more step. */
type Choices<
  Row,
  Path,
  Last,
  Before extends string = '',
> = Path extends `${infer Key}.${infer Rest}`
  ? Key extends KeysOf<Row, 'object'>
    ? Choices<ItemOf<Step<Row, Key>>, Rest, Last, `${Before}${Key}.`>
    : `${Before}${KeysOf<Row, 'object'>}`
  : `${Before}${KeysOf<Row, Last>}`;

/** `Path` if it is right. Otherwise what would be, for the error message and for completion. */
export type CheckedPath<Row, Path, Last = 'any'> = Path extends unknown
  ? string extends Path
    ? Path
    : Path extends Choices<Row, Path, Last>
      ? Path
      : Choices<Row, Path, Last>
  : never;

/** Each row that a path reaches on its way. */
export type RowsAlong<Row, Path> = Path extends `${infer Key}.${infer Rest}`
  ? ItemOf<Step<Row, Key>> | RowsAlong<ItemOf<Step<Row, Key>>, Rest>
  : ItemOf<Step<Row, Path>>;
