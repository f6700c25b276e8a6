import type { Type } from '@nestjs/common';
import { NEST_KEYS } from '../../internals/nest.js';
import { type AnyObject, listOf, once } from '../../values/objects.js';
import { type ControllerExtension, extensionOf, type RouteDefaults } from '../routes/metadata.js';
import type { Route } from '../routes/route.js';
import { addOtherUpdateVerb, inheritRoute, UPDATE_TWINS } from './overrides.js';
import { type GeneratedRoute, ROW } from './part.js';
import { type ResourceOptions, serves } from './resource-options.js';
import { followSiblings, takeGuards } from './siblings.js';
import { urlKeyOf } from './url-key.js';

/** One `ResourceController`: its DTO, its options and the routes that its parts gave it. */
export class Resource implements ControllerExtension {
  /** The methods that serve routes. */
  readonly served: readonly string[];
  /** How a URL names a row. It is asked for only once the entity's class exists. */
  readonly urlKey = once(() => urlKeyOf(this.dto, this.options));

  constructor(
    private readonly base: Type,
    readonly dto: Type,
    readonly options: ResourceOptions,
    private readonly routes: readonly GeneratedRoute[],
    readonly checkOptions: ControllerExtension['checkOptions'],
  ) {
    this.served = routes.flatMap(({ name, verb }) => (verb === undefined ? [] : name));
  }

  prepare(controller: Type): void {
    const key = this.urlKey()
      .params.map((param) => `:${param}`)
      .join('/');
    for (const { name, verb, path } of this.routes) {
      if (verb === undefined) continue;
      const method = (this.base.prototype as AnyObject)[name] as object;
      if (typeof path === 'string')
        Reflect.defineMetadata(NEST_KEYS.path, path.replace(ROW, key), method);
      inheritRoute(controller, this.base, name);
    }
    for (const { name, sibling } of this.routes)
      if (sibling) followSiblings(controller, this.served, name, listOf(sibling));
    for (const { name, verb, guardedLike } of this.routes)
      if (guardedLike && verb !== undefined) takeGuards(controller, this.base, name, guardedLike);
    if (serves(this.options, 'put') && serves(this.options, 'patch'))
      addOtherUpdateVerb(controller);
  }

  defaultsFor(handler: string, dto: Type): RouteDefaults {
    // An added handler with another DTO is about other rows, which have other names and tags.
    if (dto !== this.dto && !this.servesWith(handler))
      return { dto, convention: this.options.convention, usePrimary: this.options.usePrimary };
    const { envelope, paging, convention, etag, usePrimary, toggles, summary, partialPut } =
      this.options;
    const sibling = this.routes.find(({ name }) => name === handler)?.sibling;
    const list = (sibling ?? handler) === 'list' && dto === this.dto ? this.options : undefined;
    return {
      dto: this.dto,
      envelope,
      paging,
      convention,
      etag,
      usePrimary,
      toggles,
      summary,
      partialPut,
      list,
    };
  }

  isGenerated(controller: Type, handler: string): boolean {
    const [own, generated] = [controller, this.base].map(
      ({ prototype }) => (prototype as AnyObject)[methodOf(handler)],
    );
    return own === generated;
  }

  /** Whether any generated route is for one row. */
  get hasRowRoutes(): boolean {
    return this.routes.some(({ verb, path }) => verb !== undefined && String(path).includes(ROW));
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
