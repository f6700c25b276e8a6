import type { Type } from '@nestjs/common';
import type { DeepPartial, ObjectLiteral } from 'typeorm';
import type { Awaitable } from '../values/awaitable.js';
import type { Scope, SerializerContext } from './context.js';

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

/**
 * One step in a row's life, which a resource serves as `POST /:id/<name>`.
 *
 * @example
 * send: { when: (_, invoice) => invoice.status === 'draft', set: { status: 'sent' } }
 */
export interface DeclaredAction<Entity = ObjectLiteral, Input = ObjectLiteral> {
  /** Says whether the locked row is in a state for it; if not, it is a 409 with the code `wrong_state`. */
  when?(context: SerializerContext, row: Entity): Awaitable<unknown>;
  /** Says whether the user may take it; if not, it is a 403. The DTO's `allow` is asked about `update` too. */
  allow?(context: SerializerContext, row: Entity): Awaitable<unknown>;
  /** The DTO of plain data that the body has to fit. Without one, the body has to be empty. */
  input?: () => Type<Input>;
  /** Constant values that the row gets, by entity property. */
  set?: DeepPartial<Entity>;
  /** Runs in the transaction, after `set` and before the DTO's hooks. It may change the row. */
  run?(row: Entity, context: SerializerContext, input: Input): unknown;
  /** Relations that its callbacks read, besides those in the DTO's `needs`. */
  needs?: readonly string[];
}

/** The issue for a row that breaks a named constraint. */
export interface ConstraintMessage {
  /** The DTO's property that the issue is about. Without one, it is about the row. */
  field?: string;
  /** The cause, for people. */
  message: string;
}

/** Options of `@Serializer`. */
export interface SerializerOptions<Entity = ObjectLiteral> {
  /** The rows that this user may see at all, wherever the DTO is used. */
  scope?: Scope<Entity>;
  /**
   * The rows that a write may leave behind. The default is `scope`. Give it where a
   * user may write a row out of their own sight, as in handing it over.
   */
  writeScope?: Scope<Entity>;
  /**
   * Says whether the user may take `context.action` (`create`, `update` or `destroy`) on a row; if
   * not, it is a 403. It is asked for every row that is written, at any depth and on any route.
   * `row` is the stored row, or on create the new one.
   *
   * @example
   * allow: ({ action, user }, task) => action === 'create' || task.ownerId === user?.id
   */
  allow?: (context: SerializerContext, row: Entity) => Awaitable<unknown>;
  /**
   * For single-table inheritance, the DTO of each child entity. Each extends this DTO, and shows,
   * validates and writes the rows of its own kind.
   *
   * @example
   * @Serializer(() => Pet, { variants: () => [CatDto, DogDto] })
   */
  variants?: () => readonly Type[];
  /** Returns a message, or messages by field, to refuse the row. */
  validate?: RowHook<Entity, string | Record<string, string | undefined> | undefined | void>;
  /** Runs in the transaction, before a new or changed row is written. It may change the row. */
  beforeSave?: RowHook<Entity>;
  /** Runs in the transaction, once the row and its children are written. */
  afterSave?: RowHook<Entity>;
  /**
   * Runs in the transaction before a row is deleted or soft-deleted, at any depth. A message, or `false`, refuses the write as `protected`.
   *
   * @example
   * beforeDelete: (invoice) => (invoice.status === 'paid' ? 'a paid invoice stays' : undefined)
   */
  beforeDelete?: (row: Entity, context: SerializerContext) => unknown;
  /** Runs in the transaction, once the row is deleted or soft-deleted. */
  afterDelete?: (row: Entity, context: SerializerContext) => unknown;
  /** The steps in a row's life, by name. */
  actions?: Readonly<Record<string, DeclaredAction<Entity>>>;
  /**
   * What a client is told when a row breaks one of the database's constraints, by the constraint's name.
   * That name is the code.
   *
   * @example
   * constraints: { no_double_booking: { field: 'starts', message: 'is taken' } }
   */
  constraints?: Readonly<Record<string, ConstraintMessage>>;
  /** Relations that the hooks and `allow` read, a resource's `allow` included. */
  needs?: readonly string[];
}

/** Whether the answer of a `beforeDelete` refuses the row. */
export function refusesDelete(answer: unknown): boolean {
  return answer === false || (typeof answer === 'string' && answer !== '');
}
