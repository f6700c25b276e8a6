import type { IncomingMessage } from 'node:http';
import { VersioningType, type Type } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig } from '@nestjs/core';
import {
  compileHostPattern,
  expressLayersOf,
  markBodyAsParsed,
  markedHandlerOf,
  NEST_KEYS,
  type ExpressLayer,
} from '../internals/nest.js';
import type { SerializerLimits } from '../plan/model/limits.js';
import { addTo, cached, listOf } from '../values/objects.js';
import { parseBeforeGuards, type BodyRequest } from './body.js';

/** A handler of any of the app's controllers. */
export interface ParsedEndpoint {
  readonly controller: Type;
  readonly method: object;
  readonly takesInput: boolean;
}

type ExpressRequest = IncomingMessage & BodyRequest & { path: string };
type Middleware = (request: ExpressRequest, response: unknown, next: () => void) => unknown;
type Version = Parameters<AbstractHttpAdapter['applyVersionFilter']>[1];

interface Express {
  use(middleware: Middleware): void;
}

/**
 * Puts the library's parser ahead of Express's. Parsers run before routing, so it has to work out
 * which handler a request is for.
 */
export function installOnExpress(
  adapter: AbstractHttpAdapter,
  config: ApplicationConfig,
  endpoints: readonly ParsedEndpoint[],
  limits: SerializerLimits,
): void {
  const app = adapter.getInstance<Express>();
  const finder = new EndpointFinder(app, adapter, config, endpoints);
  app.use(function parseSerializerBody(request, _response, next) {
    if (
      !request.headers['content-type'] ||
      request.readableEnded ||
      !finder.find(request)?.takesInput
    )
      return next();
    void parseBeforeGuards(request, request, limits).then((parsed) => {
      // With no type, the parsers that follow leave a refused body alone.
      if (!parsed) delete request.headers['content-type'];
      if (request.readableEnded) markBodyAsParsed(request);
      next();
    });
  });
}

/** Follows Express's routes as Nest will: by method, path, version and host. */
class EndpointFinder {
  private readonly byMethod = new Map<unknown, ParsedEndpoint[]>();
  private readonly hostPatterns = new Map<string, ExpressLayer>();

  constructor(
    private readonly app: Express,
    private readonly adapter: AbstractHttpAdapter,
    private readonly config: ApplicationConfig,
    endpoints: readonly ParsedEndpoint[],
  ) {
    for (const endpoint of endpoints) addTo(this.byMethod, endpoint.method, endpoint);
  }

  find(request: ExpressRequest): ParsedEndpoint | undefined {
    const verb = request.method?.toLowerCase();
    const passed = new Set<ParsedEndpoint>();
    for (const layer of expressLayersOf(this.app)) {
      const step = layer.route?.stack.findLast(({ method = verb }) => method === verb);
      if (!step || !layer.match(request.path)) continue;
      const endpoints = this.byMethod.get(markedHandlerOf(step.handle));
      // A function that is no controller's is middleware if it takes `next`, and else a plain route.
      if (!endpoints && step.handle.length < 3) return undefined;
      // Controllers that inherit a handler share its method, and have their routes in their own order.
      const endpoint = endpoints?.find(
        (one) =>
          endpoints.length === 1 ||
          (!passed.has(one) && isUnder(one.controller, String(layer.route!.path))),
      );
      if (!endpoint) continue;
      if (this.servesVersion(endpoint, request) && this.servesHost(endpoint, request, layer))
        return endpoint;
      passed.add(endpoint);
    }
    return undefined;
  }

  private servesVersion({ controller, method }: ParsedEndpoint, request: ExpressRequest): boolean {
    const options = this.config.getVersioning();
    if (!options || options.type === VersioningType.URI) return true;
    const version = (Reflect.getMetadata(NEST_KEYS.version, method) ??
      Reflect.getMetadata(NEST_KEYS.version, controller) ??
      options.defaultVersion) as Version | undefined;
    if (!version) return true;
    let serves = false;
    try {
      this.adapter.applyVersionFilter(() => (serves = true), version, options)(
        request,
        undefined,
        () => undefined,
      );
    } catch {
      // A custom extractor may need what later middleware adds. Express then parses the body.
    }
    return serves;
  }

  private servesHost(
    { controller }: ParsedEndpoint,
    request: ExpressRequest,
    layer: ExpressLayer,
  ): boolean {
    const hosts = listOf(
      Reflect.getMetadata(NEST_KEYS.host, controller) as string | RegExp | undefined,
    );
    const hostname = (this.adapter.getRequestHostname(request) as string | undefined) ?? '';
    const matches = (host: string | RegExp): boolean =>
      typeof host === 'string'
        ? cached(this.hostPatterns, host, () => compileHostPattern(layer, host)).match(hostname)
        : hostname.search(host) >= 0;
    return hosts.length === 0 || hosts.some(matches);
  }
}

/** Whether a route's path holds a controller's. */
function isUnder(controller: Type, routePath: string): boolean {
  return listOf(Reflect.getMetadata(NEST_KEYS.path, controller) as string | string[]).some((path) =>
    routePath.includes(path.replace(/^\/|\/$/g, '')),
  );
}
