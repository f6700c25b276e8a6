import type { RequestMethod, Type } from '@nestjs/common';
import type { RouteRequest } from '../route-request.js';
import type { RoutePart } from '../routes/route-part.js';
import type { ResourceOptions } from './resource-options.js';

/** Stands for the parameters of a row's key, which are known only once the entity is. */
export const ROW = ':id';

/** One method that a resource gives its controller. */
export interface GeneratedRoute {
  /** The name of the method. A later part replaces an earlier part's route of the same name. */
  readonly name: string;
  /** With none, the method exists for overrides to call, and serves nothing. */
  readonly verb?: RequestMethod;
  /** Its path below the controller's, in which `ROW` stands for the key of a row. */
  readonly path?: string | string[];
  /** The route, or routes, that it must be no way round. It takes their guards and metadata, and one's list options. */
  readonly sibling?: string | readonly string[];
  /** The route whose guards and metadata it takes, unless it has an override of its own. */
  readonly guardedLike?: string;
  readonly status?: number;
  readonly action?: string;
  /** The decorator of each of the handler's parameters. */
  readonly parameters: readonly ParameterDecorator[];
  /** What the method does, as for an override that calls `super`. It gives entities. */
  readonly handler: (...parameters: never[]) => Promise<unknown>;
  /** The same where it is the route's own handler, so that its rows go straight into the response. */
  readonly direct?: (request: RouteRequest) => Promise<unknown>;
}

/** One optional part of a resource. It brings its own options, routes, boot checks and OpenAPI. */
export interface ResourcePart extends RoutePart {
  /** The options of `ResourceController` that it reads. */
  readonly options: readonly (keyof ResourceOptions)[];
  /** The routes that it adds or replaces, given those of the parts before it. */
  routes?(
    options: ResourceOptions,
    earlier: ReadonlyMap<string, GeneratedRoute>,
    culprit: string,
    dto: Type,
  ): GeneratedRoute[];
}

/** How a route's own handler reads and writes. */
export const FOR_RESPONSE = { forResponse: true } as const;
