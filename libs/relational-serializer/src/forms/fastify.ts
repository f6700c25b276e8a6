import type { Readable } from 'node:stream';
import type { AbstractHttpAdapter } from '@nestjs/core';
import type { Limits } from '../plan/model/limits.js';
import { parseBeforeGuards, type BodyRequest } from './body.js';
import { unsupported } from './errors.js';

const TAKES_INPUT = 'relational-serializer:takes-input';
const FASTIFY_ROUTE_CONFIG = '__fastify_route_config__';
/** The Content-Type that a request is given for a moment, so that Fastify picks the library's parser. */
const OWN_TYPE = 'application/x-relational-serializer';
/** Fastify calls no parser for these methods. */
const BODYLESS = ['GET', 'HEAD', 'TRACE'];

interface FastifyRequest extends BodyRequest {
  method: string;
  routeOptions: { config?: Record<string, unknown> };
}

type Done = (error?: Error | null, value?: unknown) => void;

interface Fastify {
  addHook(
    name: 'preParsing',
    hook: (request: FastifyRequest, reply: unknown, payload: Readable, done: Done) => void,
  ): void;
  addContentTypeParser(
    type: string,
    parser: (request: FastifyRequest, payload: Readable, done: Done) => void,
  ): void;
}

/** Puts the library's parser in place of Fastify's, for the handlers that take `@Input`. */
export function installOnFastify(
  adapter: AbstractHttpAdapter,
  handlers: Iterable<object>,
  limits: Limits,
): void {
  for (const handler of handlers) {
    const config = Reflect.getMetadata(FASTIFY_ROUTE_CONFIG, handler) as object | undefined;
    Reflect.defineMetadata(TAKES_INPUT, true, handler);
    Reflect.defineMetadata(FASTIFY_ROUTE_CONFIG, { ...config, [TAKES_INPUT]: true }, handler);
  }
  const app = adapter.getInstance<Fastify>();
  // Nest passes a route's config on for every method but `@All`.
  const all = adapter.all.bind(adapter) as (...args: unknown[]) => unknown;
  adapter.all = (...args: unknown[]): unknown =>
    args.length === 2 && Reflect.hasMetadata(TAKES_INPUT, args[1] as object)
      ? all(args[0], { config: { [TAKES_INPUT]: true } }, args[1])
      : all(...args);
  const realTypes = new WeakMap<object, string | undefined>();
  app.addHook('preParsing', (request, _reply, payload, done) => {
    if (request.routeOptions.config?.[TAKES_INPUT] && !BODYLESS.includes(request.method)) {
      realTypes.set(request, request.headers['content-type']);
      request.raw!.headers['content-type'] = OWN_TYPE;
    }
    done(null, payload);
  });
  app.addContentTypeParser(OWN_TYPE, (request, payload, done) => {
    if (!realTypes.has(request)) return done(unsupported('this Content-Type is not supported'));
    request.raw!.headers['content-type'] = realTypes.get(request);
    void parseBeforeGuards(request, payload, limits).then(() => done(null, request.body));
  });
}
