import type { ObjectLiteral } from 'typeorm';
import type { Awaitable, Scope, SerializerContext } from './context.js';

/** What a hook is told of the write to its row. */
export interface RowChange<Entity> {
  /** The validated input, by entity property. Write-only extras are here too. */
  readonly values: Partial<Entity> & Readonly<Record<string, unknown>>;
  /** The row as it was stored. A new row has none. */
  readonly previous: Entity | undefined;
}

/** A callback on one row, which holds the values that are to be saved. */
export type RowHook<Entity, Result = unknown> = (
  row: Entity,
  context: SerializerContext,
  change: RowChange<Entity>,
) => Awaitable<Result>;

/** Options of `@Serializer`. */
export interface SerializerOptions<Entity = ObjectLiteral> {
  /** The rows that this user may see at all, wherever the DTO is used. */
  scope?: Scope<Entity>;
  /** Returns a message, or messages by field, to refuse the row. */
  validate?: RowHook<Entity, string | Record<string, string | undefined> | undefined | void>;
  /** Runs in the transaction, before a new or changed row is written. It may change the row. */
  beforeSave?: RowHook<Entity>;
  /** Runs in the transaction, once the row and its children are written. */
  afterSave?: RowHook<Entity>;
  /** Relations that the hooks, and a resource's `allow`, read. */
  needs?: readonly string[];
}
