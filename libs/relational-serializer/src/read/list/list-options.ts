import type { ObjectLiteral } from 'typeorm';
import type { SerializerContext, Where } from '../../decorators/context.js';
import type { FieldType, RelationOptions } from '../../decorators/field-options.js';
import type { Awaitable } from '../../values/awaitable.js';
import { listOf } from '../../values/objects.js';

/**
 * The name of a DTO's field, or a dotted path through the DTOs that it nests. The first four
 * levels are checked. With no DTO it is any string.
 *
 * @example
 * const search: FieldPath<BookDto>[] = ['title', 'author.name'];
 */
export type FieldPath<Dto, Levels extends unknown[] = []> = unknown extends Dto
  ? string
  : Dto extends readonly (infer Item)[]
    ? FieldPath<Item, Levels>
    : Dto extends Date | Uint8Array | string | number | boolean | bigint | null | undefined
      ? never
      : Levels['length'] extends 4
        ? string
        : {
            [Key in keyof Dto & string]-?: Dto[Key] extends (...args: never[]) => unknown
              ? never
              : Key | `${Key}.${FieldPath<Dto[Key], [...Levels, Key]>}`;
          }[keyof Dto & string];

/** What a query parameter of your own naming filters by. A string is short for `{ path }`. */
export type NamedFilter<Entity = ObjectLiteral> =
  | string
  | {
      /** A path through the DTO's fields, or else through the entity's properties. */
      path: string;
      /** How the value is compared. The default is equality. */
      op?: 'ne' | 'gt' | 'gte' | 'lt' | 'lte' | 'isnull' | 'contains' | 'startswith' | 'has';
      /** The DTOs whose scopes hold on relations that the DTO lacks. The default is all of them. */
      serializer?: RelationOptions['serializer'];
    }
  | {
      /** The type of the value. With a list, as in `[String]`, the parameter may be repeated. */
      type: FieldType;
      /** Gives the condition for a value. It holds on top of the DTO's scope. */
      where(value: unknown, context: SerializerContext): Awaitable<Where<Entity> | undefined>;
    };

/** Filters by the names of their parameters. */
export type NamedFilters<Entity = ObjectLiteral> = Readonly<Record<string, NamedFilter<Entity>>>;

/** What a client may ask of a list. Names are fields of the DTO, or dotted paths through those it nests. */
export interface ListOptions<Entity = ObjectLiteral, Dto = unknown> {
  /**
   * Fields to filter by, as in `?status=open` or `?due__lt=2027-01-01`, and filters by name. A list may have both.
   *
   * @example
   * filters: ['status', { writer: 'author.name', since: { path: 'createdAt', op: 'gte' } }]
   */
  filters?: readonly (FieldPath<Dto> | NamedFilters<Entity>)[] | NamedFilters<Entity>;
  /** Fields to sort by, as in `?ordering=-due,title`. */
  ordering?: readonly FieldPath<Dto>[];
  /** The order when the client names none, written the same way. It may use the entity's properties. */
  defaultOrdering?: string;
  /** Fields whose text `?search=` looks in. A path that the DTO lacks goes through the entity's properties. */
  search?: readonly (FieldPath<Dto> | FieldPath<Entity>)[];
  /** Query parameters that something else reads, and that are therefore no mistake. */
  otherParams?: readonly string[];
}

/** The names of those options. */
export const LIST_OPTIONS = [
  'filters',
  'ordering',
  'defaultOrdering',
  'search',
  'otherParams',
] as const;

/** The paths that a list has for one use. Named filters are not among them. */
export function listedPaths(
  options: ListOptions,
  use: 'filters' | 'ordering' | 'search',
): string[] {
  return listOf<unknown>(options[use]).filter((entry) => typeof entry === 'string');
}

/** What a total is grouped by: a field, or the period that a date or an instant is in. */
export type Grouping<Dto = unknown> =
  | FieldPath<Dto>
  | {
      /** A field that holds a date or an instant. */
      path: FieldPath<Dto>;
      /** The key is the first day of this period, in the request's `timeZone`. A week starts on Monday. */
      per: 'day' | 'week' | 'month' | 'quarter' | 'year';
    };

/**
 * One total of a list. `of` and `by` are paths through the DTO's fields, as in `ordering`.
 *
 * @example
 * summary: { revenue: { fn: 'sum', of: 'total' }, byStatus: { fn: 'count', by: 'status' } }
 */
export interface SummaryEntry<Dto = unknown> {
  /** What to compute. */
  fn: 'count' | 'sum' | 'avg' | 'min' | 'max';
  /** The value to compute it of. Without one, `count` counts rows. */
  of?: FieldPath<Dto>;
  /**
   * Gives a `{ key, value }` for each distinct value of this, in place of one total. With a list, the key is
   * a list. By a to-many, a row counts once for each related row, and under `null` if it has none.
   */
  by?: Grouping<Dto> | readonly Grouping<Dto>[];
}

/** How a list is cut into pages. */
export interface PagingOptions {
  /** By `?offset=` (the default), by `?page=` from 1, by `?cursor=`, or not at all. */
  style?: 'offset' | 'page' | 'cursor' | 'none';
  /** The rows on a page when the client does not say. The default is 50. */
  size?: number;
  /** The most rows that a client may ask for. The default is 200, or `size` if that is more. */
  maxSize?: number;
  /** Other names for the query parameters, as in `{ limit: 'per_page' }`. */
  params?: Partial<Record<'limit' | 'offset' | 'page' | 'cursor' | 'ordering' | 'search', string>>;
}
