import type { Abstract, Type } from '@nestjs/common';
import type { EntityManager, FindOptionsWhere, ObjectLiteral } from 'typeorm';
import type { Awaitable } from '../values/awaitable.js';

/**
 * The current user. Augment it once, and every callback knows the type.
 *
 * @example
 * declare module 'nestjs-relational-serializer' {
 *   interface SerializerUser extends User {}
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps fill it in
export interface SerializerUser {}

/**
 * The app's custom actions. Once it is augmented, the compiler checks the name of every action.
 *
 * @example
 * declare module 'nestjs-relational-serializer' {
 *   interface SerializerActions {
 *     publish: true;
 *   }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps fill it in
export interface SerializerActions {}

/** The name of an action. It is any text until the app augments `SerializerActions`. */
export type ActionName = [keyof SerializerActions] extends [never]
  ? string
  : 'list' | 'retrieve' | 'create' | 'update' | 'destroy' | keyof SerializerActions;

/** What Express and Fastify requests have in common. Augment it to reach more. */
export interface SerializerRequest {
  /** The HTTP method, such as `PATCH`. */
  readonly method: string;
  /** The path, with its query string. */
  readonly url: string;
  /** The headers, by lower-case name. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** The route's parameters. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** The parsed query string. */
  readonly query: Readonly<Record<string, unknown>>;
  /** The user that a guard has put on the request. */
  readonly user?: SerializerUser;
}

/** What every callback is told. */
export interface SerializerContext {
  /** The current user: `request.user`, the result of the module's `user`, or a call's `user`. */
  readonly user: SerializerUser | undefined;
  /** A custom action's name; otherwise `create` or `update` for the row being written. */
  readonly action: ActionName;
  /** Whether required fields may be left out, as in a PATCH. */
  readonly partial: boolean;
  /** Whether the write is a dry run, and so is going to be rolled back. */
  readonly dryRun: boolean;
  /** The route's parameters. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** The HTTP request, where there is one. */
  readonly request: SerializerRequest | undefined;
  /** During a write, the manager of its transaction. */
  readonly manager: EntityManager;
  /**
   * Runs a callback once the write is stored for good: after the outermost commit, and never after
   * a rollback or for `validate()`. Its error is logged. Outside a write it runs at once.
   *
   * @example
   * afterSave: (user, { afterCommit, get }) => afterCommit(() => get(Mailer).welcome(user))
   */
  afterCommit(callback: () => unknown): void;
  /** Gives a Nest provider from any module. */
  get<T>(token: Type<T> | Abstract<T> | string | symbol): T;
}

/** A TypeORM condition. A list is OR, `undefined` matches nothing and `null` means IS NULL. */
export type Where<Entity = ObjectLiteral> = WhereOption<Entity> | WhereOption<Entity>[];

/** `FindOptionsWhere`, with `null` allowed for any property. */
export type WhereOption<Entity> = {
  [Key in keyof FindOptionsWhere<Entity>]?: FindOptionsWhere<Entity>[Key] | null;
};

/** Narrows rows for the current user. */
export type Scope<Entity = ObjectLiteral> = (
  context: SerializerContext,
) => Awaitable<Where<Entity> | undefined>;

/**
 * One occasion on which a rule applies: an action, every action but some, or a test of the user
 * and the row. `{ needs }` names the relations that the tests read.
 */
export type When<Entity = ObjectLiteral> =
  | ActionName
  | { except: readonly ActionName[] }
  | { needs: readonly string[] }
  | ((context: SerializerContext, row: Entity) => unknown);
