import type { Type } from '@nestjs/common';
import type { DeepPartial, FindOptionsOrder, ObjectLiteral } from 'typeorm';
import type { Awaitable } from '../values/awaitable.js';
import type { ActionName, Scope, SerializerContext } from './context.js';
import type { StandardSchema } from './standard-schema.js';

/** A field's type, where no column gives it. In a list, such as `[String]`, it is the items'. */
export type FieldType =
  | StringConstructor
  | NumberConstructor
  | BooleanConstructor
  | DateConstructor
  | 'integer'
  | 'decimal'
  | 'date'
  | 'time'
  | 'uuid'
  | 'json'
  | readonly [FieldType];

/**
 * Turns a field's JSON into the entity's value and back, for a value class of the app's.
 *
 * @example
 * const money: FieldCodec<Money> = { parse: Money.parse, show: String, schema: { type: 'string' } };
 */
export interface FieldCodec<Value = unknown> {
  /** Makes the entity's value from input that is not null. Throws an `Error` to refuse it. */
  parse(input: unknown): Value;
  /** Makes the JSON of a value that is not null. */
  show(value: Value): unknown;
  /** The OpenAPI schema of that JSON. */
  schema?: Record<string, unknown>;
}

/** Options, with overrides for single actions. `default` covers each action with no entry. */
export type WithActions<Options> = Options & {
  byAction?: string extends ActionName
    ? Readonly<Record<string, Options>>
    : Readonly<Partial<Record<ActionName | 'default', Options>>>;
};

/** Options that every written field takes. */
export interface CommonOptions {
  /** Another property or a dotted path to read and write. `'.'` is the row itself. */
  source?: string;
  /** The type of a value that no column describes. */
  type?: FieldType;
  /** Reads and shows a value class, in `@Field`, `@SlugRelated` and `@PrimaryKeyRelated`. */
  codec?: FieldCodec;
  /** Whether a create or a full update has to send it. */
  required?: boolean;
  /** Whether it takes `null`. */
  nullable?: boolean;
  /** Used on create when the field is omitted or not writable. */
  default?: ((context: SerializerContext) => unknown) | NonNullable<unknown> | null;
  /** Returns a message to refuse a changed value. A relation's value is its entities. */
  validate?(value: unknown, context: SerializerContext): Awaitable<string | undefined | void>;
}

/** Options that say which related rows count. */
export interface NarrowingOptions<Target = ObjectLiteral> {
  /** The rows that this field shows, and that a replacing write compares. */
  filter?: Scope<Target>;
  /** Whose scope applies to the related rows, where an entity on the way has a scoped DTO. */
  serializer?: (() => Type | Type[]) | 'unscoped';
  /** Shows soft-deleted rows too. A body may keep such a row linked, but cannot newly link one. */
  withDeleted?: boolean;
}

/** Options that say how related rows are listed. */
export interface RelatedListOptions<Target = ObjectLiteral> extends NarrowingOptions<Target> {
  /** The order of the rows. The default is by primary key. */
  orderBy?: FindOptionsOrder<Target>;
  /** The most rows for each parent. Makes the field read-only. */
  limit?: number;
  /** Shows the first row of a to-many, or `null`. Makes the field read-only. */
  single?: boolean;
}

/** Options of `@Field`. */
export interface FieldOptions extends CommonOptions, RelatedListOptions {
  /**
   * A Standard Schema that validates the field's JSON. Its output is what is stored.
   *
   * @example
   * @Field({ schema: z.object({ theme: z.enum(['light', 'dark']) }) }) prefs!: Prefs;
   */
  schema?: StandardSchema;
  /** Relations that the entity's getter reads. */
  needs?: readonly string[];
}

/** Options of `@SlugRelated`, `@PrimaryKeyRelated` and `@Nested`. */
export interface RelationOptions<Target = ObjectLiteral>
  extends CommonOptions, RelatedListOptions<Target> {
  /** The rows that this user may newly link. */
  scope?: Scope<Target>;
  /** Creates a target that is not found. A callback gives its other columns, or nothing to refuse. */
  create?:
    | boolean
    | {
        create(
          key: unknown,
          context: SerializerContext,
        ): Awaitable<DeepPartial<Target> | null | undefined>;
      }['create'];
  /** Writes the related rows themselves, rather than links to them. */
  owned?: boolean;
  /** What becomes of rows that a write leaves out. */
  onOmit?: 'delete' | 'detach' | 'keep' | 'reject';
  /**
   * An integer column of the child or join entity that keeps the list's order. The list is read in
   * that order, a whole list stores it, and `add` appends.
   *
   * @example
   * @SlugRelated('title', { source: 'entries.song', position: 'place' }) songs!: string[];
   */
  position?: string;
  /** Lets a reference take a row from another parent. */
  reassign?: boolean;
  /** Finds the targets of all references at once, in the same order. Scopes still apply. */
  resolve?(
    references: unknown[],
    context: SerializerContext,
  ): Awaitable<readonly (Target | null | undefined)[]>;
}

/** Options of `@Nested`. */
export interface NestedOptions<
  Dto = ObjectLiteral,
  Target = ObjectLiteral,
> extends RelationOptions<Target> {
  /** What references, or owned rows, are matched by. The default is the primary key. */
  lookup?: string | readonly string[];
  /** Shows the key rather than the object, unless the client asks to expand it. */
  pkOnly?: boolean;
  /** The only fields of the nested DTO to use. */
  pick?: readonly (keyof Dto & string)[];
  /** Fields of the nested DTO to leave out. */
  omit?: readonly (keyof Dto & string)[];
  /** How many levels deep a field that leads back to its own DTO goes. */
  depth?: number;
}

/** Options of `@Hyperlinked`. */
export interface HyperlinkedOptions<Target = ObjectLiteral> extends RelationOptions<Target> {
  /** For each route parameter that is not named after a column: the column, or a callback. */
  params?: Readonly<
    Record<string, (keyof Target & string) | ((context: SerializerContext) => unknown)>
  >;
}

/** Options of `@Computed`. */
export interface ComputedOptions extends Pick<CommonOptions, 'type' | 'nullable'> {
  /** Relations to load before the callback runs, as in `['owner', 'likes.user']`. */
  needs?: readonly string[];
}

/** Options of `@Aggregate`. */
export interface AggregateOptions<Target = ObjectLiteral>
  extends NarrowingOptions<Target>, Pick<CommonOptions, 'type'> {}

/** A file from a multipart form. Its name and type are as the client gave them. */
export interface SerializerFile {
  /** The name that the client gave. Never use it as a path. */
  readonly filename: string;
  /** The media type that the client declared. The bytes may not match it. */
  readonly mimeType: string;
  /** The file's bytes. */
  readonly buffer: Buffer;
}

/** Options of `@Upload`. */
export interface UploadOptions<Stored = string> extends Pick<
  CommonOptions,
  'source' | 'required' | 'nullable'
> {
  /** The size of the largest file to accept. */
  maxBytes: number;
  /** Accepted media types, such as `image/png` or `image/*`. The default is any. */
  types?: readonly string[];
  /** Returns a message to refuse a file. */
  validate?(file: SerializerFile, context: SerializerContext): Awaitable<string | undefined | void>;
  /** Keeps the file, and returns the column's value. Called only once the whole body is valid. */
  store(file: SerializerFile, context: SerializerContext): Awaitable<Stored>;
  /** Undoes `store` when the write rolls back. */
  discard?(stored: Stored, context: SerializerContext): Awaitable<unknown>;
  /** Runs after the commit for a stored file that was replaced or cleared, or whose row is gone for good. */
  remove?(stored: Stored, context: SerializerContext): Awaitable<unknown>;
}

/** One call's override of a field. Only these lift `@HiddenFor` and `@ReadOnly`. */
export interface FieldOverride extends NestedOptions, Pick<FieldOptions, 'schema'> {
  /** Whether the field is left out of this call. */
  hidden?: boolean;
  /** Whether this call ignores the field in a body. */
  readOnly?: boolean;
}

/** Options of `@Can`. */
export interface CanOptions {
  /** The only actions to show. The default is `update`, `destroy` and each declared action. */
  actions?: readonly string[];
  /** Adds `fields`: the names of the fields that this user may write on this row. */
  fields?: boolean;
}
