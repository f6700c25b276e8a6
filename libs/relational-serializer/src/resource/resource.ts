import type { Type } from '@nestjs/common';
import {
  extensionOf,
  type ControllerExtension,
  type RouteDefaults,
} from '../nest/routes/metadata.js';
import type { Route } from '../nest/routes/route.js';
import type { AnyObject } from '../values/objects.js';
import { serves, type ResourceOptions } from './options.js';
import { addOtherUpdateVerb, inheritRoute, UPDATE_TWINS } from './overrides.js';
import type { GeneratedRoute } from './part.js';

/** One `ResourceController`: its DTO, its options and the routes that its parts gave it. */
export class Resource implements ControllerExtension {
  /** The methods that serve routes. */
  readonly served: readonly string[];

  constructor(
    private readonly base: Type,
    readonly dto: Type,
    readonly options: ResourceOptions,
    routes: readonly GeneratedRoute[],
  ) {
    this.served = routes.flatMap(({ name, verb }) => (verb === undefined ? [] : name));
  }

  prepare(controller: Type): void {
    for (const name of this.served) inheritRoute(controller, this.base, name);
    if (serves(this.options, 'put') && serves(this.options, 'patch'))
      addOtherUpdateVerb(controller);
  }

  defaultsFor(handler: string, dto: Type): RouteDefaults {
    // An added handler with another DTO is about other rows, which have other names and tags.
    if (dto !== this.dto && !this.servesWith(handler))
      return { dto, usePrimary: this.options.usePrimary };
    const { envelope, paging, etag, usePrimary, toggles, partialPut } = this.options;
    const list = handler === 'list' && dto === this.dto ? this.options : undefined;
    return { dto: this.dto, envelope, paging, etag, usePrimary, toggles, partialPut, list };
  }

  isGenerated(controller: Type, handler: string): boolean {
    const [own, generated] = [controller, this.base].map(
      ({ prototype }) => (prototype as AnyObject)[methodOf(handler)],
    );
    return own === generated;
  }

  /** Whether a handler is one of the generated ones, or an override of one. */
  servesWith(handler: string): boolean {
    return this.served.includes(methodOf(handler));
  }
}

function methodOf(handler: string): string {
  return UPDATE_TWINS.includes(handler) ? 'update' : handler;
}

/** The resource that a route belongs to, if any. */
export function resourceOf({ controller }: Route): Resource | undefined {
  return extensionOf(controller) as Resource | undefined;
}
