import type { IncomingMessage } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { aroundRoutes } from '../../internals/nest.js';
import type { SerializerLimits } from '../../plan/model/limits.js';
import { disguiseAsJson, hasJsonSuffix, TAKES_INPUT } from './body-state.js';
import { keepFormBytes } from './parsed-form.js';

type Middleware = (request: IncomingMessage, response: unknown, next: () => void) => void;

/** A request that only asks which route it would take. */
interface Probe extends Pick<IncomingMessage, 'method' | 'url' | 'headers'> {
  found: () => void;
}

interface Express extends Record<
  'post' | 'put' | 'patch' | 'delete' | 'all',
  (path: string, handler: (probe: Probe) => void) => void
> {
  (probe: Probe, response: object, done: () => void): void;
  use(middleware: Middleware): void;
}

const URLENCODED = /^\s*application\/x-www-form-urlencoded/i;

/**
 * Readies bodies for the app's own parsers, which on Express run before the route is known. A type
 * that ends in `+json` goes to them as plain JSON, if its path is one that takes `@Input`.
 */
export function installOnExpress(adapter: AbstractHttpAdapter, limits: SerializerLimits): void {
  // A second Express that has only those paths, so that Express itself says which match.
  const withInput = new (
    adapter.constructor as new () => AbstractHttpAdapter
  )().getInstance<Express>();
  aroundRoutes(
    adapter,
    ['post', 'put', 'patch', 'delete', 'all'],
    TAKES_INPUT,
    (add, verb, path) => {
      withInput[verb](path, ({ found }) => found());
      return add();
    },
  );
  adapter.getInstance<Express>().use(function prepareBody(request, _response, next) {
    const { method, url, headers, readableDidRead } = request;
    if (!headers['content-type'] || readableDidRead) return next();
    if (URLENCODED.test(headers['content-type'])) keepFormBytes(request, request, limits);
    if (!hasJsonSuffix(request)) return next();
    const found = (): void => {
      disguiseAsJson(request);
      next();
    };
    withInput({ method, url, headers: {}, found }, { setHeader: () => undefined }, () => next());
  });
}
