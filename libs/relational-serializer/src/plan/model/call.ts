import type { Type } from '@nestjs/common';
import type { EntityTarget, ObjectLiteral } from 'typeorm';
import type { ChangeListener } from '../../decorators/changes.js';
import type { Awaitable, SerializerContext } from '../../decorators/context.js';
import type { Row } from '../../orm/entities/row.js';
import type { Join, Schema, Table } from '../../orm/schema/table.js';
import type { Session } from '../../orm/session.js';
import type { Memoized } from '../../values/memo.js';
import { type AnyObject, sameValue } from '../../values/objects.js';
import type { Actions } from './actions.js';
import type { SerializerLimits } from './limits.js';
import type { Namer } from './naming.js';
import type { BoundDto } from './plan.js';

/** Turns routes into the URLs that clients see, and back. */
export interface Links {
  toUrl(route: string): string;
  /** The routes that a URL may stand for. None, if it is not this app's. */
  toRoutes(url: string, context: SerializerContext): string[];
}

/** A column whose values name rows in URLs. */
export interface UrlColumn {
  readonly entity: EntityTarget<ObjectLiteral>;
  /** The column's property. With none, it is the primary key. */
  readonly property?: string;
  /** The fixed routes beside those of the rows, which would take the URL of a row with such a key. */
  readonly words: readonly string[];
}

/** Notes that a column names rows in URLs. */
export function addUrlColumn(
  { urlColumns }: Pick<Settings, 'urlColumns'>,
  column: UrlColumn,
): void {
  const isSame = ({ entity, property, words }: UrlColumn): boolean =>
    entity === column.entity && property === column.property && sameValue(words, column.words);
  if (!urlColumns.some(isSame)) urlColumns.push(column);
}

/** What the module's options come to. */
export interface Settings {
  /** The standard actions and the module's own. A toggle's is not among them, as it writes no field. */
  readonly actions: Actions;
  readonly limits: SerializerLimits;
  readonly unknownFields: 'reject' | 'ignore';
  readonly namer: Namer;
  readonly links: Links;
  /** Resources and `@Hyperlinked` fields add to this. */
  readonly urlColumns: UrlColumn[];
  /** The longest route parameter that the app's router takes. */
  readonly maxParamLength: () => number;
  readonly onChange?: ChangeListener;
  /** Every sound DTO of a database's entities. It is the same list until another DTO is declared. */
  readonly dtosIn: (schema: Schema) => readonly BoundDto[] & Memoized;
}

/** Every sound DTO of a table's entity. */
export function dtosOf({ dtosIn }: Settings, table: Table): BoundDto[] {
  return dtosIn(table.schema).filter((boundDto) => boundDto.table === table);
}

/** One call in progress. */
export interface Call {
  readonly context: SerializerContext;
  readonly settings: Settings;
  /** Missing only for a DTO with no entity. */
  readonly session?: Session;
  /** Whether the rows at the top are the soft-deleted ones. */
  readonly inTrash?: boolean;
  readonly routeRules?: RouteRules;
}

/** What a resource adds to the rules of its own rows. */
export interface RouteRules {
  readonly dto?: Type;
  /** Whether the resource has a route for an action. */
  readonly serves?: (action: string) => boolean;
  /** The route parameters that name one of its rows. */
  readonly paramsOf?: (row: Row) => SerializerContext['params'];
  /** Its `allow`. */
  readonly allows?: (context: SerializerContext, row: AnyObject) => Awaitable<unknown>;
  readonly parent?: UrlParent;
}

/** The row that a URL nests a resource under, and the foreign key that points at it. */
export interface UrlParent {
  readonly boundDto: BoundDto;
  readonly row: Row;
  readonly join: Join;
}

/** The same context with something changed. */
export function withContext(
  context: SerializerContext,
  changes: Partial<SerializerContext>,
): SerializerContext {
  return Object.freeze(Object.assign({}, context, changes));
}

/** Notes on a context which other actions its own counts as. It lapses when the action is replaced. */
const ALSO_IN_FORCE = Symbol('actions that are also in force');

type ContextInForce = SerializerContext & { [ALSO_IN_FORCE]?: Actions };

/** The same context, with one more action in force. */
export function countingAs(context: SerializerContext, action: string): SerializerContext {
  const inForce = actionsInForce(context);
  if (inForce.includes(action)) return context;
  return Object.freeze({ ...context, [ALSO_IN_FORCE]: [...inForce, action] });
}

/** A context's own action, and then those that it counts as. */
export function actionsInForce({ action, [ALSO_IN_FORCE]: all }: ContextInForce): Actions {
  return all?.[0] === action ? all : [action];
}

/** A call with its DTO bound. */
export interface OpenCall extends Call {
  readonly boundDto: BoundDto;
}

/** Marks the context of a call with `system: true`. A symbol, so that no other call takes it for its own. */
export const SYSTEM = Symbol('system call');

/** Whether a call is free of every scope, `allow` and policy. */
export function isSystem(context: SerializerContext): boolean {
  return SYSTEM in context;
}

/** Marks the context of a call whose body is a JSON Merge Patch. */
export const MERGE_PATCH = Symbol('merge patch');

/** Whether a call's JSON values are merged into the stored ones, rather than replace them. */
export function isMergePatch(context: SerializerContext): boolean {
  return MERGE_PATCH in context;
}
