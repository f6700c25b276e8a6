import type { SerializerContext } from './context.js';

/**
 * One thing that a write did to one row, as the module's `onChange` is told of it. It is plain JSON.
 *
 * @example
 * { kind: 'update', entity: 'Book', key: { id: 2 }, path: [], columns: ['title'], before: { title: 'A' }, after: { title: 'B' } }
 */
export interface SerializerChange {
  /** What happened. A soft delete is a `delete`, and `link` and `unlink` are for many-to-many relations. */
  kind: 'create' | 'update' | 'delete' | 'restore' | 'link' | 'unlink';
  /** The entity's name. */
  entity: string;
  /** The row's primary key, such as `{ id: 2 }`. */
  key: Values;
  /** For a row that some DTO owns, the rows above it, nearest first. One that has moved has its old owners too. */
  owners?: { entity: string; key: Values }[];
  /** Where the row was in the body, if it was there. */
  path?: (string | number)[];
  /** The properties that changed. */
  columns: string[];
  /** Their old values. A to-one is its key object. A column that no field can show has none, unless it is a key. */
  before?: Values;
  /** Their new values, in the same way. */
  after?: Values;
  /** For a link, the property of the relation. */
  relation?: string;
  /** For a link, the key of the other row. */
  target?: Values;
}

/** JSON by property. With `unknown` here, TypeORM's `insert` would not take a change as a column's value. */
type Values = Record<string, NonNullable<unknown> | null>;

/** The module's `onChange`. */
export type ChangeListener = (changes: SerializerChange[], context: SerializerContext) => unknown;
