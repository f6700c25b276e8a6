import type { Type } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { Row } from '../db/entities/row.js';
import type { Join, Table } from '../db/schema/table.js';
import type { Session } from '../db/session.js';
import type { SerializerContext } from '../decorators/context.js';
import type { FieldOverride } from '../decorators/field-options.js';
import { SerializerConfigError } from '../errors.js';
import type { Awaitable } from '../values/awaitable.js';
import type { AnyObject } from '../values/objects.js';
import type { Planner } from './compile/planner.js';
import type { BoundDto } from './model/plan.js';
import type { Settings } from './model/settings.js';

/** One user's read or write through one DTO, on one manager. Every step of a request is handed it. */
export interface Operation {
  readonly boundDto: BoundDto;
  readonly context: SerializerContext;
  readonly settings: Settings;
  readonly planner: Planner;
  /** Missing only for a DTO with no entity. */
  readonly session?: Session;
  /** The manager that the caller or the `manager` option chose, if either did. */
  readonly manager?: EntityManager;
  /** Whether the rows at the top are the soft-deleted ones. */
  readonly inTrash?: boolean;
  readonly routeRules?: RouteRules;
  /** The overrides of field options that its DTO is bound with. */
  readonly fields?: Readonly<Record<string, FieldOverride>>;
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

/** The table of an operation that needs one. */
export function tableOf({ boundDto }: Operation): Table {
  if (boundDto.table) return boundDto.table;
  const remedy = 'Name one, as in @Serializer(() => Entity), or only validate and render';
  throw new SerializerConfigError(boundDto.dto.name, 'it has no entity', remedy);
}
