import type { Type } from '@nestjs/common';
import type { ObjectLiteral } from 'typeorm';
import type { SerializerContext } from '../../decorators/context.js';
import type { ListOptions, PagingOptions, SummaryEntry } from '../../read/list/list-options.js';
import type { RenderOptions, SerializerCall } from '../../operation/call.js';
import type { ConventionName } from '../conventions/convention.js';
import type { EnvelopeOptions } from '../response/envelope.js';

/** The shapes of a route's requests and responses. */
export interface ShapeOptions {
  /** The keys that bodies and responses are wrapped in. It replaces the module's envelope. */
  envelope?: EnvelopeOptions;
  /** How lists are paged. What it does not name is kept from the module's paging. */
  paging?: PagingOptions;
}

/** What a resource or a route promises its clients, beyond what its DTO says. */
export interface ContractOptions extends ShapeOptions {
  /** How clients spell their requests. `json-server` is what react-admin and Refine speak. */
  convention?: ConventionName;
  /** Sends an `ETag` with each single row, and checks `If-Match`. `'required'` also demands it. */
  etag?: boolean | 'required';
  /** Reads from the primary although the module has `replicas`, so that a client sees its own writes. */
  usePrimary?: boolean;
}

/** Options of `@Rows`. With a DTO as the second type argument, the compiler checks its paths. */
export interface RowsOptions<Entity = ObjectLiteral, Dto = unknown>
  extends ListOptions<Entity, Dto>, ShapeOptions {
  /**
   * Links that a client switches on and off, by the name of their action.
   *
   * @example
   * toggles: { like: { relation: 'likes.user', target: ({ user }) => user } }
   */
  toggles?: Readonly<Record<string, ToggleOptions>>;
  /**
   * Totals over the rows that the list's filters and search match. A resource serves them as `GET /summary`.
   *
   * @example
   * summary: { revenue: { fn: 'sum', of: 'total' } }
   */
  summary?: Readonly<Record<string, SummaryEntry<Dto>>>;
}

/** Options of `@UseSerializer`. */
export interface UseSerializerOptions
  extends RenderOptions, ContractOptions, Pick<SerializerCall, 'fields'> {
  /** The property of the handler's result that holds the rows. The others are passed on. */
  key?: string;
  /** Set to `false` where `?fields=` and `?expand=` are not for the serializer. */
  clientFields?: boolean;
}

/** Options of `@Input`. */
export interface InputOptions {
  /** Another DTO than the one that the response uses. */
  dto?: Type;
  /** Accepts a list of bodies as well as one. */
  bulk?: boolean;
}

/** One link that a client switches on and off, such as a like. */
export interface ToggleOptions {
  /** A many-to-many relation of the entity, or a path through a join entity such as `likes.user`. */
  relation: string;
  /** Gives the row to link to, or its key. With none, the request is a 403. It may be async. */
  target(context: SerializerContext): unknown;
}

/** Toggles by the name of their action. */
export type Toggles = Readonly<Record<string, ToggleOptions>>;

const TOGGLE_ACTIONS = 'relational-serializer:toggle-actions';

/** The names of a controller's toggles, which are actions without being listed in the module. */
export function toggleActionsOf(controller: Type): readonly string[] {
  return (Reflect.getMetadata(TOGGLE_ACTIONS, controller) as string[] | undefined) ?? [];
}

/** Records the names of some more of a controller's toggles. */
export function addToggleActions(controller: Type, names: readonly string[]): void {
  if (names.length > 0)
    Reflect.defineMetadata(TOGGLE_ACTIONS, [...toggleActionsOf(controller), ...names], controller);
}
